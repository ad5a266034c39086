"""Coherent detection of PSK.

The Costas error of each symbol (its M-th power) is averaged from both sides, so the phase
reference has no lag and no pull-in time. Its slope steers the carrier loop, and Gardner's
zero-crossing error steers the clock. The M phases that look alike, and their mirror images, go to
the deframers as lanes.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gsd.arrays import Array, Iq, Soft
from gsd.dsp import pulses
from gsd.dsp.history import Source
from gsd.dsp.sampler import Sampler
from gsd.jit import kernel
from gsd.modems.base import Detector, DetectorOutput, SignalMeasurements
from gsd.modems.equalizer import REACH, Equalizer
from gsd.modems.metrics import (
    CARRIER_ERROR,
    CARRIER_EXCESS_VARIANCE,
    COLUMNS,
    GROUP_SYMBOLS,
    NOISE,
    SCORE,
    SIGNAL,
    STEADY_SCORE,
    TIMING_ERROR,
    TIMING_WEIGHT,
    MetricSummary,
    to_likelihoods,
)

# Indexed by the symbol's bits, first bit highest.
CONSTELLATIONS: dict[int, Iq] = {
    order: np.exp(1j * np.radians(degrees)).astype(np.complex64)
    for order, degrees in {
        2: [180, 0],
        4: [225, 135, 315, 45],
        8: [0, 45, 135, 90, 315, 270, 180, 225],
    }.items()
}
_OVERLAP_SYMBOLS = 32  # of the last block, by which the next one's phase is matched to it
_LONGEST_LOOKAHEAD_S = 0.012
_LONGEST_MEMORY_SYMBOLS = 64
_QUICK_MEMORY_SYMBOLS = 20
# The mean of cos(M θ), weighted by power. It is 0 for noise, and for BPSK 1/3 at Es/N0 of -3 dB.
_LOCK_FIT = 0.15
_SCORE_PER_FIT = 6.0
_TRAINING_FIT = 0.5


@dataclass(frozen=True)
class PskVariant:
    memory_factor: float = 1.0  # below 1 for a restless carrier
    equalize: bool = False


@functools.lru_cache(maxsize=16)
def matched_filter(rolloff: float | None, period: float) -> Sampler:
    if rolloff is None:
        # The edges are as sharp as the sample rate allows.
        grid = np.linspace(-0.5, 0.5, 65)[:-1] + 1 / 128
        cutoff_baud, spread = min(0.47 * period, 8), max(4 / period, 0.25)
        return Sampler(
            lambda time: pulses.lowpass(time[..., None] - grid, cutoff_baud, spread).mean(axis=-1),
            0.5 + spread,
            period,
        )
    return Sampler(lambda time: pulses.root_raised_cosine(time, rolloff), min(1.1 / rolloff, 8), period)


class PskDetector(Detector):
    """With `mirrored` known it has one lane, and its first carry is the symbols before the block."""

    def __init__(
        self,
        source: Source,
        period: float,
        baud: float,
        order: int,
        rolloff: float | None,
        variant: PskVariant,
        snr: float,
        *,
        mirrored: bool | None = None,
    ) -> None:
        self._source, self._filter, self.variant = source, matched_filter(rolloff, period), variant
        self._order, self._points, self._snr = order, CONSTELLATIONS[order], max(snr, 0.3)
        self._equalizer = Equalizer(0, real=False) if variant.equalize else None
        self.bits_per_symbol = order.bit_length() - 1
        # Deframers see through inversion, which is what half a turn does to BPSK and QPSK.
        rotations = {2: 1, 4: 2, 8: 8}[order] if mirrored is None else 1
        self._hypotheses = [self._points * np.complex64(1j ** (4 * n / order)) for n in range(rotations)]
        if order > 2:
            mirror_images = [points.conj() for points in self._hypotheses]
            self._hypotheses = self._hypotheses * (not mirrored) + mirror_images * (mirrored is not False)
        self.hypothesis_count = len(self._hypotheses)
        self._lookahead = int(min(max(_LONGEST_LOOKAHEAD_S * baud, 12), max(2 * self._memory_symbols, 32)))
        self.lookahead_symbols = self._lookahead + self._filter.reach / period + 1

    @property
    def _memory_symbols(self) -> float:
        """Long enough that the averaged M-th power stands 14 dB above its noise, which makes slips rare."""
        snr = self._snr * (2 / self._order) ** 2
        memory = max(6 * (4 * snr + 2) / snr**2, 8) * self.variant.memory_factor
        return min(memory, _LONGEST_MEMORY_SYMBOLS * min(self.variant.memory_factor, 1))

    def detect(self, first: float, period: float, count: int, carrier: float, state: Any) -> DetectorOutput:
        memory = self._memory_symbols
        lead = max(round(2 * memory), _OVERLAP_SYMBOLS)
        total, kept = lead + count + min(lead, self._lookahead), slice(lead, lead + count)
        samples = self._filter.sample(self._source, first - lead * period, period / 2, 2 * total, carrier)
        aligned, turns = _align(samples, self._points, memory)
        metrics, symbols, trusted = _measure(aligned, turns, self._points, lead, count)
        # The carrier loop must be slower than the average that it reads.
        metrics[:, CARRIER_EXCESS_VARIANCE] = (memory / _QUICK_MEMORY_SYMBOLS) ** 2
        values = np.ascontiguousarray(aligned[::2])
        if self._equalizer:
            scale = np.float32(math.sqrt(max(float(np.vdot(values, values).real) / len(values), 1e-30)))
            self._equalizer.train(aligned / scale, symbols, trusted[trusted < total - REACH])
            values = self._equalizer.apply(aligned)
        if state is not None:
            likeness = np.vdot(values[lead - len(state) : lead], state)
            step = 2 * math.pi / self._order
            values = values * np.complex64(np.exp(1j * step * round(float(np.angle(likeness)) / step)))
        hypotheses = [_bit_margins(values[kept], points) for points in self._hypotheses]
        for soft in hypotheses:
            to_likelihoods(soft, metrics, 8)
        return DetectorOutput(
            tuple(hypotheses), metrics, values[kept], values[lead + count - _OVERLAP_SYMBOLS : lead + count]
        )

    def adapt(self, summary: MetricSummary, period: float) -> None:
        self._snr += (max(summary.snr, 0.3) - self._snr) * summary.symbols / (summary.symbols + 128)

    def measure(self, signal: float, level: float, carrier: float, period: float) -> SignalMeasurements:
        return SignalMeasurements(signal, carrier)


@kernel
def _power_of(value: complex, order: int) -> complex:
    """The phase times `order`, with the size squared (Viterbi and Viterbi)."""
    result = value * value
    if order > 2:
        scale = 1 / (value.real**2 + value.imag**2 + 1e-60)
        for _ in range(order // 4):
            result = result * result * scale
    return result


@kernel
def raise_to_order(values: Iq, order: int) -> Array:
    """Strips the modulation, and leaves a tone at `order` times the carrier."""
    powers = np.empty(len(values), np.complex128)
    for k in range(len(values)):
        powers[k] = _power_of(complex(values[k]), order)
    return powers


@kernel
def _align(samples: Iq, points: Iq, memory_symbols: float) -> tuple[Iq, Array]:
    """The samples with the carrier's phase removed, and how far that turned at each symbol."""
    count, order, keep = len(samples) // 2, len(points), 1 - 1 / memory_symbols
    home = _power_of(complex(points[0]), order).conjugate()
    powers, sums, total = np.empty(count, np.complex128), np.empty(count, np.complex128), 0j
    for k in range(count):
        powers[k], sums[k] = _power_of(complex(samples[2 * k]), order) * home, total
        total = total * keep + powers[k]
    total = 0j
    for k in range(count - 1, -1, -1):
        sums[k] += total
        sums[k] *= 1 / math.sqrt(sums[k].real ** 2 + sums[k].imag ** 2 + 1e-200)
        total = total * keep + powers[k]
    aligned, turns = np.empty(len(samples), np.complex64), np.empty(count)
    unwind = np.exp(-1j * math.atan2(sums[0].imag, sums[0].real) / order)
    for k in range(count):
        # One Newton step towards the M-th root nearest to the last, which needs no unwrapping.
        error = unwind * unwind
        for _ in range(order // 4):
            error *= error
        error *= sums[k]
        turns[k] = (error.imag if error.real >= 0 else math.copysign(1.0, error.imag)) / order
        unwind *= complex(1 - turns[k] ** 2 / 2, -turns[k])
        unwind *= 1.5 - 0.5 * (unwind.real**2 + unwind.imag**2)
        aligned[2 * k], aligned[2 * k + 1] = samples[2 * k] * unwind, samples[2 * k + 1] * unwind
    return aligned, turns


@kernel
def _measure(aligned: Iq, turns: Array, points: Iq, lead: int, count: int) -> tuple[Array, Iq, Array]:
    """The cells, the decided symbols, and which of them are fit to train on."""
    order, symbols = len(points), np.empty(len(turns), np.complex64)
    for k in range(len(turns)):
        nearest, best = 0, np.float32(-1e30)
        for n in range(order):
            match = aligned[2 * k].real * points[n].real + aligned[2 * k].imag * points[n].imag
            nearest, best = nearest + (n - nearest) * (match > best), max(match, best)
        symbols[k] = points[nearest]
    home = _power_of(complex(points[0]), order).conjugate()
    metrics, trusted, found = np.zeros((count // GROUP_SYMBOLS, COLUMNS)), np.empty(count, np.int64), 0
    for n in range(len(metrics)):
        first, row = lead + n * GROUP_SYMBOLS, metrics[n]
        power = across = fit = crossing = changes = turn = 0.0
        for k in range(first, first + GROUP_SYMBOLS):
            value, change = complex(aligned[2 * k]), symbols[k - 1] - symbols[k]
            power += value.real**2 + value.imag**2
            across += (value * symbols[k].conjugate()).imag ** 2
            fit += (_power_of(value, order) * home).real
            crossing += (aligned[2 * k - 1] * change.conjugate()).real / 2
            changes += (change.real**2 + change.imag**2) / 4
            turn += turns[k]
        fit /= power + 1e-60
        row[NOISE], row[SIGNAL] = 2 * across / GROUP_SYMBOLS, (power - 2 * across) / GROUP_SYMBOLS
        score = _SCORE_PER_FIT * (fit - _LOCK_FIT)
        row[SCORE], row[CARRIER_ERROR] = (
            score if changes else min(score, STEADY_SCORE),
            turn / GROUP_SYMBOLS / (2 * np.pi),
        )
        # An edge rises by about 2.3 amplitudes in a symbol.
        row[TIMING_ERROR] = 2.3 * crossing / math.sqrt(power / GROUP_SYMBOLS + 1e-60)
        row[TIMING_WEIGHT] = 2.3**2 * changes
        if fit > _TRAINING_FIT and changes:
            for k in range(GROUP_SYMBOLS):
                trusted[found + k] = first + k
            found += GROUP_SYMBOLS
    return metrics, symbols, trusted[:found]


@kernel
def _bit_margins(values: Iq, points: Iq) -> Soft:
    """For each bit, the correlation with the nearest point that has a 1 there, less that for a 0."""
    width = 1 + (len(points) > 2) + (len(points) > 4)
    margins = np.empty(len(values) * width, np.float32)
    for k in range(len(values)):
        for bit in range(width):
            zero = one = np.float32(-1e30)
            for n in range(len(points)):
                match = values[k].real * points[n].real + values[k].imag * points[n].imag
                if n >> (width - 1 - bit) & 1:
                    one = max(one, match)
                else:
                    zero = max(zero, match)
            margins[k * width + bit] = one - zero
    return margins
