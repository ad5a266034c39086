"""FSK after an FM discriminator: two levels, through filters and a coupling capacitor of unknown make.

A slicer that tracks the baseline makes first decisions. With them the baseline is measured from
both sides, the timing is read from the zero crossings (Gardner), and an equaliser is trained. A
sequence detector on the equaliser's output then makes the soft decisions.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gsd.arrays import Array, Audio
from gsd.dsp import pulses
from gsd.dsp.history import Source
from gsd.dsp.line_estimator import symbol_clock
from gsd.dsp.sampler import Sampler
from gsd.jit import kernel
from gsd.modems.base import (
    Demodulator,
    Detector,
    DetectorOutput,
    SearchWindow,
    SignalMeasurements,
    SyncEstimate,
)
from gsd.modems.equalizer import Equalizer
from gsd.modems.metrics import (
    COLUMNS,
    GROUP_SYMBOLS,
    LEVEL,
    NOISE,
    SCORE,
    SIGNAL,
    STEADY_SCORE,
    TIMING_ERROR,
    TIMING_WEIGHT,
    to_likelihoods,
)
from gsd.modems.trellis import middle_bit_margins

_LEAD_SYMBOLS = 48
_LOOKAHEAD_SYMBOLS = 14
_FILTER_HALF_SPAN = 2.0
_CUTOFF_BAUD = 0.62
_CLEAR_CLOCK = 5.0
_STUCK_SYMBOLS = 24
_LOCK_FIT = 0.845  # mean size over RMS: 0.81 for noise in a cell, 0.86 at Es/N0 of 0 dB
_SCORE_PER_FIT = 30.0
_TRAINING_FIT = 0.88  # below it too many decisions are wrong to learn from


@dataclass(frozen=True)
class PamVariant:
    baseline_symbols: float  # time constant: short follows a small coupling capacitor, long is quieter
    holds_runs: bool = True  # else the first decisions take the mean for the baseline
    equalize: bool = True
    limit: float = 10.0  # in signal amplitudes; clipping tames the clicks of weak FM


_VARIANTS = (
    PamVariant(24),
    PamVariant(96, holds_runs=False, limit=1.4),
    PamVariant(5),
    PamVariant(48, equalize=False),
)


@functools.lru_cache(maxsize=16)
def _receive_filter(period: float) -> Sampler:
    return Sampler(
        lambda time: pulses.lowpass(time, _CUTOFF_BAUD, _FILTER_HALF_SPAN), _FILTER_HALF_SPAN, period
    )


class PamDetector(Detector):
    lookahead_symbols = _LOOKAHEAD_SYMBOLS + _FILTER_HALF_SPAN + 1

    def __init__(self, source: Source, period: float, variant: PamVariant) -> None:
        self._source, self._filter, self.variant = source, _receive_filter(period), variant
        self._equalizer = Equalizer(3, real=True)

    def detect(self, first: float, period: float, count: int, carrier: float, state: Any) -> DetectorOutput:
        total, kept = _LEAD_SYMBOLS + count + _LOOKAHEAD_SYMBOLS, slice(_LEAD_SYMBOLS, _LEAD_SYMBOLS + count)
        audio = self._filter.sample(
            self._source, first - _LEAD_SYMBOLS * period, period / 2, 2 * total, 0.0
        ).real.copy()
        baseline = float(audio[: 2 * _LEAD_SYMBOLS].mean()) if state is None else state
        levelled, symbols, baselines, amplitudes = _level(
            audio, baseline, self.variant.baseline_symbols, self.variant.holds_runs
        )
        metrics, trusted = _measure(levelled, symbols, baselines, amplitudes, _LEAD_SYMBOLS, count)
        np.clip(levelled, -self.variant.limit, self.variant.limit, out=levelled)
        if self.variant.equalize:
            self._equalizer.train(levelled, symbols, trusted)
        branches = _branches(self._equalizer.apply(levelled), self._equalizer.postcursors)
        soft = middle_bit_margins(branches)[1:][kept] * amplitudes[kept]
        to_likelihoods(soft, metrics, 1)
        return DetectorOutput((soft,), metrics, levelled[::2][kept], float(baselines[count]))

    def measure(self, signal: float, level: float, carrier: float, period: float) -> SignalMeasurements:
        return SignalMeasurements(signal, linear=False)


class PamDemodulator(Demodulator):
    needs_energy_detection = False

    def __init__(self, source: Source, sample_rate: float, baud: float) -> None:
        super().__init__(source, sample_rate, baud)
        self._variant = _VARIANTS[0]

    def acquire(self, window: SearchWindow) -> SyncEstimate | None:
        estimate = self._maybe_estimate(window, self._variant, _CLEAR_CLOCK)
        return estimate if estimate and estimate.refine().is_locked else None

    def retry_estimates(self, window: SearchWindow) -> Iterator[SyncEstimate]:
        if estimate := self._maybe_estimate(window, _VARIANTS[0], 0.0):
            estimate.refine(2)
            for variant in _VARIANTS:
                yield estimate.with_detector(PamDetector(self.source, self.nominal_period, variant)).refine()

    def confirm(self, estimate: SyncEstimate) -> None:
        super().confirm(estimate)
        assert isinstance(estimate.detector, PamDetector)
        self._variant = estimate.detector.variant

    def _maybe_estimate(
        self, window: SearchWindow, variant: PamVariant, weakest_clock: float
    ) -> SyncEstimate | None:
        count = int((window.stop - window.start) / self.period)
        audio = _receive_filter(self.nominal_period).sample(
            self.source, window.start, self.period / 4, 4 * count, 0.0
        )
        clock = symbol_clock(_envelope(audio.real.copy()), 4)
        if clock.strength < weakest_clock:
            return None
        detector = PamDetector(self.source, self.nominal_period, variant)
        return SyncEstimate.from_clock(detector, window, clock, self.period, 0.0, self.sample_rate)


@kernel
def _envelope(audio: Audio) -> Audio:
    """The square, after each run of 32 symbols is given zero mean and unit power."""
    envelope, run = np.empty_like(audio), 128
    for start in range(0, len(audio), run):
        part, total, square = audio[max(min(start, len(audio) - run), 0) : start + run], 0.0, 0.0
        for value in part:
            total, square = total + value, square + np.float64(value) ** 2
        mean = total / len(part)
        variance = max(square / len(part) - mean**2, 1e-9 * mean**2) + 1e-60
        for n in range(start, min(start + run, len(audio))):
            envelope[n] = (audio[n] - mean) ** 2 / variance
    return envelope


@kernel
def _smooth(values: Array, time_constant: float) -> Array:
    """An exponential mean from both sides, which leaves out the value that it is for."""
    keep, sums, weights = 1 - 1 / time_constant, np.empty(len(values)), np.empty(len(values))
    total = weight = 0.0
    for k in range(len(values)):
        sums[k], weights[k] = total, weight
        total, weight = total * keep + values[k], weight * keep + 1
    means, total, weight = np.empty(len(values), np.float32), 0.0, 0.0
    for k in range(len(values) - 1, -1, -1):
        means[k] = (sums[k] + total) / (weights[k] + weight)
        total, weight = total * keep + values[k], weight * keep + 1
    return means


@kernel
def _two_levels(audio: Audio) -> tuple[float, float, float]:
    """Of the symbols' centres: the mean, the mean distance from it, and that over the RMS distance."""
    count, mean, size, square = len(audio) // 2, 0.0, 0.0, 1e-60
    for k in range(count):
        mean += audio[2 * k] / count
    for k in range(count):
        size, square = size + abs(audio[2 * k] - mean) / count, square + (audio[2 * k] - mean) ** 2 / count
    return mean, size, size / math.sqrt(square)


@kernel
def _level(
    audio: Audio, baseline: float, time_constant: float, holds_runs: bool
) -> tuple[Audio, Audio, Audio, Audio]:
    """The audio scaled to +1 and -1; and for each symbol its decision, baseline and amplitude."""
    count = len(audio) // 2
    symbols, values, amplitude = np.empty(count, np.float32), np.empty(count, np.float32), 0.0
    for k in range(16):
        amplitude += abs(audio[2 * k] - baseline) / 16
    run = 0
    for k in range(count):
        if run == _STUCK_SYMBOLS:
            # Either a run of equal bits, or a baseline that has strayed outside both levels.
            mean, size, fit = _two_levels(audio[2 * (k - run) : 2 * k])
            if fit > 0.92 and size > 0.15 * amplitude:
                baseline, amplitude = mean, size
                for j in range(k - run, k):
                    symbols[j], values[j] = 1 if audio[2 * j] > mean else -1, size
            run = 0
        offset = audio[2 * k] - baseline
        symbols[k], values[k] = 1 if offset > 0 else -1, abs(offset)
        run = run + 1 if k and symbols[k] == symbols[k - 1] else 0
        baseline += (offset - amplitude * symbols[k] * holds_runs) / min(
            time_constant, 24 if holds_runs else 64
        )
        amplitude += (abs(offset) - amplitude) / 24
    amplitudes = baselines = _smooth(values, 24.0)
    for _ in range(2):
        for k in range(count):
            values[k] = audio[2 * k] - amplitudes[k] * symbols[k]
        baselines = _smooth(values, time_constant)
        for k in range(count):
            symbols[k], values[k] = 1 if audio[2 * k] > baselines[k] else -1, abs(audio[2 * k] - baselines[k])
        amplitudes = _smooth(values, 32.0)
    levelled = np.empty_like(audio)
    for n in range(len(audio)):
        levelled[n] = (audio[n] - baselines[n // 2]) / (amplitudes[n // 2] + np.float32(1e-20))
    return levelled, symbols, baselines, amplitudes


@kernel
def _measure(
    levelled: Audio, symbols: Audio, baselines: Audio, amplitudes: Audio, lead: int, count: int
) -> tuple[Array, Array]:
    """The cells, and the symbols that are fit to train on."""
    metrics, trusted, found = np.zeros((count // GROUP_SYMBOLS, COLUMNS)), np.empty(count, np.int64), 0
    for n in range(len(metrics)):
        first, row = lead + n * GROUP_SYMBOLS, metrics[n]
        size = square = crossing = 1e-30
        changes = 0
        for k in range(first, first + GROUP_SYMBOLS):
            size, square = size + abs(levelled[2 * k]), square + levelled[2 * k] ** 2
            crossing += min(max(levelled[2 * k - 1], -1.5), 1.5) * (symbols[k - 1] - symbols[k]) / 2
            changes += symbols[k - 1] != symbols[k]
        size, square, power = (
            size / GROUP_SYMBOLS,
            square / GROUP_SYMBOLS,
            amplitudes[first + GROUP_SYMBOLS // 2] ** 2,
        )
        fit = size / math.sqrt(square) if square > 1e-20 else 0.0
        row[SIGNAL], row[NOISE] = size**2 * power, 2 * (square - size**2) * power * 16 / 15
        score = _SCORE_PER_FIT * (fit - _LOCK_FIT)
        row[SCORE], row[LEVEL] = score if changes else min(score, STEADY_SCORE), baselines[first]
        # An edge rises by about 2.7 amplitudes in a symbol.
        row[TIMING_ERROR], row[TIMING_WEIGHT] = 2.7 * crossing, 2.7**2 * changes
        # A preamble is a single tone, which says nothing of the channel elsewhere.
        if fit > _TRAINING_FIT and 2 < changes < GROUP_SYMBOLS - 2:
            for k in range(GROUP_SYMBOLS):
                trusted[found + k] = first + k
            found += GROUP_SYMBOLS
    return metrics, trusted[:found]


@kernel
def _branches(values: Audio, postcursors: Array) -> Array:
    expected, branches = np.empty((2, 8), np.float32), np.empty((len(values), 2, 8), np.float32)
    for bits in range(16):
        level = 2.0 * (bits & 1) - 1
        for age in range(3):
            level += postcursors[age] * (2 * (bits >> age + 1 & 1) - 1)
        expected[bits >> 3, bits & 7] = level
    for k in range(len(values)):
        for oldest in range(2):
            for state in range(8):
                branches[k, oldest, state] = np.float32(-0.5) * (values[k] - expected[oldest, state]) ** 2
    return branches
