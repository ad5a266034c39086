"""XTEA in counter mode, with the word order and counter of libcsp 1.x."""

import struct

_DELTA = 0x9E3779B9
_MASK = 0xFFFFFFFF
_CYCLES = 32


def _encrypt_block(key: tuple[int, ...], block: bytes) -> bytes:
    left, right = struct.unpack("<2I", block)
    total = 0
    for _ in range(_CYCLES):
        left = (left + ((((right << 4) ^ (right >> 5)) + right) ^ (total + key[total & 3]))) & _MASK
        total = (total + _DELTA) & _MASK
        right = (right + ((((left << 4) ^ (left >> 5)) + left) ^ (total + key[(total >> 11) & 3]))) & _MASK
    return struct.pack("<2I", left, right)


def apply_keystream(key: bytes, nonce: bytes, data: bytes) -> bytes:
    """Encrypts or decrypts `data` with a 16-byte key and a 4-byte nonce."""
    words = struct.unpack("<4I", key)
    # libcsp counts 1, 1, 2, 3...: its first two blocks share a keystream.
    counters = (max(index, 1).to_bytes(4, "big") for index in range((len(data) + 7) // 8))
    stream = b"".join(_encrypt_block(words, nonce + counter) for counter in counters)
    return bytes(a ^ b for a, b in zip(data, stream, strict=False))
