"""Tunes, filters and samples at any instants in one step: a polyphase interpolator."""

import math
from collections.abc import Callable

import numpy as np

from gsd.arrays import Array, Iq
from gsd.dsp.history import Source
from gsd.dsp.oscillator import shift
from gsd.jit import kernel

_PHASES_PER_SYMBOL = 512  # the timing error that is left lies 50 dB below the signal
_VECTOR = 16  # floats in the widest loop step; rows are padded to it


class Sampler:
    """`response` is the filter's impulse response over time in symbols, zero beyond `half_span`."""

    def __init__(
        self, response: Callable[[Array], Array], half_span: float, samples_per_symbol: float
    ) -> None:
        self.reach = math.ceil(half_span * samples_per_symbol)  # samples read on each side
        phases = math.ceil(_PHASES_PER_SYMBOL / samples_per_symbol)
        # An instant lies just after some sample, so the one `reach` before that is outside the span.
        self._width = -(-2 * self.reach // _VECTOR) * _VECTOR
        offsets = np.arange(1, self._width + 1) - self.reach - (np.arange(phases)[:, None] + 0.5) / phases
        time = offsets / samples_per_symbol
        self._taps = (response(time) * (np.abs(time) <= half_span) / samples_per_symbol).astype(np.float32)

    def sample(self, source: Source, first: float, step: float, count: int, carrier: float) -> Iq:
        """`count` values at `first`, `first + step`..., with `carrier` (cycles a sample) moved to zero."""
        start = math.floor(first) - self.reach
        stop = math.floor(first + step * count) - self.reach + self._width + 2
        return _interpolate(
            shift(source.read(start, stop), -carrier, 0.0), first % 1 + 1, step, count, self._taps
        )


@kernel
def _interpolate(samples: Iq, first: float, step: float, count: int, taps: Array) -> Iq:
    phases, width = taps.shape
    real, imaginary = np.empty(len(samples), np.float32), np.empty(len(samples), np.float32)
    for i in range(len(samples)):
        real[i], imaginary[i] = samples[i].real, samples[i].imag
    values = np.empty(count, np.complex64)
    for k in range(count):
        at = first + k * step
        # Unsigned indices spare the test for negative ones, which would stop vectorisation.
        whole = np.uint64(at)
        phase = np.uint64((at - whole) * phases)
        x = y = np.float32(0)
        for i in range(np.uint64(width)):
            x += taps[phase, i] * real[whole + i]
            y += taps[phase, i] * imaginary[whole + i]
        values[k] = complex(x, y)
    return values
