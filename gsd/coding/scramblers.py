"""Line codes that keep a signal busy: the CCSDS randomiser, G3RUH, and differential coding."""

import numpy as np

from gsd.arrays import Bits, Soft
from gsd.coding.bits import soft_xor
from gsd.jit import kernel

G3RUH_MEMORY_BITS = 17
_G3RUH_TAP = 12


def _ccsds_period() -> bytes:
    """x^8 + x^7 + x^5 + x^3 + 1 from all ones: 255 bytes, FF 48 0E C0..."""
    bits = [1] * 8
    while len(bits) < 8 * 255:
        bits.append(bits[-8] ^ bits[-5] ^ bits[-3] ^ bits[-1])
    return np.packbits(bits).tobytes()


_CCSDS_PERIOD = _ccsds_period()


def randomize(data: bytes) -> bytes:
    """XOR with the CCSDS sequence. It is its own inverse."""
    sequence = (_CCSDS_PERIOD * (len(data) // len(_CCSDS_PERIOD) + 1))[: len(data)]
    return (int.from_bytes(data) ^ int.from_bytes(sequence)).to_bytes(len(data))


@kernel
def g3ruh_scramble(bits: Bits) -> Bits:
    """Divides by x^17 + x^12 + 1, from a register of zeros."""
    line = np.empty_like(bits)
    register = 0
    for i in range(len(bits)):
        line[i] = (bits[i] ^ (register >> (_G3RUH_TAP - 1)) ^ (register >> (G3RUH_MEMORY_BITS - 1))) & 1
        register = (register << 1 | line[i]) & 0x1FFFF
    return line


def g3ruh_descramble(line: Soft) -> Soft:
    """Undoes `g3ruh_scramble`. The first 17 bits of `line` are history and give no output."""
    now, tap = line[G3RUH_MEMORY_BITS:], line[G3RUH_MEMORY_BITS - _G3RUH_TAP : -_G3RUH_TAP]
    return soft_xor(soft_xor(now, tap), line[:-G3RUH_MEMORY_BITS])


def toggle_on_ones(bits: Bits) -> Bits:
    """Differential coding from level 0. NRZI is the same on inverted bits."""
    return np.bitwise_xor.accumulate(bits)
