"""The RSSI gate: it says where in the channel, and since when, there is more power than noise.

Each block leaves its spectrum behind. A window of blocks is averaged and slid under a bump as
wide as the signal, which is the in-channel power at every carrier at once. The noise floor comes
from the quiet parts of the same spectrum and not from the past, so a long transmission is never
learnt as noise and a recording may start in the middle of one.
"""

import math
from dataclasses import dataclass

import numpy as np

from gsd.arrays import Array, Samples
from gsd.jit import kernel

_THRESHOLD_SIGMAS = 5.5  # noise opens the gate for about one window in several thousand
_FLOOR_GROUPS, _QUIET_GROUPS = 16, 5
_WINDOW_EFFICIENCY = 2 / 3  # independent bins for each bin, under a sine window


@dataclass(frozen=True)
class EnergyDetection:
    """Power above the noise. Frequencies are in cycles a sample."""

    carrier: float
    start: int  # the sample at which it appeared, or the window began
    stop: int
    power: float
    floor: float  # noise power for each unit of frequency
    centroid: float  # of all that stands clear of the noise near it
    spread: float  # the same power's RMS width, which for FSK is the deviation
    line: float  # the strongest
    line_share: float  # of its power

    def snr(self, samples_per_symbol: float) -> float:
        """Roughly Es/N0."""
        return self.power / self.floor * samples_per_symbol


class EnergyDetector:
    """Carriers from `lowest` to `highest` are searched for a signal `width` wide, all in cycles a sample.

    `reach` is how far from its carrier a signal of unknown width may extend.
    """

    def __init__(
        self,
        block: int,
        bins: int,
        blocks_kept: int,
        *,
        lowest: float,
        highest: float,
        width: float,
        reach: float,
    ) -> None:
        self._block, self.bins = block, bins
        window = np.sin(np.pi * (np.arange(bins) + 0.5) / bins)
        # Alternating signs put zero frequency in the middle; the scale makes a spectrum a density.
        window *= (-1) ** np.arange(bins) * bins / np.sqrt(np.sum(window**2) * block / bins)
        self._window = np.tile(window, block // bins).astype(np.float32)
        half = min(max(math.ceil(width * bins * 0.75), 2), bins // 2)
        template = np.cos(np.pi / 2 * np.arange(1 - half, half) / half) ** 2
        self._template = (template / template.sum()).astype(np.float32)
        self._range = (max(self._bin(lowest) - 1, 1), min(self._bin(highest) + 1, bins - 2))
        self._reach = min(math.ceil(reach * bins), bins // 2 - 1)
        self._spectra = np.zeros((blocks_kept, bins), np.float32)
        self._scratch: Array = np.empty((block // bins, bins), np.complex64)
        self._blocks = 0
        self.floor = 0.0  # of the last window looked at

    def clear(self) -> None:
        self._blocks = 0

    def rewind(self, blocks: int) -> None:
        """Takes back the last blocks, so that they can be added again."""
        self._blocks -= blocks

    def add(self, samples: Samples) -> None:
        _apply_window(samples, self._window, self._scratch.reshape(-1))
        # Only with a norm does NumPy stay in single precision, which takes half the time.
        np.fft.fft(self._scratch, norm="forward", out=self._scratch)
        _sum_powers(self._scratch, self._spectra[self._blocks % len(self._spectra)])
        self._blocks += 1

    def detect(self, start: int, stop: int) -> list[EnergyDetection]:
        """The two strongest signals, at most, in the blocks that begin from sample `start` until `stop`."""
        first = max(-(-start // self._block), self._blocks - len(self._spectra), 0)
        last = min(-(-stop // self._block), self._blocks)
        if last <= first:
            return []
        averages = (last - first) * self._block / self.bins * _WINDOW_EFFICIENCY
        self.floor, rows = _detect(
            self._spectra, first, last, averages, self._template, *self._range, self._reach
        )
        return [
            EnergyDetection(carrier, int(on) * self._block, int(off) * self._block, power, self.floor, *shape)
            for carrier, on, off, power, *shape in rows.tolist()
        ]

    def covers(self, carrier: float) -> bool:
        """Whether a carrier lies in the range searched, or within a bin or two of it."""
        return self._range[0] - 1 <= self._bin(carrier) <= self._range[1] + 1

    def recent(self, blocks: int) -> Array:
        """The spectra of up to so many blocks, oldest first."""
        first = max(self._blocks - min(blocks, len(self._spectra)), 0)
        spectra: Array = self._spectra.take(np.arange(first, self._blocks), axis=0, mode="wrap")
        return spectra

    def quiet_density(self, carrier: float) -> float:
        """The noise density around a carrier in the quietest moments that are remembered."""
        held = self._spectra[: min(self._blocks, len(self._spectra))]
        sigma = math.sqrt(
            float(self._template @ self._template) * self.bins / self._block / _WINDOW_EFFICIENCY
        )
        return _quiet_level(held, self._template, self._bin(carrier), sigma)

    def _bin(self, frequency: float) -> int:
        return round(frequency * self.bins) + self.bins // 2


@kernel
def _apply_window(samples: Samples, window: Array, product: Array) -> None:
    for i in range(len(samples)):
        product[i] = complex(samples[i].real * window[i], samples[i].imag * window[i])


@kernel
def _sum_powers(transforms: Array, powers: Array) -> None:
    powers[:] = 0
    for row in range(len(transforms)):
        for i in range(len(powers)):
            powers[i] += transforms[row, i].real ** 2 + transforms[row, i].imag ** 2


@kernel
def _band_level(spectrum: Array, template: Array, centre: int) -> float:
    first, total = centre - len(template) // 2, np.float32(0)
    if first >= 0 and first + len(template) <= len(spectrum):
        part = spectrum[first : first + len(template)]
        for i in range(len(template)):
            total += template[i] * part[i]
    else:
        for i in range(len(template)):
            total += template[i] * spectrum[(first + i) & (len(spectrum) - 1)]
    return float(total)


@kernel
def _noise_floor(spectrum: Array, averages: float) -> float:
    """The mean of the quietest groups of bins, less the bias of having picked them."""
    size = len(spectrum) * 7 // 8 // _FLOOR_GROUPS  # the edges of the band are a filter's slopes
    edge, groups = (len(spectrum) - size * _FLOOR_GROUPS) // 2, np.zeros(_FLOOR_GROUPS)
    for group in range(_FLOOR_GROUPS):
        for i in range(size):
            groups[group] += spectrum[edge + group * size + i]
    total = 0.0
    for _ in range(_QUIET_GROUPS):
        quietest = 0
        for group in range(_FLOOR_GROUPS):
            quietest = group if groups[group] < groups[quietest] else quietest
        total += groups[quietest]
        groups[quietest] = np.inf
    # The lowest 5 of 16 normal values average 1.07 deviations below the mean.
    return total / _QUIET_GROUPS / size * math.exp(1.07 / math.sqrt(size * averages)) + 1e-30


@kernel
def _shape(spectrum: Array, centre: int, reach: int, threshold: float) -> tuple[float, float, float, float]:
    """Of what exceeds `threshold` near `centre`: centroid, RMS width, the strongest line and its share."""
    total = moment = square = line = place = before = earlier = 1e-30
    for offset in range(-reach, reach + 1):
        excess = max(spectrum[(centre + offset) & (len(spectrum) - 1)] - threshold, 0.0)
        total, moment, square = total + excess, moment + excess * offset, square + excess * offset**2
        if excess + before + earlier > line:
            line = excess + before + earlier
            place = centre + offset - 1 + (excess - earlier) / line
        earlier, before = before, excess
    mean = moment / total
    return centre + mean, math.sqrt(max(square / total - mean**2, 0.0)), place, line / total


@kernel
def _two_peaks(levels: Array, threshold: float, prominence: float) -> tuple[int, int]:
    """The highest local maximum above `threshold`, and the highest with a valley between them; 0 for none.

    The slope up to a neighbour outside the range has no summit, and so counts for nothing.
    """
    first = second = 0
    for n in range(1, len(levels) - 1):
        if levels[n - 1] < levels[n] >= levels[n + 1] and levels[n] > threshold:
            first = n if not first or levels[n] > levels[first] else first
    for direction in (-1, 1):
        valley, n = levels[first], first + direction
        while first and 0 < n < len(levels) - 1:
            valley = min(valley, levels[n])
            is_peak = levels[n - 1] < levels[n] >= levels[n + 1]
            if is_peak and levels[n] > max(threshold, prominence * valley, levels[second] if second else 0):
                second = n
            n += direction
    return first, second


@kernel
def _detect(
    spectra: Array, first: int, last: int, averages: float, template: Array, low: int, high: int, reach: int
) -> tuple[float, Array]:
    kept, bins = spectra.shape
    spectrum = np.zeros(bins, np.float32)
    for block in range(first, last):
        for i in range(bins):
            spectrum[i] += spectra[block % kept, i] / np.float32(last - first)
    floor, energy, rows = _noise_floor(spectrum, averages), 0.0, np.empty((2, 8))
    for weight in template:
        energy += weight * weight
    sigma = math.sqrt((energy + _FLOOR_GROUPS / _QUIET_GROUPS / bins / 2) / averages)
    # A cube root makes the skewed sum of powers nearly normal (Wilson and Hilferty).
    threshold = floor * (1 + _THRESHOLD_SIGMAS * sigma / 3) ** 3
    stride = max(len(template) // 16, 1)
    levels = np.empty((high - low) // stride + 5)
    for n in range(len(levels)):
        levels[n] = _band_level(spectrum, template, low + (n - 2) * stride)
    places = _two_peaks(levels, threshold, 1 + _THRESHOLD_SIGMAS * sigma)
    for found, place in enumerate(places):
        if not place:
            return floor, rows[:found]
        peak, left, level, right = (
            low + (place - 2) * stride,
            levels[place - 1],
            levels[place],
            levels[place + 1],
        )
        vertex = (right - left) / (2 * max(2 * level - left - right, 1e-30))
        on, off, present = first, last, floor + 0.3 * (level - floor)
        while on < last - 1 and _band_level(spectra[on % kept], template, peak) < present:
            on += 1
        while off > on + 1 and _band_level(spectra[(off - 1) % kept], template, peak) < present:
            off -= 1
        clear = floor * (1 + 3 / math.sqrt(averages) + 2 / averages)
        centroid, spread, line, line_share = _shape(spectrum, peak, reach, max(clear, 0.01 * level))
        power = (level - floor) * (len(template) + 1) / 2 / bins * (last - first) / (off - on)
        row = rows[found]
        row[0] = (peak + stride * min(max(vertex, -1.0), 1.0)) / bins - 0.5
        row[1], row[2], row[3] = on, off, power
        row[4], row[5], row[6], row[7] = centroid / bins - 0.5, spread / bins, line / bins - 0.5, line_share
    return floor, rows


@kernel
def _quiet_level(spectra: Array, template: Array, centre: int, sigma: float) -> float:
    levels, lowest, second = np.empty(len(spectra)), np.inf, np.inf
    for i in range(len(spectra)):
        levels[i] = _band_level(spectra[i], template, centre)
        lowest, second = min(lowest, levels[i]), min(second, max(lowest, levels[i]))
    # The very lowest may be a block padded with silence. The rest scatter around the noise level.
    level = second
    for _ in range(4):
        total, count = 0.0, 0
        for value in levels:
            if second <= value <= level * (1 + 2.5 * sigma):
                total, count = total + value, count + 1
        level = total / max(count, 1)
    return level
