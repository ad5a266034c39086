"""Feeds the same soft bits to every framing, and ranks those that find something in them."""

from dataclasses import dataclass

from gsd.arrays import Soft
from gsd.framing.base import DeframerOutput
from gsd.identify.ccsds_search import ccsds_framings
from gsd.identify.evidence import preamble_evidence_bits
from gsd.identify.guesses import Keys, framings, maybe_link, with_layers
from gsd.link.factory import make_framing

_PUSH_BITS = 8192  # a deframer compares its open matches with each other, so all at once would be slow
_RUN_SPACING_BITS = 1 << 24  # keeps the places of different runs apart


@dataclass(frozen=True)
class FramingTrial:
    framing: Keys
    good: tuple[DeframerOutput, ...]  # those that passed a check
    places: tuple[tuple[float, float], ...]  # of the good ones
    failures: int  # frames that had a clear sync word
    preamble_bits: float  # the best evidence of a good frame's preamble

    @property
    def rank(self) -> tuple[int, ...]:
        """The most frames, and then the most checks on them."""
        results = [output.result for output in self.good]
        whole = sum(not result.is_partial for result in results)
        return (
            len(results),
            whole,
            sum(len(result.checks) for result in results),
            0 if results else self.failures,
        )


def try_framings(modem: Keys, runs: list[Soft]) -> list[FramingTrial]:
    """Those with a frame, good or failed, the best first. Of equals, the simpler comes first."""
    trials = []
    for framing in (*framings(), *ccsds_framings(modem, runs)):
        if trial := maybe_trial(modem, framing, runs):
            layered = (maybe_trial(modem, each, runs) for each in with_layers(framing))
            trials += [trial, *(each for each in layered if each and each.good)]
    return sorted(trials, key=lambda trial: trial.rank, reverse=True)


def maybe_trial(modem: Keys, keys: Keys, runs: list[Soft]) -> FramingTrial | None:
    if (link := maybe_link(modem | keys)) is None:
        return None
    framing = make_framing(link)
    good, places, failures, preamble_bits = [], [], 0, 0.0
    for number, soft in enumerate(runs):
        deframer, outputs = framing.deframer(), []
        for start in range(0, len(soft), _PUSH_BITS):
            outputs += deframer.push(soft[start : start + _PUSH_BITS], repair=False)
        for output in outputs + deframer.finish(repair=False):
            failures += bool(output.result.failed)
            if output.result.checks and not output.result.failed:
                good.append(output)
                places.append(
                    (number * _RUN_SPACING_BITS + output.start, number * _RUN_SPACING_BITS + output.end)
                )
                preamble_bits = max(preamble_bits, preamble_evidence_bits(soft, output.start))
    return (
        FramingTrial(keys, tuple(good), tuple(places), failures, preamble_bits) if good or failures else None
    )
