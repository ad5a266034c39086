"""Puts an FM receiver in front of a demodulator for audio, so that it can work on I/Q."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from gsd.dsp import pulses
from gsd.dsp.discriminator import Discriminator
from gsd.dsp.history import Source
from gsd.dsp.sampler import Sampler
from gsd.modems.base import (
    Demodulator,
    Detector,
    DetectorOutput,
    SearchWindow,
    SignalMeasurements,
    SyncEstimate,
)
from gsd.modems.metrics import MetricSummary

# Retries use these multiples of the filter's width: narrower for a weak signal, wider for a large deviation.
_RETRY_WIDTHS = (1.0, 0.75, 1.5)
_RETRIES_PER_WIDTH = 2
_HALF_SPAN_CYCLES = 2.5  # of the filter's cutoff frequency; longer gives steeper edges, and costs time
_CUTOFF_STEPS = 16  # for each baud, so that a changing width seldom needs a new filter


@functools.lru_cache(maxsize=32)
def _channel_filter(cutoff_baud: float, period: float) -> Sampler:
    half_span = _HALF_SPAN_CYCLES / cutoff_baud
    return Sampler(lambda time: pulses.lowpass(time, cutoff_baud, half_span), half_span, period)


class _FmDetector(Detector):
    def __init__(self, inner: Detector, discriminator: Discriminator, half_width_baud: float) -> None:
        self.inner, self._discriminator, self.half_width_baud = inner, discriminator, half_width_baud
        self.lookahead_symbols = inner.lookahead_symbols + _HALF_SPAN_CYCLES / half_width_baud

    def detect(self, first: float, period: float, count: int, carrier: float, state: Any) -> DetectorOutput:
        return self.inner.detect(first, period, count, carrier, state)

    def adapt(self, summary: MetricSummary, period: float) -> None:
        self.inner.adapt(summary, period)
        self._discriminator.follow(summary.symbols * period)

    def measure(self, signal: float, level: float, carrier: float, period: float) -> SignalMeasurements:
        # A subcarrier's amplitude was halved in moving it to zero.
        deviation = math.sqrt(signal) * (2 if carrier else 1)
        return SignalMeasurements(
            self._discriminator.power, self._discriminator.carrier, deviation, linear=False
        )


def _behind(estimate: SyncEstimate, discriminator: Discriminator, half_width_baud: float) -> SyncEstimate:
    return replace(estimate, detector=_FmDetector(estimate.detector, discriminator, half_width_baud))


class ThroughFm(Demodulator):
    """`half_width_baud` is how far to each side of the carrier the FM receiver listens."""

    def __init__(
        self,
        source: Source,
        sample_rate: float,
        baud: float,
        audio_demodulator: Callable[[Source, float, float], Demodulator],
        half_width_baud: float,
    ) -> None:
        super().__init__(source, sample_rate, baud)
        self._inner = audio_demodulator(source, sample_rate, baud)
        self.half_width_baud = half_width_baud
        self._width_factor = 1.0

    def acquire(self, window: SearchWindow) -> SyncEstimate | None:
        discriminator, width = self._tune(window, self._width_factor)
        estimate = self._inner.acquire(window)
        return estimate and _behind(estimate, discriminator, width)

    def retry_estimates(self, window: SearchWindow) -> Iterator[SyncEstimate]:
        for factor in _RETRY_WIDTHS:
            discriminator, width = self._tune(window, factor)
            for estimate in islice(self._inner.retry_estimates(window), _RETRIES_PER_WIDTH):
                yield _behind(estimate, discriminator, width)

    def confirm(self, estimate: SyncEstimate) -> None:
        assert isinstance(estimate.detector, _FmDetector)
        self._width_factor = estimate.detector.half_width_baud / self.half_width_baud
        self._inner.confirm(replace(estimate, detector=estimate.detector.inner))

    def _tune(self, window: SearchWindow, width_factor: float) -> tuple[Discriminator, float]:
        assert window.detection is not None
        width = self.half_width_baud * width_factor
        cutoff_baud = min(math.ceil(width * _CUTOFF_STEPS) / _CUTOFF_STEPS, self.nominal_period / 2)
        discriminator = Discriminator(
            self.source, _channel_filter(cutoff_baud, self.nominal_period), window.detection.carrier
        )
        self._inner.source = discriminator
        return discriminator, width
