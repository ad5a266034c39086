"""The checksums of AX.25 and CSP, as the bytes that go on the wire."""

import binascii

_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _castagnoli_step(register: int) -> int:
    for _ in range(8):
        register = (register >> 1) ^ (0x82F63B78 if register & 1 else 0)
    return register


_CASTAGNOLI = [_castagnoli_step(byte) for byte in range(256)]


def crc32c(data: bytes) -> bytes:
    """CRC-32C (Castagnoli, not zlib's), high byte first."""
    register = 0xFFFFFFFF
    for byte in data:
        register = _CASTAGNOLI[(register ^ byte) & 0xFF] ^ (register >> 8)
    return (register ^ 0xFFFFFFFF).to_bytes(4, "big")


def ends_in_crc32c(data: bytes) -> bool:
    """Whether the last four bytes are the CRC-32C of the rest."""
    return len(data) >= 4 and crc32c(data[:-4]) == data[-4:]


def fcs(data: bytes) -> bytes:
    """The AX.25 frame check sequence (CRC-16/X.25), low byte first."""
    # X.25 is the standard library's CCITT CRC with every byte reflected.
    register = binascii.crc_hqx(data.translate(_REVERSED), 0xFFFF) ^ 0xFFFF
    return register.to_bytes(2, "big").translate(_REVERSED)
