"""Decision-directed estimators for continuous-phase FSK. They fill the detector's metrics.

With amplitude A and index h, the signal is A exp(j (θ + π h Φ(t))). Φ counts phase steps, and its slope f
is the frequency in deviations. Multiplying by the conjugate of the decided waveform leaves

    z = A exp(j (θ + π δ Φ - π h τ f))

for an index that is δ too small and a signal that is τ symbols late. A unit phasor r, from the symbols on
both sides, removes θ together with the local means of Φ and f. Then Im(z r) / A is the phase that is left.
It is linear in δ and τ, so least squares gives each. ⟨ ⟩ is a mean over the samples of one symbol, and Σ a
sum over the symbols of one group. Group n begins at symbol `lead` + 16 n.
"""

import math

import numpy as np

from gsd.arrays import Array, Iq, Soft
from gsd.jit import kernel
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
)

# The columns of a waveform's moments: ⟨f⟩, ⟨f²⟩, and the same for the phase within the symbol.
_SLOPE, _SLOPE_SQUARED, _PHASE, _PHASE_SQUARED = range(4)
_TONE_SHARE = 0.88  # a tone would otherwise pass for data at a small index; a GMSK preamble has 0.67
_SCORE_PER_FIT = 25.0  # empirical: more locks sooner, and on noise more often
_LEAST_AMPLITUDE_SHARE = 0.5  # of the RMS; it keeps an error finite where the estimate of A is near zero


@kernel
def measure_cpm(
    samples: Iq,
    margins: Soft,
    waveforms: Iq,
    phases: Array,
    slopes: Array,
    index: float,
    memory: float,
    lead: int,
    count: int,
    lock_fit: float,
) -> Array:
    """The metrics of the `count` symbols that follow `lead`. `margins` are the decisions."""
    states, steps = _decided_path(margins)
    moments = _waveform_moments(phases, slopes)
    z, z_slope, z_phase = _remove_modulation(samples, states, waveforms, phases, slopes, index)
    r, mean_slopes, rises = _local_means(z, states, steps, moments, memory)
    metrics = np.zeros((count // GROUP_SYMBOLS, COLUMNS))
    for n in range(len(metrics)):
        first = lead + n * GROUP_SYMBOLS
        amplitude, noise = _amplitude_and_noise(z, r, first)
        rms, is_tone = _rms_and_tone_test(samples, states, phases.shape[1], amplitude, first)
        score = _SCORE_PER_FIT * (amplitude / rms - lock_fit)
        metrics[n, SIGNAL], metrics[n, NOISE] = amplitude**2, noise
        metrics[n, SCORE] = min(score, STEADY_SCORE) if is_tone else score
        metrics[n, CARRIER_ERROR] = _carrier_error(r, first)
        scale = np.pi / max(amplitude, _LEAST_AMPLITUDE_SHARE * rms)
        error, weight = _timing_sums(z, z_slope, r, mean_slopes, states, moments, first)
        metrics[n, TIMING_ERROR] = error * index * scale
        metrics[n, TIMING_WEIGHT] = weight * (np.pi * index) ** 2
        error, weight = _index_sums(z, z_phase, r, rises, states, moments, first)
        metrics[n, INDEX_ERROR], metrics[n, INDEX_WEIGHT] = error * scale, weight * np.pi**2
    return metrics


@kernel
def _decided_path(margins: Soft) -> tuple[Array, Array]:
    """For each symbol, its trellis state (its bit between its neighbours') and Φ at its start."""
    total = len(margins)
    states, steps = np.empty(total, np.uint8), np.empty(total, np.float32)
    phase, state = 0, 1 if margins[0] > 0 else 0
    for k in range(total):
        state = (state << 1 | (margins[min(k + 1, total - 1)] > 0)) & 7
        states[k], steps[k] = state, phase
        phase += (state & 2) - 1
    return states, steps


@kernel
def _waveform_moments(phases: Array, slopes: Array) -> Array:
    states, size = phases.shape
    moments = np.zeros((states, 4), np.float32)
    for state in range(states):
        for i in range(size):
            moments[state, _SLOPE] += slopes[state, i] / size
            moments[state, _SLOPE_SQUARED] += slopes[state, i] ** 2 / size
            moments[state, _PHASE] += phases[state, i] / size
            moments[state, _PHASE_SQUARED] += phases[state, i] ** 2 / size
    return moments


@kernel
def _remove_modulation(
    samples: Iq, states: Array, waveforms: Iq, phases: Array, slopes: Array, index: float
) -> tuple[Iq, Iq, Iq]:
    """For each symbol: ⟨z⟩, ⟨z f⟩ and ⟨z φ⟩, where φ is the part of Φ that is made within the symbol."""
    size, total = phases.shape[1], len(states)
    z, z_slope = np.empty(total, np.complex64), np.empty(total, np.complex64)
    z_phase = np.empty(total, np.complex64)
    unwind, cos, sin = 1 + 0j, math.cos(np.pi * index), math.sin(np.pi * index)
    for k in range(total):
        state = np.int64(states[k])
        a = b = c = np.complex64(0)
        for i in range(size):
            product = samples[k * size + i] * waveforms[state, i]
            a += product
            b += np.complex64(complex(product.real * slopes[state, i], product.imag * slopes[state, i]))
            c += np.complex64(complex(product.real * phases[state, i], product.imag * phases[state, i]))
        rotation = np.complex64(unwind)
        z[k], z_slope[k], z_phase[k] = a * rotation, b * rotation, c * rotation
        unwind *= complex(cos, -sin if state & 2 else sin)
    return z, z_slope, z_phase


@kernel
def _local_means(
    z: Iq, states: Array, steps: Array, moments: Array, memory: float
) -> tuple[Array, Array, Array]:
    """For each symbol: r; the local mean of f; and its *rise*, Φ at its start less the local mean of Φ.

    A symbol d places away has the weight `memory`^(d - 1). The symbol itself is left out, so that its own
    noise does not pull r towards it.
    """
    total = len(z)
    r, weights = np.empty(total, np.complex128), np.empty(total)
    mean_slopes, rises = np.empty(total), np.empty(total)
    phasor, weight, slope, phase = 0j, 0.0, 0.0, 0.0
    for k in range(total - 1, -1, -1):  # the arrays first hold the sums over later symbols
        r[k], weights[k], mean_slopes[k], rises[k] = phasor, weight, slope, phase
        phasor, weight = phasor * memory + z[k], weight * memory + 1
        slope = slope * memory + moments[states[k], _SLOPE]
        phase = phase * memory + steps[k] + moments[states[k], _PHASE]
    phasor, weight, slope, phase = 0j, 0.0, 0.0, 0.0
    for k in range(total):
        both, share = (phasor + r[k]).conjugate(), 1 / (weight + weights[k])
        r[k] = both * (1 / math.sqrt(both.real**2 + both.imag**2 + 1e-60))
        mean_slopes[k], rises[k] = (slope + mean_slopes[k]) * share, steps[k] - (phase + rises[k]) * share
        phasor, weight = phasor * memory + z[k], weight * memory + 1
        slope = slope * memory + moments[states[k], _SLOPE]
        phase = phase * memory + steps[k] + moments[states[k], _PHASE]
    return r, mean_slopes, rises


@kernel
def _amplitude_and_noise(z: Iq, r: Array, first: int) -> tuple[float, float]:
    """A is the mean of Re(⟨z⟩ r). The imaginary part holds half of the noise: N = 2 mean(Im(⟨z⟩ r)²)."""
    in_phase = quadrature = 0.0
    for k in range(first, first + GROUP_SYMBOLS):
        aligned = z[k] * r[k]
        in_phase, quadrature = in_phase + aligned.real, quadrature + aligned.imag**2
    return max(in_phase / GROUP_SYMBOLS, 0.0), 2 * quadrature / GROUP_SYMBOLS


@kernel
def _rms_and_tone_test(
    samples: Iq, states: Array, size: int, amplitude: float, first: int
) -> tuple[float, bool]:
    """The RMS of a group's samples x, and whether they may be a mere tone.

    They may if no bit changes, or if the autocorrelation at one symbol, |mean(x(t) x*(t - 1))|, is near A².
    """
    power, correlation, changes = 0.0, 0j, 0
    for k in range(first, first + GROUP_SYMBOLS):
        energy, product = np.float32(0), np.complex64(0)
        for i in range(size):
            sample = samples[k * size + i]
            energy += sample.real**2 + sample.imag**2
            product += sample * samples[(k - 1) * size + i].conjugate()
        power, correlation = power + float(np.float32(energy / size)), correlation + complex(product)
        changes += (states[k] ^ states[k] >> 1) & 1
    is_tone = not changes or abs(correlation) > _TONE_SHARE * amplitude**2 * size * GROUP_SYMBOLS
    return math.sqrt(power / GROUP_SYMBOLS) + 1e-30, is_tone


@kernel
def _carrier_error(r: Array, first: int) -> float:
    """The mean advance of θ in cycles a symbol: mean(Im(r[k - 1] r*[k])) / 2π, as sin x ≈ x."""
    total = 0.0
    for k in range(first, first + GROUP_SYMBOLS):
        total += (r[k - 1] * r[k].conjugate()).imag
    return total / GROUP_SYMBOLS / (2 * np.pi)


@kernel
def _timing_sums(
    z: Iq, z_slope: Iq, r: Array, mean_slopes: Array, states: Array, moments: Array, first: int
) -> tuple[float, float]:
    """Least squares on g = f - its local mean: -Σ ⟨g Im(z r)⟩ and Σ ⟨g²⟩. Their ratio is A π h τ."""
    error = weight = 0.0
    for k in range(first, first + GROUP_SYMBOLS):
        mean, state = mean_slopes[k], states[k]
        error -= (z_slope[k] * r[k]).imag - mean * (z[k] * r[k]).imag
        weight += moments[state, _SLOPE_SQUARED] - mean * (2 * moments[state, _SLOPE] - mean)
    return error, weight


@kernel
def _index_sums(
    z: Iq, z_phase: Iq, r: Array, rises: Array, states: Array, moments: Array, first: int
) -> tuple[float, float]:
    """Least squares on g = Φ - its local mean: Σ ⟨g Im(z r)⟩ and Σ ⟨g²⟩. Their ratio is A π δ."""
    error = weight = 0.0
    for k in range(first, first + GROUP_SYMBOLS):
        rise, state = rises[k], states[k]
        error += (z_phase[k] * r[k]).imag + rise * (z[k] * r[k]).imag
        weight += moments[state, _PHASE_SQUARED] + rise * (2 * moments[state, _PHASE] + rise)
    return error, weight
