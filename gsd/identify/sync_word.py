"""Guesses the sync word of an unknown framing: the bits that bursts share after their preambles."""

from dataclasses import dataclass

import numpy as np

from gsd.arrays import Array, Soft
from gsd.identify.bands import true_spans

_LEAST_PREAMBLE_BITS = 24  # random bits alternate for so long once in eight million
_WORD_BITS = (32, 24, 16)
_LEAST_SHARE = 0.6  # of the bursts; the others may have bit errors, or be of another kind
_MOST_BURSTS = 64
_SHORTEST_PERIOD_BITS = 8  # a word that repeats sooner is more preamble


@dataclass(frozen=True)
class LikelySyncWord:
    """It is written as if the preamble were AA. Nothing shows which tone or phase is a 1."""

    word: bytes
    bursts: int  # that have it
    preambles: int

    def __str__(self) -> str:
        return f"{self.word.hex().upper()}, after {self.bursts} of {self.preambles} preambles"


def maybe_sync_word(runs: list[Soft]) -> LikelySyncWord | None:
    openings = np.array([opening for soft in runs for opening in _openings(soft > 0)][:_MOST_BURSTS])
    for size in _WORD_BITS if len(openings) > 1 else ():
        words, counts = np.unique(openings[:, :size], axis=0, return_counts=True)
        word, count = words[counts.argmax()], int(counts.max())
        repeats = any(
            np.array_equal(word[lag + 2 :], word[2:-lag]) for lag in range(1, _SHORTEST_PERIOD_BITS)
        )
        if count >= max(2, _LEAST_SHARE * len(openings)) and not repeats:
            return LikelySyncWord(np.packbits(word).tobytes(), count, len(openings))
    return None


def _openings(bits: Array) -> list[Array]:
    """The bits after each preamble, from the last whole pair of it on."""
    found = []
    for start, stop in true_spans(bits[1:] != bits[:-1]):
        # Bit `stop` is the last that alternates. A word that begins with a 1 or a 0 has it or the next first.
        first = stop + 1 - int(bits[stop])
        opening = bits[first : first + _WORD_BITS[0]]
        # A bit error within a preamble also ends a run of it.
        is_preamble = np.count_nonzero(opening[1:] == opening[:-1]) <= 2
        if stop - start >= _LEAST_PREAMBLE_BITS and len(opening) == _WORD_BITS[0] and not is_preamble:
            found.append(opening)
    return found
