"""Finds QPSK bursts by their known opening symbols, for frames too short and close to search blindly.

Multiplying each symbol by the conjugate of the one before turns a carrier offset into a constant
phase, so one correlation finds the opening at any offset (differential correlation). With the
known symbols removed a tone is left, which gives the carrier and confirms the find.
"""

import math
from collections.abc import Iterator

import numpy as np

from gsd.arrays import Array, Bits, Iq
from gsd.dsp.history import Source
from gsd.dsp.line_estimator import SymbolClock
from gsd.jit import kernel
from gsd.modems.base import SearchWindow, SyncEstimate
from gsd.modems.metrics import MetricSummary
from gsd.modems.psk_detector import CONSTELLATIONS, PskDetector, PskVariant, matched_filter

# Shares of a perfect match. Data or noise reach the first once in some 100,000 symbols, and never the second.
_LIKELY_MATCH = 0.55
_CONFIRMED_MATCH = 0.6
_SYMBOLS_FOR_PHASE = 8


class PreambleSearch:
    def __init__(
        self, source: Source, sample_rate: float, baud: float, rolloff: float | None, preamble: Bits
    ) -> None:
        self._source, self._sample_rate, self._baud, self._rolloff = source, sample_rate, baud, rolloff
        self.period = sample_rate / baud
        self._filter = matched_filter(rolloff, self.period)
        self._symbols = CONSTELLATIONS[4][2 * preamble[::2] + preamble[1::2]]
        self._steps = self._symbols[1:] * self._symbols[:-1].conj()
        self.reach = (2 * len(self._symbols) + 2) * self.period + self._filter.reach  # read beyond a window

    def find(self, start: float, stop: float, carrier: float) -> Iterator[SyncEstimate]:
        """The bursts that open between two samples, within a quarter of the baud rate of `carrier`."""
        half, size = self.period / 2, 2 * len(self._symbols)
        count = math.ceil((stop - start) / half)
        # The opening repeats itself, so a match must be the best within its own length on each side.
        samples = self._filter.sample(self._source, start - size * half, half, count + 3 * size, carrier)
        for place, turns, mirrored in _best_matches(samples, self._steps, size, count).tolist():
            if estimate := self._maybe_estimate(
                start + (place - size) * half, carrier + turns / self.period, bool(mirrored)
            ):
                yield estimate

    def _maybe_estimate(self, first: float, carrier: float, mirrored: bool) -> SyncEstimate | None:
        period, count = self.period, len(self._symbols)
        known = self._symbols.conj() if mirrored else self._symbols
        samples = self._filter.sample(self._source, first - period / 2, period / 4, 4 * count + 1, carrier)
        turn, delay, signal, power = _fit_preamble(samples, known)
        if signal <= _CONFIRMED_MATCH * power:
            return None
        noise = max(power - signal, 1e-3 * power)
        detector = PskDetector(
            self._source,
            period,
            self._baud,
            4,
            self._rolloff,
            PskVariant(),
            signal / noise,
            mirrored=mirrored,
        )
        # The track begins within the opening, and the symbols before that tell it which phase is which.
        start = first + (delay + _SYMBOLS_FOR_PHASE) * period
        window = SearchWindow(math.floor(start), math.ceil(start + count * period), None)
        clock = SymbolClock(start % 1 / period, 1.0, math.inf, measured_rate=False)
        estimate = SyncEstimate.from_clock(
            detector, window, clock, period, carrier + turn / period, self._sample_rate
        )
        estimate.clock.value_variance, estimate.clock.slope_variance = (
            (0.1 * period) ** 2,
            (1e-4 * period) ** 2,
        )
        estimate.summary = MetricSummary.assumed(estimate.count, signal, noise)
        estimate.state = known[:_SYMBOLS_FOR_PHASE]
        return estimate


@kernel
def _fit_preamble(samples: Iq, known: Iq) -> tuple[float, float, float, float]:
    """The carrier's turn in a symbol, the delay in symbols, the power that fits, and all the power.

    `samples` come four to a symbol, from half a symbol early.
    """
    count, turn = len(known), 0.0
    bare = np.empty((5, count), np.complex128)
    for offset in range(5):
        for k in range(count):
            bare[offset, k] = samples[4 * k + offset] * known[k].conjugate()
    # Each longer lag measures more finely what the last has left.
    for lag in (2, 8, 2 * count // 3):
        product = 0j
        for k in range(lag, count):
            product += bare[2, k] * bare[2, k - lag].conjugate()
        product *= np.exp(-2j * np.pi * turn * lag)
        turn += math.atan2(product.imag, product.real) / (2 * np.pi * lag)
    sums, step, peak = np.empty(5), np.exp(-2j * np.pi * turn), 2
    for offset in range(5):
        total = 0j
        for k in range(count - 1, -1, -1):
            total = total * step + bare[offset, k]
        sums[offset] = abs(total) / count
    for offset in (1, 3):
        peak = offset if sums[offset] > sums[peak] else peak
    power = 0.0
    for k in range(count):
        power += (bare[peak, k].real ** 2 + bare[peak, k].imag ** 2) / count
    left, right = sums[peak - 1], sums[peak + 1]
    vertex = (right - left) / (2 * max(2 * sums[peak] - left - right, 1e-30))
    return turn, (peak - 2 + min(max(vertex, -1.0), 1.0)) / 4, sums[peak] ** 2, power


@kernel
def _best_matches(samples: Iq, steps: Iq, margin: int, count: int) -> Array:
    """A row for each find among `count` places after `margin`: place, turn in a symbol, whether mirrored."""
    size = len(samples) - 2
    real, imaginary, weight = np.empty(size, np.float32), np.empty(size, np.float32), np.zeros(size + 2)
    for n in range(size):
        product = samples[n + 2] * samples[n].conjugate()
        real[n], imaginary[n] = product.real, product.imag
        weight[n + 2] = weight[n] + math.sqrt(np.float64(product.real) ** 2 + np.float64(product.imag) ** 2)
    places = count + 2 * margin
    # The four real products serve both the opening as sent and its mirror image.
    sums = np.zeros((4, places), np.float32)
    for k in range(len(steps)):
        a, b, x, y = (
            steps[k].real,
            steps[k].imag,
            real[2 * k : 2 * k + places],
            imaginary[2 * k : 2 * k + places],
        )
        for n in range(places):
            sums[0, n] += x[n] * a
            sums[1, n] += y[n] * a
            sums[2, n] += x[n] * b
            sums[3, n] += y[n] * b
    powers = np.empty(places, np.float32)
    for n in range(places):
        scale = np.float32(1 / (weight[n + 2 * len(steps)] - weight[n] + 1e-30))
        xa, ya, xb, yb = sums[0, n] * scale, sums[1, n] * scale, sums[2, n] * scale, sums[3, n] * scale
        powers[n] = max((xa + yb) ** 2 + (ya - xb) ** 2, (xa - yb) ** 2 + (ya + xb) ** 2)
    rows, found = np.empty((count // margin + 1, 3)), 0
    for n in range(margin, margin + count):
        if powers[n] > _LIKELY_MATCH**2:
            best, strongest = n, 0.0
            for other in range(n - margin, n + margin + 1):
                strength = powers[other] * (weight[other + 2 * len(steps)] - weight[other]) ** 2
                if strength > strongest:
                    best, strongest = other, strength
            if best == n:
                plain = complex(sums[0, n] + sums[3, n], sums[1, n] - sums[2, n])
                mirror = complex(sums[0, n] - sums[3, n], sums[1, n] + sums[2, n])
                match = mirror if abs(mirror) > abs(plain) else plain
                rows[found, 0], rows[found, 2] = n, abs(mirror) > abs(plain)
                rows[found, 1] = math.atan2(match.imag, match.real) / (2 * np.pi)
                found += 1
    return rows[:found]
