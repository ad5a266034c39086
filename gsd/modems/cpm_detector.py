"""Coherent sequence detection of continuous-phase FSK, for any modulation index.

Each symbol is correlated with the eight waveforms that it and its two neighbours can make. A
Viterbi search then carries a phase reference r along each survivor (per-survivor processing):
a branch with correlation c scores |λr + c| - |λr|, and the sum, turned by the symbol's phase step,
becomes the next reference. λ near 1 is coherent detection; λ = 0 is a pair of tone filters.

Against the decided waveform, the phase that is left over is linear in the errors of timing,
carrier and index, which are read off by least squares.
"""

import functools
import math
from typing import Any

import numpy as np

from gsd.arrays import Array, Iq, Soft
from gsd.dsp import pulses
from gsd.dsp.history import Source
from gsd.dsp.sampler import Sampler
from gsd.jit import kernel
from gsd.modems.base import Detector, DetectorOutput, SignalMeasurements
from gsd.modems.metrics import (
    CARRIER_ERROR,
    COLUMNS,
    GROUP_SYMBOLS,
    INDEX_ERROR,
    INDEX_WEIGHT,
    NOISE,
    SCORE,
    SIGNAL,
    STEADY_SCORE,
    TIMING_ERROR,
    TIMING_WEIGHT,
    MetricSummary,
    to_likelihoods,
)
from gsd.modems.trellis import middle_bit_margins

SMALLEST_INDEX = 0.25
_LOOKAHEAD_SYMBOLS = 12
_FILTER_HALF_SPAN = 1.5
_LOCK_SNR = 1.5  # the search finds a path through pure noise that looks like Es/N0 = 0.9
_TONE_SHARE = 0.88  # a tone would otherwise pass for data at a small index; a GMSK preamble has 0.67
_SCORE_PER_FIT = 25.0
_UNKNOWN_INDEX_WEIGHT = 1 / 0.15**2
_SUREST_INDEX_WEIGHT = 1 / 0.002**2


def samples_per_symbol(index: float) -> int:
    """Enough to hold the signal's band."""
    return 2 * math.ceil(index / 2 + 1.2)


@functools.lru_cache(maxsize=64)
def _channel_filter(cutoff_baud: float, period: float) -> Sampler:
    return Sampler(
        lambda time: pulses.lowpass(time, cutoff_baud, _FILTER_HALF_SPAN), _FILTER_HALF_SPAN, period
    )


@functools.lru_cache(maxsize=64)
def _patterns(bt: float | None, size: int) -> tuple[Array, Array]:
    """For each three bits, the phase (in steps) and frequency (in deviations) through the middle one."""
    time = (np.arange(size) + 0.5) / size - 0.5
    levels = 2.0 * (np.arange(8)[:, None] >> np.array([2, 1, 0]) & 1) - 1

    def phases(time: Array) -> Array:
        ramps = pulses.phase_ramp(time + np.array([[1], [0], [-1]]), bt)
        result: Array = levels @ (ramps - np.array([[1], [0], [0]]))
        return result

    slopes = (phases(time + 0.5 / size) - phases(time - 0.5 / size)) * size
    return phases(time).astype(np.float32), slopes.astype(np.float32)


class CpmDetector(Detector):
    """`memory` is λ. `widest_baud` limits the channel filter, to keep out a real signal's image."""

    lookahead_symbols = _LOOKAHEAD_SYMBOLS + _FILTER_HALF_SPAN + 1

    def __init__(
        self,
        source: Source,
        period: float,
        *,
        index: float,
        bt: float | None,
        memory: float,
        widest_baud: float,
    ) -> None:
        self._source, self._nominal_period, self._widest_baud = source, period, widest_baud
        self.index, self.bt, self.memory = index, bt, memory
        self._index_weight = _UNKNOWN_INDEX_WEIGHT
        self.settling = True  # while True, each block's estimate of the index stands alone

    @property
    def _cutoff_baud(self) -> float:
        return min(round(2 * self.index) / 4 + 0.9, self._widest_baud)

    def sample(self, first: float, period: float, count: int, carrier: float) -> tuple[Iq, int]:
        """So many symbols' worth of baseband, and the samples that it has for each."""
        size = samples_per_symbol(self.index)
        sampler = _channel_filter(self._cutoff_baud, self._nominal_period)
        return sampler.sample(self._source, first, period / size, count * size, carrier), size

    def detect(self, first: float, period: float, count: int, carrier: float, state: Any) -> DetectorOutput:
        lead = round(2 / (1 - self.memory)) + 4  # for the references to build up
        start = first - (lead + 0.5 - 0.5 / samples_per_symbol(self.index)) * period
        samples, size = self.sample(start, period, lead + count + _LOOKAHEAD_SYMBOLS, carrier)
        phases, slopes = _patterns(self.bt, size)
        waveforms, branches = _search(samples, phases, self.index, self.memory)
        margins = middle_bit_margins(branches)
        bandwidth = 1.8 * self._cutoff_baud  # of the filter, for noise
        lock_snr = _LOCK_SNR * (1 + 2 * max(0.9 - self.memory, 0))
        metrics = _measure(
            samples,
            margins,
            waveforms,
            phases,
            slopes,
            self.index,
            max(self.memory, 0.6),
            lead,
            count,
            bandwidth,
            lock_snr,
        )
        soft = margins[lead : lead + count]
        to_likelihoods(soft, metrics, 2)
        return DetectorOutput((soft,), metrics, soft)

    def adapt(self, summary: MetricSummary, period: float) -> None:
        weight = summary.index_weight + (_UNKNOWN_INDEX_WEIGHT if self.settling else self._index_weight)
        step = min(max(summary.index_error * summary.index_weight / weight, -0.25), 0.25)
        self.index = min(max(self.index + step, SMALLEST_INDEX), self._nominal_period)
        self._index_weight = min(weight, _SUREST_INDEX_WEIGHT)

    def measure(self, signal: float, level: float, carrier: float, period: float) -> SignalMeasurements:
        return SignalMeasurements(signal, carrier, self.index / period / 2)


@kernel
def _search(samples: Iq, phases: Array, index: float, memory: float) -> tuple[Iq, Array]:
    """The eight waveforms (conjugated), and the branch scores that `trellis` describes."""
    size = phases.shape[1]
    count = len(samples) // size
    waveforms = np.empty((8, size), np.complex64)
    real, imaginary = np.empty((size, count), np.float32), np.empty((size, count), np.float32)
    for i in range(size):
        for k in range(count):
            real[i, k], imaginary[i, k] = samples[k * size + i].real, samples[k * size + i].imag
    cx, cy = np.zeros((8, count), np.float32), np.zeros((8, count), np.float32)
    for state in range(8):
        for i in range(size):
            waveforms[state, i] = np.exp(-1j * np.pi * index * phases[state, i]) / size
            a, b = waveforms[state, i].real, waveforms[state, i].imag
            for k in range(count):
                cx[state, k] += real[i, k] * a - imaginary[i, k] * b
                cy[state, k] += real[i, k] * b + imaginary[i, k] * a
    fade = np.float32(memory)
    cos, sin = np.float32(memory * math.cos(np.pi * index)), np.float32(memory * math.sin(np.pi * index))
    # For each state, before and after a step: λr, its size, and the survivor's score.
    survivors, branches = np.zeros((2, 8, 4), np.float32), np.empty((count, 2, 8), np.float32)
    for k in range(count):
        old, new = k & 1, ~k & 1
        level = survivors[old, 0, 3]
        for state in range(8):
            low, high = state >> 1, state >> 1 | 4
            x0, y0 = survivors[old, low, 0] + cx[state, k], survivors[old, low, 1] + cy[state, k]
            x1, y1 = survivors[old, high, 0] + cx[state, k], survivors[old, high, 1] + cy[state, k]
            size0, size1 = np.sqrt(x0 * x0 + y0 * y0), np.sqrt(x1 * x1 + y1 * y1)
            gain0, gain1 = size0 - survivors[old, low, 2], size1 - survivors[old, high, 2]
            branches[k, 0, state], branches[k, 1, state] = gain0, gain1
            score0, score1 = survivors[old, low, 3] + gain0, survivors[old, high, 3] + gain1
            # Arithmetic in place of a branch, which noise would make unpredictable.
            pick = np.float32(score1 > score0)
            x, y = x0 + pick * (x1 - x0), y0 + pick * (y1 - y0)
            turn = sin if state & 2 else -sin
            survivors[new, state, 0], survivors[new, state, 1] = x * cos - y * turn, x * turn + y * cos
            survivors[new, state, 2] = fade * (size0 + pick * (size1 - size0))
            survivors[new, state, 3] = max(score0, score1) - level
    return waveforms, branches


@kernel
def _measure(
    samples: Iq,
    margins: Soft,
    waveforms: Iq,
    phases: Array,
    slopes: Array,
    index: float,
    memory: float,
    lead: int,
    count: int,
    bandwidth: float,
    lock_snr: float,
) -> Array:
    """The cells of the `count` symbols that follow `lead`."""
    size, total = phases.shape[1], len(margins)
    # For each symbol with its modulation removed: the phasor; the same weighted by frequency and
    # by phase within the symbol; the phase steps so far; the mean frequency; the power.
    plain, by_slope, by_phase = (
        np.empty(total, np.complex64),
        np.empty(total, np.complex64),
        np.empty(total, np.complex64),
    )
    states, steps, powers = (
        np.empty(total, np.uint8),
        np.empty(total, np.float32),
        np.empty(total, np.float32),
    )
    echoes = np.empty(total, np.complex64)  # the product with the symbol before, which is steady for a tone
    moments = np.zeros((8, 4), np.float32)
    for state in range(8):
        for i in range(size):
            moments[state, 0] += slopes[state, i] / size
            moments[state, 1] += slopes[state, i] ** 2 / size
            moments[state, 2] += phases[state, i] / size
            moments[state, 3] += phases[state, i] ** 2 / size
    unwind, height, state = 1 + 0j, 0, 1 if margins[0] > 0 else 0
    cos, sin = math.cos(np.pi * index), math.sin(np.pi * index)
    for k in range(total):
        state = (state << 1 | (margins[min(k + 1, total - 1)] > 0)) & 7
        a = b = c = echo = np.complex64(0)
        power = np.float32(0)
        for i in range(size):
            sample = samples[k * size + i]
            product = sample * waveforms[state, i]
            a += product
            b += np.complex64(complex(product.real * slopes[state, i], product.imag * slopes[state, i]))
            c += np.complex64(complex(product.real * phases[state, i], product.imag * phases[state, i]))
            power += sample.real**2 + sample.imag**2
            echo += sample * samples[max(k - 1, 0) * size + i].conjugate()
        turn = np.complex64(unwind)
        plain[k], by_slope[k], by_phase[k], powers[k] = a * turn, b * turn, c * turn, power / size
        states[k], steps[k], echoes[k] = state, height, echo
        sign = (state & 2) - 1
        unwind *= complex(cos, -sign * sin)
        height += sign
    # Exponential means from both sides, each leaving out the symbol that it is for.
    ahead, ahead_sums = np.empty(total, np.complex128), np.empty((total, 3))
    phasor, weight, frequency, phase = 0j, 0.0, 0.0, 0.0
    for k in range(total - 1, -1, -1):
        ahead[k], ahead_sums[k, 0], ahead_sums[k, 1], ahead_sums[k, 2] = phasor, weight, frequency, phase
        phasor, weight = phasor * memory + plain[k], weight * memory + 1
        frequency = frequency * memory + moments[states[k], 0]
        phase = phase * memory + steps[k] + moments[states[k], 2]
    metrics = np.zeros((count // GROUP_SYMBOLS, COLUMNS))
    phasor, weight, frequency, phase, last = 0j, 0.0, 0.0, 0.0, 0j
    gain = quadrature = power_sum = turns = timing = timing_weight = excess = excess_weight = 0.0
    changes, steady = 0, 0j
    for k in range(lead + count):
        state = states[k]
        reference = (phasor + ahead[k]).conjugate()
        reference *= 1 / math.sqrt(reference.real**2 + reference.imag**2 + 1e-60)
        if k >= lead:
            share = 1 / (weight + ahead_sums[k, 0])
            mean_slope, rise = (
                (frequency + ahead_sums[k, 1]) * share,
                steps[k] - (phase + ahead_sums[k, 2]) * share,
            )
            aligned = plain[k] * reference
            gain, quadrature, power_sum = (
                gain + aligned.real,
                quadrature + aligned.imag**2,
                power_sum + powers[k],
            )
            turns += (last * reference.conjugate()).imag
            timing -= (by_slope[k] * reference).imag - mean_slope * aligned.imag
            timing_weight += moments[state, 1] - mean_slope * (2 * moments[state, 0] - mean_slope)
            excess += (by_phase[k] * reference).imag + rise * aligned.imag
            excess_weight += moments[state, 3] + rise * (2 * moments[state, 2] + rise)
            changes, steady = changes + ((state ^ state >> 1) & 1), steady + echoes[k]
            if (k - lead) % GROUP_SYMBOLS == GROUP_SYMBOLS - 1:
                row = metrics[(k - lead) // GROUP_SYMBOLS]
                amplitude, rms = max(gain / GROUP_SYMBOLS, 0.0), math.sqrt(power_sum / GROUP_SYMBOLS) + 1e-30
                row[SIGNAL], row[NOISE] = amplitude**2, 2 * quadrature / GROUP_SYMBOLS
                score = _SCORE_PER_FIT * (amplitude / rms - math.sqrt(lock_snr / (lock_snr + bandwidth)))
                is_tone = not changes or abs(steady) > _TONE_SHARE * amplitude**2 * size * GROUP_SYMBOLS
                row[SCORE] = min(score, STEADY_SCORE) if is_tone else score
                row[CARRIER_ERROR] = turns / GROUP_SYMBOLS / (2 * np.pi)
                scale = np.pi / max(amplitude, 0.5 * rms)
                row[TIMING_ERROR], row[TIMING_WEIGHT] = (
                    timing * index * scale,
                    timing_weight * (np.pi * index) ** 2,
                )
                row[INDEX_ERROR], row[INDEX_WEIGHT] = excess * scale, excess_weight * np.pi**2
                gain = quadrature = power_sum = turns = timing = timing_weight = excess = excess_weight = 0.0
                changes, steady = 0, 0j
        last = reference
        phasor, weight = phasor * memory + plain[k], weight * memory + 1
        frequency = frequency * memory + moments[state, 0]
        phase = phase * memory + steps[k] + moments[state, 2]
    return metrics
