"""Finds the keys of a `[ccsds]` table. The marker shows the line code, and Reed-Solomon the rest."""

import itertools
from collections.abc import Iterator
from typing import get_args

import numpy as np

from gsd.arrays import Soft
from gsd.coding import reed_solomon
from gsd.framing.ccsds import Ccsds, CcsdsFraming
from gsd.framing.sync import match_scores
from gsd.identify.guesses import Keys
from gsd.link.factory import make_framing
from gsd.link.model import Link

_CODES = (None, *get_args(get_args(Ccsds.model_fields["convolutional"].annotation)[0]))
_DEEPEST = 5  # a failed frame of depth 8 is reported without its parity, which leaves room for so many words
_WORD_BYTES, _DATA_BYTES = 255, 223
_MOST_MARKERS = 3
_LEAST_MATCH = 0.85  # noise matches a marker of 32 bits so well once in about a million bits


def ccsds_framings(modem: Keys, runs: list[Soft]) -> Iterator[Keys]:
    """Those whose marker is in the soft bits. Where no block decodes, it gives the usual sizes."""
    for code, is_differential in itertools.product(_CODES, (False, True)):
        line: Keys = {
            key: value for key, value in (("convolutional", code), ("differential", is_differential)) if value
        }
        longest = {"frame_bytes": 8 * _DATA_BYTES, "interleave": 8}
        framing = make_framing(Link.model_validate(modem | {"framing": "ccsds", "ccsds": line | longest}))
        assert isinstance(framing, CcsdsFraming)
        markers = _markers(framing, runs)
        # The search for the sizes is slow, and behind a poor marker it would fail.
        blocks = (_block(framing, *marker) for marker in markers if abs(marker[0]) > _LEAST_MATCH)
        if found := next(filter(None, map(_maybe_sizes, blocks)), None):
            yield {"framing": "ccsds", "ccsds": found | line}
        elif markers:
            for basis in ("dual", "conventional"):
                yield {"framing": "ccsds", "ccsds": {"frame_bytes": _DATA_BYTES, "basis": basis} | line}


def _markers(framing: CcsdsFraming, runs: list[Soft]) -> list[tuple[float, Soft]]:
    """The best matches, each with the soft bits from there on."""
    markers = []
    least = _LEAST_MATCH * (32 / len(framing.sync)) ** 0.5  # noise matches a longer, coded marker less
    for soft in map(framing.prepare, runs):
        scores = match_scores(soft, framing.sync)
        markers += [(float(scores[at]), soft[at:]) for at in np.flatnonzero(np.abs(scores) > least)]
    return sorted(markers, key=lambda marker: -abs(marker[0]))[:_MOST_MARKERS]


def _block(framing: CcsdsFraming, score: float, soft: Soft) -> bytes:
    """What follows a marker, with the line code and the randomiser undone."""
    sync, rest = np.split(soft * np.float32(np.sign(score)), [len(framing.sync)])
    size = framing.body_bits(rest)
    return framing.read(np.pad(rest[:size], (0, max(size - len(rest), 0))), sync, repair=False)[0].data


def _maybe_sizes(block: bytes) -> Keys | None:
    """The code is cyclic, so a word that is read too long decodes too. The shortest is the true one."""
    bases = {"dual": block.translate(reed_solomon.FROM_DUAL), "conventional": block}
    for depth, size in itertools.product(
        range(1, _DEEPEST + 1), range(reed_solomon.PARITY_BYTES + 1, _WORD_BYTES + 1)
    ):
        for basis, received in bases.items():
            words = [received[word::depth] for word in range(depth)]
            if word := _maybe_telling_word(words, size):
                size = _true_size(word, size)
                sizes = {"frame_bytes": (size - reed_solomon.PARITY_BYTES) * depth, "basis": basis}
                return sizes | ({"interleave": depth} if depth > 1 else {})
    return None


def _maybe_telling_word(words: list[bytes], size: int) -> bytes | None:
    """One that is not zeros, if all decode at this size. Zeros are a codeword of every size."""
    telling = None
    for word in words:
        if not (correction := reed_solomon.decode(word[:size])):
            return None
        telling = word if any(correction.data) else telling
    return telling


def _true_size(word: bytes, shortest: int) -> int:
    """A word of nearly full length also decodes when it is cut short, with more corrections."""
    sizes = range(shortest, min(shortest + reed_solomon.PARITY_BYTES // 2, _WORD_BYTES) + 1)
    changes = {size: correction.changed for size in sizes if (correction := reed_solomon.decode(word[:size]))}
    return min(changes, key=changes.__getitem__)
