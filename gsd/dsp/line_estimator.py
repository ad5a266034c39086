"""Estimators that look for one spectral line: a symbol clock, or a power of a carrier."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from gsd.arrays import Array
from gsd.jit import kernel

GREATEST_BAUD_ERROR = 0.03
_PADDING = 4  # FFT points for each input point, so that a parabola fits the peak
# In units of the noise in one bin. Noise exceeds the expected line by so much once in 100 searches.
_SIGNIFICANT_EXCESS = 8.0
_STRIDE_SYMBOLS = 4


@dataclass(frozen=True)
class SpectralLine:
    frequency: float  # cycles for each input point
    turns: float  # phase at the middle of the input
    strength: float  # power over that of the noise in one bin


def strongest_line(points: Array, reach: float, *, preferred: float | None = None) -> SpectralLine:
    """The strongest line within `reach` of zero, unless `preferred` explains the input about as well."""
    size = 1 << (_PADDING * len(points) - 1).bit_length()
    frequency, peak, noise = _peak(np.fft.fft(points, size), reach)
    value = _at_frequency(points, frequency)
    if preferred is not None:
        expected = _at_frequency(points, preferred)
        if peak - abs(expected) ** 2 < _SIGNIFICANT_EXCESS * noise:
            frequency, value = preferred, expected
    return SpectralLine(frequency, cmath.phase(value) / (2 * math.pi), abs(value) ** 2 / noise)


@dataclass(frozen=True)
class SymbolClock:
    """In symbols of the rate at which the envelope was sampled."""

    centre: float  # of some symbol near the middle, from the first sample
    period: float
    strength: float
    measured_rate: bool  # False where the expected rate fitted well enough

    def delayed(self, symbols: float) -> "SymbolClock":
        return SymbolClock(self.centre + symbols, self.period, self.strength, self.measured_rate)


def symbol_clock(envelope: Array, samples_per_symbol: int) -> SymbolClock:
    """From an envelope that peaks at each symbol's centre (Oerder and Meyr, with a search for the rate)."""
    points = _clock_points(envelope, samples_per_symbol)
    line = strongest_line(points, GREATEST_BAUD_ERROR * _STRIDE_SYMBOLS, preferred=0.0)
    period = 1 / (1 + line.frequency / _STRIDE_SYMBOLS)
    middle = len(points) * _STRIDE_SYMBOLS / 2
    return SymbolClock(middle - line.turns * period, period, line.strength, line.frequency != 0)


@kernel
def _clock_points(envelope: Array, samples_per_symbol: int) -> Array:
    """The envelope's component at the symbol rate, summed over a few symbols at a time."""
    tone = np.empty(samples_per_symbol, np.complex64)
    for i in range(samples_per_symbol):
        tone[i] = np.exp(-2j * np.pi * i / samples_per_symbol)
    points = np.zeros(len(envelope) // samples_per_symbol // _STRIDE_SYMBOLS, np.complex128)
    for symbol in range(len(points) * _STRIDE_SYMBOLS):
        for i in range(samples_per_symbol):
            points[symbol // _STRIDE_SYMBOLS] += tone[i] * envelope[symbol * samples_per_symbol + i]
    return points


@kernel
def _peak(transform: Array, reach: float) -> tuple[float, float, float]:
    """The peak's frequency and power, and the mean power of a bin without the line."""
    size = len(transform)
    powers, best = np.empty(size), 0
    for i in range(size):
        powers[i] = transform[i].real ** 2 + transform[i].imag ** 2
    most = min(int(reach * size) + 1, size // 2 - 1)
    for i in range(-most, most + 1):
        best = i if powers[i] > powers[best] else best
    # The mean magnitude is less moved than the mean power by the line itself and its sidelobes.
    magnitude = 0.0
    for i in range(size):
        magnitude += math.sqrt(powers[i])
    left, peak, right = powers[best - 1], powers[best], powers[best + 1]
    vertex = (right - left) / (2 * max(2 * peak - left - right, 1e-300))
    return (best + min(max(vertex, -0.5), 0.5)) / size, peak, (magnitude / size) ** 2 * 4 / np.pi + 1e-300


@kernel
def _at_frequency(points: Array, frequency: float) -> complex:
    step, phasor = np.exp(-2j * np.pi * frequency), np.exp(1j * np.pi * frequency * (len(points) - 1))
    total = 0j
    for point in points:
        total += point * phasor
        phasor *= step
    return total
