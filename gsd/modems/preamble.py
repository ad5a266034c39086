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
from gsd.dsp.lines import SymbolClock, strongest_line
from gsd.jit import kernel
from gsd.modems.base import Fix, Window
from gsd.modems.psk_detector import CONSTELLATIONS, PskDetector, PskStyle, matched_filter

# Shares of a perfect match. Data or noise reach the first once in some 100,000 symbols, and never the second.
_LIKELY_MATCH = 0.55
_CONFIRMED_MATCH = 0.7


class PreambleSearch:
    def __init__(
        self, source: Source, sample_rate: float, baud: float, rolloff: float | None, opening: Bits
    ) -> None:
        self._source, self._sample_rate, self._baud, self._rolloff = source, sample_rate, baud, rolloff
        self.period = sample_rate / baud
        self._filter = matched_filter(rolloff, self.period)
        self._symbols = CONSTELLATIONS[4][2 * opening[::2] + opening[1::2]]
        self._steps = self._symbols[1:] * self._symbols[:-1].conj()
        self.reach = (2 * len(self._symbols) + 2) * self.period + self._filter.reach  # read beyond a window

    def find(self, start: float, stop: float, carrier: float) -> Iterator[Fix]:
        """The bursts that open between two samples, within a quarter of the baud rate of `carrier`."""
        half, size = self.period / 2, 2 * len(self._symbols)
        count = math.ceil((stop - start) / half)
        # The opening repeats itself, so a match must be the best within its own length on each side.
        samples = self._filter.sample(self._source, start - size * half, half, count + 3 * size, carrier)
        for place, turns in _best_matches(samples, self._steps, size, count).tolist():
            if fix := self._maybe_fix(start + (place - size) * half, carrier + turns / self.period):
                yield fix

    def _maybe_fix(self, first: float, carrier: float) -> Fix | None:
        period, count = self.period, len(self._symbols)
        # Five timings, a quarter of a symbol apart.
        samples = self._filter.sample(self._source, first - period / 2, period / 4, 4 * count + 1, carrier)
        tries = [samples[offset::4][:count] for offset in range(5)]
        best = None
        for known in (self._symbols.conj(), self._symbols):  # as sent, and mirrored
            line = strongest_line((tries[2] * known).astype(np.complex128), 0.25)
            unwind = known * np.exp(-2j * np.pi * line.frequency * np.arange(count))
            sums = np.abs(np.array(tries) @ unwind)
            if best is None or sums.max() > best[0].max():
                best = sums, line.frequency
        assert best is not None
        sums, frequency = best
        peak = int(sums[1:4].argmax()) + 1
        match = float(sums[peak] ** 2 / (count * np.vdot(tries[peak], tries[peak]).real + 1e-30))
        if match < _CONFIRMED_MATCH:
            return None
        lean = (sums[peak + 1] - sums[peak - 1]) / (
            2 * max(2 * sums[peak] - sums[peak - 1] - sums[peak + 1], 1e-30)
        )
        delay = (peak - 2 + min(max(float(lean), -1), 1)) / 4
        snr = match / max(1 - match, 1e-3)
        detector = PskDetector(self._source, period, self._baud, 4, self._rolloff, PskStyle(), snr)
        window = Window(math.floor(first), math.ceil(first + 1.3 * count * period), None)
        clock = SymbolClock((first % 1) / period + delay + 1, 1.0, math.inf, measured_rate=False)
        fix = Fix.from_clock(detector, window, clock, period, carrier + frequency / period, self._sample_rate)
        return fix.refine()


@kernel
def _best_matches(samples: Iq, steps: Iq, margin: int, count: int) -> Array:
    """A row for each find among `count` places after `margin`: its place, and the carrier's turn in a symbol."""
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
    matches, powers = np.empty(places, np.complex128), np.empty(places)
    for n in range(places):
        plain = complex(sums[0, n] + sums[3, n], sums[1, n] - sums[2, n])
        mirrored = complex(sums[0, n] - sums[3, n], sums[1, n] + sums[2, n])
        matches[n] = (
            plain if plain.real**2 + plain.imag**2 > mirrored.real**2 + mirrored.imag**2 else mirrored
        )
        powers[n] = matches[n].real ** 2 + matches[n].imag ** 2
    rows, found = np.empty((count // margin + 1, 2)), 0
    for n in range(margin, margin + count):
        if powers[n] > (_LIKELY_MATCH * (weight[n + 2 * len(steps)] - weight[n])) ** 2:
            is_best = True
            for other in range(n - margin, n + margin + 1):
                is_best &= powers[other] < powers[n] or (powers[other] == powers[n] and other >= n)
            if is_best:
                rows[found, 0], rows[found, 1] = n, math.atan2(matches[n].imag, matches[n].real) / (2 * np.pi)
                found += 1
    return rows[:found]
