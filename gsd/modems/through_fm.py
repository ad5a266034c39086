"""Puts an FM receiver in front of a demodulator for audio, so that it can work on I/Q."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from gsd.dsp import pulses
from gsd.dsp.discriminator import Discriminator
from gsd.dsp.history import Source
from gsd.dsp.sampler import Sampler
from gsd.modems.base import Block, Demodulator, Detector, Fix, Measures, Window
from gsd.modems.metrics import Summary

_OTHER_WIDTHS = (1.0, 0.75, 1.5)


@functools.lru_cache(maxsize=32)
def _channel_filter(cutoff_baud: float, period: float) -> Sampler:
    half_span = 2.5 / cutoff_baud
    return Sampler(lambda time: pulses.lowpass(time, cutoff_baud, half_span), half_span, period)


class _FmDetector(Detector):
    def __init__(self, inner: Detector, discriminator: Discriminator, half_width_baud: float) -> None:
        self.inner, self._discriminator, self.half_width_baud = inner, discriminator, half_width_baud
        self.lookahead_symbols = inner.lookahead_symbols + 2.5 / half_width_baud

    def examine(self, first: float, period: float, count: int, carrier: float, carry: Any) -> Block:
        return self.inner.examine(first, period, count, carrier, carry)

    def adapt(self, summary: Summary, period: float) -> None:
        self.inner.adapt(summary, period)
        self._discriminator.follow(summary.symbols * period)

    def measure(self, signal: float, level: float, carrier: float, period: float) -> Measures:
        # A subcarrier's amplitude was halved in moving it to zero.
        deviation = math.sqrt(signal) * (2 if carrier else 1)
        return Measures(self._discriminator.power, self._discriminator.carrier, deviation, linear=False)


def _behind(fix: Fix, discriminator: Discriminator, half_width_baud: float) -> Fix:
    return replace(fix, detector=_FmDetector(fix.detector, discriminator, half_width_baud))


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

    def acquire(self, window: Window) -> Fix | None:
        discriminator, width = self._tune(window, self._width_factor)
        fix = self._inner.acquire(window)
        return fix and _behind(fix, discriminator, width)

    def second_looks(self, window: Window) -> Iterator[Fix]:
        for factor in _OTHER_WIDTHS:
            discriminator, width = self._tune(window, factor)
            for _, fix in zip(range(2), self._inner.second_looks(window), strict=False):
                yield _behind(fix, discriminator, width)

    def confirm(self, fix: Fix) -> None:
        assert isinstance(fix.detector, _FmDetector)
        self._width_factor = fix.detector.half_width_baud / self.half_width_baud
        self._inner.confirm(replace(fix, detector=fix.detector.inner))

    def _tune(self, window: Window, width_factor: float) -> tuple[Discriminator, float]:
        assert window.hump is not None
        width = self.half_width_baud * width_factor
        cutoff_baud = min(math.ceil(width * 16) / 16, self.nominal_period / 2)
        discriminator = Discriminator(
            self.source, _channel_filter(cutoff_baud, self.nominal_period), window.hump.carrier
        )
        self._inner.source = discriminator
        return discriminator, width
