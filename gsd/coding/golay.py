"""The extended Golay (24, 12) code of GomSpace's length field: 12 parity bits, then 12 data bits."""

import functools

import numpy as np

from gsd.arrays import Array, Bits, Soft
from gsd.coding.bits import to_levels

WORD_BITS = 24
# Parity bit i, from the top, is the parity of the data ANDed with row i.
_ROWS = (0x8ED, 0x1DB, 0x3B5, 0x769, 0xED1, 0xDA3, 0xB47, 0x68F, 0xD1D, 0xA3B, 0x477, 0xFFE)


@functools.cache
def _codebook() -> Bits:
    data = np.arange(4096)[:, None]
    parity = np.bitwise_count(data & np.array(_ROWS)) & 1
    return np.hstack([parity, data >> np.arange(11, -1, -1) & 1]).astype(np.uint8)


@functools.cache
def _codebook_levels() -> Soft:
    return np.ascontiguousarray(to_levels(_codebook()).T)


def encode(value: int) -> Bits:
    word: Bits = _codebook()[value]
    return word


def log_likelihoods(soft: Soft) -> Array:
    """For each of the 4096 values, how well it explains 24 soft bits. A perfect match scores 0."""
    scores: Array = (soft @ _codebook_levels() - np.abs(soft).sum()) / 2
    return scores
