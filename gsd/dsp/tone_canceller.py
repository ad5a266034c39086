"""Removes steady carriers, such as a receiver's DC spike, by subtracting a copy of each.

A notch filter would ring and distort the signal beside it. Here each block's amplitude and phase
are measured and smoothed, which makes a notch a few hertz wide that vanishes with its tone.
Frequencies are in cycles a sample.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from gsd.arrays import Array, Samples
from gsd.dsp.line_estimator import GREATEST_BAUD_ERROR
from gsd.dsp.oscillator import shift
from gsd.jit import kernel

_MOST_TONES = 4
_WEAKEST_SHARE = 0.1  # of the noise in one baud of bandwidth; weaker tones do no harm
_LEAST_PROMINENCE = 3.0  # in power, over the valleys around the line
_STEADY_PARTS = 4
_GREATEST_VARIATION = 0.25  # of a steady tone's amplitude, from one part of the window to the next
# The rest are empirical. A tone is dropped when it changes by half of its amplitude, and by three deviations
# of the measurement; or when it sinks 30 dB under the measurement's noise. These three are ratios of power.
_JUMP_SHARE, _JUMP_VARIANCES, _GONE_VARIANCES = 0.25, 9, 1e-3
# A change within two deviations is mostly noise, and is followed with the least gain.
_NOISE_VARIANCES, _LEAST_GAIN = 4, 0.25
_FREQUENCY_GAIN = 0.6
# Another line is one that stands 12 times above the median of the bins around it. It shows modulation if it
# has the first share of the power at a baud or a tone spacing away, or if two have the second share.
_LINE_OVER_MEDIAN, _AROUND_BINS = 12, 12
_PARTNER_SHARE, _PREAMBLE_LINE_SHARE = 0.2, 0.01


@dataclass
class _Tone:
    frequency: float
    amplitude: complex  # at the next block's first sample


class ToneCanceller:
    """It keeps the lines of a signal with this `baud` whose FSK tones lie `spacing` apart."""

    def __init__(self, baud: float, spacing: float, *, real: bool) -> None:
        self._baud, self._spacing, self._real = baud, spacing, real
        self._tones: list[_Tone] = []

    def clear(self) -> None:
        self._tones = []

    def clean(self, block: Samples) -> Samples:
        for tone in list(self._tones):
            carrier = shift(np.ones(len(block), np.float32), tone.frequency, 0.0)
            measured = complex(np.vdot(carrier, block)) / len(block)
            # Whatever else is in the channel gives the measurement this variance.
            others = float(np.vdot(block, block).real) / len(block) - abs(measured) ** 2 * (1 + self._real)
            variance = max(others, 0.0) / (len(block) * self._baud)
            innovation = abs(measured - tone.amplitude) ** 2
            if (
                innovation > max(_JUMP_SHARE * abs(tone.amplitude) ** 2, _JUMP_VARIANCES * variance)
                or abs(tone.amplitude) ** 2 < variance * _GONE_VARIANCES
            ):
                self._tones.remove(tone)
                continue
            gain = max(1 - _NOISE_VARIANCES * variance / (innovation + 1e-30), _LEAST_GAIN)
            updated = tone.amplitude + gain * (measured - tone.amplitude)
            block = block - self._wave(carrier, updated)
            drift = cmath.phase(updated * tone.amplitude.conjugate()) / (2 * math.pi * len(block))
            tone.amplitude = updated * cmath.exp(2j * math.pi * tone.frequency * len(block))
            tone.frequency += _FREQUENCY_GAIN * drift
        return block

    def learn(self, spectra: Array, samples: Samples) -> bool:
        """Finds the strongest tone that lasted through `samples`, and removes it from them in place.

        `spectra` are those of their blocks, with zero frequency in the middle.
        """
        if len(self._tones) == _MOST_TONES:
            return False
        bins = spectra.shape[1]
        peak, prominence = _lasting_line(spectra)
        if prominence <= max(_LEAST_PROMINENCE, _WEAKEST_SHARE * self._baud * bins):
            return False
        frequency = _refine(samples, (peak - bins // 2) / bins, bins)
        carrier = shift(np.ones(len(samples), np.float32), frequency, 0.0)
        tuned = samples * carrier.conj()
        parts = tuned.reshape(_STEADY_PARTS, -1).mean(axis=1)
        amplitude = complex(parts.mean())
        if np.abs(parts - amplitude).max() >= _GREATEST_VARIATION * abs(amplitude) or self._is_modulation(
            tuned
        ):
            return False
        samples -= self._wave(carrier, amplitude)
        self._tones.append(_Tone(frequency, amplitude * cmath.exp(2j * math.pi * frequency * len(samples))))
        return True

    def _wave(self, carrier: Samples, amplitude: complex) -> Samples:
        wave = carrier * np.complex64(amplitude)
        return 2 * wave.real if self._real else wave

    def _is_modulation(self, tuned: Samples) -> bool:
        """Whether the line at zero belongs to a signal, which has several related lines.

        A preamble of repeated bytes has a line every eighth of a baud, and FSK of whole index has
        a line at each tone. Baud rates may be 3% off.
        """
        powers = np.abs(np.fft.fft(tuned * np.hanning(len(tuned)))) ** 2

        def share(frequency: float) -> float:
            place = round(frequency * len(tuned))
            slack = math.ceil(GREATEST_BAUD_ERROR * abs(place)) + 1
            around = powers.take(
                np.arange(-slack - _AROUND_BINS, slack + _AROUND_BINS + 1) + place, mode="wrap"
            )
            peak = around[_AROUND_BINS:-_AROUND_BINS].max()
            return (
                float(peak / powers[0])
                if peak > _LINE_OVER_MEDIAN * np.sort(around)[len(around) // 2]
                else 0.0
            )

        if any(share(side * gap) > _PARTNER_SHARE for side in (-1, 1) for gap in (self._baud, self._spacing)):
            return True
        others = (eighths / 8 * self._baud for eighths in range(-8, 9) if eighths)
        return sum(share(frequency) > _PREAMBLE_LINE_SHARE for frequency in others) >= 2


@kernel
def _lasting_line(spectra: Array) -> tuple[int, float]:
    """The bin that was strongest at its weakest, and how far it stands above the valleys around it."""
    blocks, bins = spectra.shape
    least, mean, peak = spectra[0].copy(), np.zeros(bins, np.float32), 0
    for block in range(blocks):
        for i in range(bins):
            least[i], mean[i] = min(least[i], spectra[block, i]), mean[i] + spectra[block, i]
    for i in range(bins):
        peak = i if least[i] > least[peak] else peak
    valley = mean[peak]
    for i in range(peak - 8, peak + 9, 2):
        valley = min(valley, mean[i & (bins - 1)])
    return peak, least[peak] * blocks / (valley + 1e-30)


def _refine(samples: Samples, frequency: float, bins: int) -> float:
    """The strongest line within a bin or so: an FFT of the decimated signal, then the phase slope."""
    stride = bins // 4
    slow = shift(samples, -frequency, 0.0).reshape(-1, stride).mean(axis=1)
    size = 8 * len(slow)
    offset = float(np.fft.fftfreq(size)[np.abs(np.fft.fft(slow, size)).argmax()])
    early, late = shift(slow, -offset, 0.0).reshape(2, -1).mean(axis=1)
    offset += cmath.phase(complex(late) * complex(early).conjugate()) / (math.pi * len(slow))
    return frequency + offset / stride
