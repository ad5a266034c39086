"""Cyclic redundancy checks: any one by its parameters, and those of AX.25 and CSP as bytes on the wire."""

import binascii
import functools
from dataclasses import dataclass
from typing import Literal

ByteOrder = Literal["big", "little"]
REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))  # for bytes.translate
_PIECE_BYTES = 256  # divided at once


@dataclass(frozen=True)
class Crc:
    """The parameters as the RevEng catalogue gives them. `reflected` applies to input and output alike."""

    bits: int  # a multiple of 8
    polynomial: int
    initial: int = 0
    reflected: bool = False
    final_xor: int = 0

    @property
    def size_bytes(self) -> int:
        return self.bits // 8

    def of(self, data: bytes, order: ByteOrder = "big") -> bytes:
        register = self._register(data.translate(REVERSED_BITS) if self.reflected else data)
        if self.reflected:
            register = int.from_bytes(register.to_bytes(self.size_bytes).translate(REVERSED_BITS), "little")
        return (register ^ self.final_xor).to_bytes(self.size_bytes, order)

    def _register(self, data: bytes) -> int:
        if (self.bits, self.polynomial) == (16, 0x1021):
            return binascii.crc_hqx(data, self.initial)
        register = self.initial
        for start in range(0, len(data), _PIECE_BYTES):
            piece = data[start : start + _PIECE_BYTES]
            dividend, register = register << 8 * len(piece) ^ int.from_bytes(piece) << self.bits, 0
            for mask in _masks(self.bits, self.polynomial):
                register = register << 1 | (dividend & mask).bit_count() & 1
        return register


@functools.cache
def _masks(bits: int, polynomial: int) -> list[int]:
    """A CRC is linear, so each bit of a remainder is the parity of certain bits of the dividend.

    Here they are, for the highest bit first. Python counts bits far faster than it loops over bytes.
    """
    remainders = [1]  # of 1, x, x² and so on
    while len(remainders) < 8 * _PIECE_BYTES + bits:
        remainders.append(remainders[-1] << 1 ^ (1 << bits | polynomial) * (remainders[-1] >> bits - 1))
    digits = "".join(f"{each:0{bits}b}" for each in reversed(remainders))
    return [int(digits[bit::bits], 2) for bit in range(bits)]


ARC = Crc(16, 0x8005, reflected=True)
CCITT = Crc(16, 0x1021, 0xFFFF)  # also called CCITT-FALSE and IBM-3740
CMS = Crc(16, 0x8005, 0xFFFF)  # Texas Instruments' CC11xx
SEMTECH = Crc(16, 0x1021, 0x1D0F, final_xor=0xFFFF)
X25 = Crc(16, 0x1021, 0xFFFF, reflected=True, final_xor=0xFFFF)
XMODEM = Crc(16, 0x1021)
CRC32 = Crc(32, 0x04C11DB7, 0xFFFFFFFF, reflected=True, final_xor=0xFFFFFFFF)
CRC32C = Crc(32, 0x1EDC6F41, 0xFFFFFFFF, reflected=True, final_xor=0xFFFFFFFF)


def crc32c(data: bytes) -> bytes:
    """CRC-32C (Castagnoli, not zlib's), high byte first."""
    return CRC32C.of(data)


def ends_in_crc32c(data: bytes) -> bool:
    """Whether the last four bytes are the CRC-32C of the rest."""
    return len(data) >= 4 and crc32c(data[:-4]) == data[-4:]


def fcs(data: bytes) -> bytes:
    """The AX.25 frame check sequence (CRC-16/X.25), low byte first."""
    return X25.of(data, "little")
