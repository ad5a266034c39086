"""Searches a recording one excerpt at a time, so that memory does not grow with its length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gsd.arrays import Samples
from gsd.identify.bands import Band
from gsd.identify.search import Findings, LinkSearch
from gsd.link.bandwidth import SEARCH_HZ
from gsd.recordings import Recording

_LONGEST_S, _MOST_SAMPLES = 36.0, 1 << 23
_OVERLAP_S, _GREATEST_OVERLAP_SHARE = 5.0, 0.25  # a frame of AO-40's code at 1200 Bd lasts 4.3 s
_LOUDEST = 1e6  # beyond this a sample is damage, and its powers would overflow


@dataclass(frozen=True)
class Identification:
    findings: Findings  # in the first excerpt that gave a link, or else in the one with the clearest signal
    start_s: float  # of that excerpt
    stop_s: float
    last_samples: Samples  # the excerpt that was read last


def identify(
    recording: Recording,
    offset_hz: float | None,
    search_hz: float | None,
    on_step: Callable[[float, str], None],
) -> Identification | None:
    """None if the recording is empty. Without an offset or a search, all of the spectrum is searched.

    `on_step` is given the time at which the excerpt starts, and what is about to be done with it.
    """
    rate, reach_hz, center_hz = recording.sample_rate, search_hz or SEARCH_HZ, offset_hz or 0.0
    channel = Band(max(center_hz - reach_hz, -rate / 2), min(center_hz + reach_hz, rate / 2))
    within = Band(-rate / 2, rate / 2) if offset_hz is None and search_hz is None else channel
    best, start_s = None, 0.0

    def report(step: str) -> None:
        on_step(start_s, step)

    for samples in _excerpts(recording):
        start_s, stop_s = (recording.samples_read - len(samples)) / rate, recording.samples_read / rate
        findings = LinkSearch(samples, rate, within, channel, report).run()
        if best is None or findings.links or _clarity(findings) > _clarity(best[0]):
            best = findings, start_s, stop_s
        if findings.links:
            break
    return Identification(*best, samples) if best else None


def _clarity(findings: Findings) -> float:
    return max((signal.measurement.weight for signal in findings.signals), default=0.0)


def _excerpts(recording: Recording) -> Iterator[Samples]:
    size = min(round(_LONGEST_S * recording.sample_rate), _MOST_SAMPLES)
    overlap = round(min(_OVERLAP_S * recording.sample_rate, _GREATEST_OVERLAP_SHARE * size))
    kept: Samples = np.zeros(0, np.float32 if recording.audio else np.complex64)
    while True:
        samples, held = np.empty(size, kept.dtype), len(kept)
        samples[:held] = kept
        while held < size and len(block := recording.read(min(size - held, 1 << 16))):
            samples[held : held + len(block)] = np.where(np.abs(block) <= _LOUDEST, block, 0)
            held += len(block)
        if held == len(kept):
            return
        yield samples[:held]
        kept = samples[max(held - overlap, 0) : held].copy()
