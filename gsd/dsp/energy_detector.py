"""Energy detection: where in the channel, and since when, there is more power than noise.

The spectrum of each block is kept. Those of a window of blocks are averaged, and correlated with a
*template* as wide as the signal. That gives the power in the signal's band for every carrier at once.
The noise floor comes from the quiet parts of the same spectrum and not from the past. So a long
transmission is never taken for noise, and a recording may start in the middle of one.
"""

import math
from dataclasses import dataclass

import numpy as np

from gsd.arrays import Array, Samples
from gsd.dsp.spectrum_estimators import find_signals, quiet_level
from gsd.jit import kernel

# The template is a Hann window with this half-length, in signal widths. So its equivalent width is 3/4 of the
# signal's, whose edges hold little power.
_TEMPLATE_HALF_WIDTHS = 0.75
_WINDOW_EFFICIENCY = 2 / 3  # independent bins for each bin, under a sine window


@dataclass(frozen=True)
class EnergyDetection:
    """Power above the noise. Frequencies are in cycles a sample."""

    carrier: float
    start: int  # the sample at which it appeared, or the window began
    stop: int
    power: float
    floor: float  # noise power for each unit of frequency
    centroid: float  # of the power that is well above the noise, near the carrier
    spread: float  # the same power's RMS width, which for FSK is the deviation
    line: float  # the frequency of the strongest spectral line
    line_share: float  # the share of the power that is in that line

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
        half = min(max(math.ceil(width * bins * _TEMPLATE_HALF_WIDTHS), 2), bins // 2)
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
        self.floor, rows = find_signals(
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
        return quiet_level(held, self._template, self._bin(carrier), sigma)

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
