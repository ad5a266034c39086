"""Removes pulses, as from radars and power lines, at the radio's rate, before a filter smears them.

A *pulse* is a span that is much louder than what came before it, and that soon ends.
A radar's chirp or a pulse of carrier is fitted and subtracted, which leaves the signal under it. Any other
pulse that is too short to be a frame is set to zero. The detectors correlate, so zeros give soft bits of
zero, which the deframers take as erasures.

Zeros would also cut a strong neighbour, and spread it over the band. And a narrow pulse far from a channel
does that channel no harm. So a pulse is changed only if the spectrum around it shows that this helps.
"""

import cmath
import math

import numpy as np

from gsd.arrays import Array, Iq, Samples
from gsd.dsp.polynomial_fit import subtract_polynomial
from gsd.jit import kernel

_LONGEST_BLANK_SYMBOLS = 48  # no frame is so short
_LONGEST_PULSE_SYMBOLS = 170  # a frame may be shorter, but it fits no chirp
_LONGEST_PULSE_S = 0.017  # the early-warning radars in the 70 cm band send up to 16 ms
_CELL_SAMPLES, _CELL_S = 8, 10e-6  # power is measured in cells of at least this length
_BACKGROUND_CELLS = 48  # the time constant of the background's power
# In times the background's power. A cell of white noise reaches the first once in 200 million.
_START_RATIO, _END_RATIO = 4.5, 2.5
_EDGE_RATIO = 3.0  # a sample above it more likely belongs to a pulse than to the background
_BODY_SHARE = 0.25  # of a pulse's power. The weaker samples at its ends are zeroed, as they would spoil a fit
_SPIKE_RATIO = 12.0  # a sample that is still so loud after a subtraction is an edge that did not fit
_LOUDEST_POWER = 1e12  # beyond this a sample is damage
_SHORTEST_CHIRP_SAMPLES = 24
# A pulse that hardly sweeps must be this loud. A weaker one may be a long carrier that beats with a signal.
_LEAST_TIME_BANDWIDTH, _TONE_RATIO = 3.0, 16.0
_ENVELOPE_TERMS = 10  # of the polynomial for a chirp's envelope, which the radio's filter has shaped
_TERM_RATIO = 12.0  # a term with less energy, in samples of background, holds more signal than pulse
_WINDOW, _BINS = 64, 32  # of the spectra that judge a change
# Mean natural logarithms of a ratio of spectra: the least gain from zeroing a short pulse and a long one, and
# the most loss from a subtraction. A long pulse is compared with other samples, so its ratio varies by 0.4.
_SHORT_LOG_RATIO, _LONG_LOG_RATIO, _HARMFUL_LOG_RATIO = 1.0, 2.0, 0.3


class PulseBlanker:
    """`baud` is that of the fastest link in the stream. How the input is cut does not matter."""

    def __init__(self, sample_rate: float, baud: float) -> None:
        self._cell = max(_CELL_SAMPLES, round(_CELL_S * sample_rate))
        self._longest = round(min(_LONGEST_PULSE_SYMBOLS / baud, _LONGEST_PULSE_S) * sample_rate)
        self._longest_blank = round(_LONGEST_BLANK_SYMBOLS / baud * sample_rate)
        self._context = _WINDOW + 2 * self._cell
        self.pulses = self.pulse_samples = 0
        self._start()

    def _start(self) -> None:
        self._held: Iq = np.zeros(self._context, np.complex64)  # the context, then what is not yet passed on
        self._scanned = self._context
        self._background = 0.0

    def feed(self, samples: Samples) -> Iq:
        """The samples that are settled. It holds back about 50, and all of a pulse that has not ended."""
        stream = np.concatenate((self._held, samples), dtype=np.complex64)
        scanned, self._background, pulses, pulse_samples = _remove_pulses(
            stream, self._scanned, self._background, self._cell, self._longest, self._longest_blank
        )
        self.pulses += pulses
        self.pulse_samples += pulse_samples
        settled = max(scanned - self._cell, self._context)  # a pulse may begin in the cell before a loud one
        self._held = stream[settled - self._context :].copy()
        self._scanned = scanned - settled + self._context
        return stream[self._context : settled]

    def flush(self) -> Iq:
        """What is held back. The stream then starts afresh."""
        rest = self._held[self._context :]
        self._start()
        return np.where(np.abs(rest) <= math.sqrt(_LOUDEST_POWER), rest, np.complex64(0))


@kernel
def _remove_pulses(
    stream: Iq, at: int, background: float, cell: int, longest: int, longest_blank: int
) -> tuple[int, float, int, int]:
    """Works in place. Returns where to go on, the background there, and the count of pulses and samples."""
    pulses = pulse_samples = 0
    last = len(stream) - cell - _WINDOW // 2
    while at <= last:
        power = _cell_power(stream[at : at + cell])
        if power <= _START_RATIO * background:
            at, background = at + cell, background + (power - background) / _BACKGROUND_CELLS
            continue
        stop, total = at, 0.0
        while power > _END_RATIO * background and stop - at <= longest:
            stop, total = stop + cell, total + power
            if stop > last:
                return at, background, pulses, pulse_samples
            power = _cell_power(stream[stop : stop + cell])
        power = total * cell / (stop - at)
        if stop - at > longest:  # a signal has begun, and may have pulses on it
            at, background = at + cell, power
            continue
        removed = _remove_pulse(stream, at - cell, stop + cell, power, background, longest_blank)
        pulses, pulse_samples = pulses + (removed > 0), pulse_samples + removed
        if removed == 0 and stop - at <= longest_blank:  # a peak of the background, so a part of its mean
            background += (power - background) / _BACKGROUND_CELLS
        at = stop
    return at, background, pulses, pulse_samples


@kernel
def _cell_power(samples: Iq) -> float:
    """The mean power. A cell that holds NaN, infinity or an absurd value becomes zeros."""
    total = np.float32(0)
    for i in range(len(samples)):
        total += samples[i].real ** 2 + samples[i].imag ** 2
    if total <= _LOUDEST_POWER:
        return float(total) / len(samples)
    for i in range(len(samples)):
        samples[i] = 0
    return 0.0


@kernel
def _edges(stream: Iq, first: int, last: int, level: float) -> tuple[int, int]:
    """The run of samples with the greatest sum of power above `level` (Kadane's algorithm)."""
    best = running = 0.0
    start = stop = begun = first
    for i in range(first, last):
        running += stream[i].real ** 2 + stream[i].imag ** 2 - level
        if running <= 0:
            running, begun = 0.0, i + 1
        elif running > best:
            best, start, stop = running, begun, i + 1
    return start, stop


@kernel
def _remove_pulse(stream: Iq, first: int, last: int, power: float, background: float, longest: int) -> int:
    """The pulse lies between `first` and `last`. Returns its length if it was subtracted or zeroed, or 0."""
    start, stop = _edges(stream, first, last, _EDGE_RATIO * background)
    body_start, body_stop = _edges(stream, start, stop, max(_BODY_SHARE * power, _EDGE_RATIO * background))
    count, pulse, body = stop - start, stream[start:stop], stream[body_start:body_stop]
    middle = start + count // 2 if count <= _WINDOW // 2 else start
    after = stream[middle - _WINDOW // 2 : middle + _WINDOW // 2]
    before, untouched = after.copy(), pulse.copy()
    fits = _subtract_chirp(body, power, background)
    for i in range(start, stop):
        if not fits or i < body_start or i >= body_stop:
            stream[i] = 0
    least = -_HARMFUL_LOG_RATIO if fits else _SHORT_LOG_RATIO - math.log(_kept_share(count))
    if not fits and count > _WINDOW // 2:
        # Zeros would fill the window, so the pulse's middle is compared with what came before it.
        size, least = min(count, _WINDOW), _LONG_LOG_RATIO
        before, after = untouched[(count - size) // 2 : (count + size) // 2], stream[start - size : start]
    if _log_ratio(before, after) > least and (fits or count <= longest):
        return count
    for i in range(count):
        pulse[i] = untouched[i]
    return 0


@kernel
def _kept_share(zeros: int) -> float:
    """Of the noise under the window, when so many samples in its middle are zeroed. That much is no gain."""
    kept, total = 1e-30, 0.0
    for i in range(_WINDOW):
        weight = math.sin(np.pi * (i + 0.5) / _WINDOW) ** 8
        kept, total = kept + weight * (abs(2 * i + 1 - _WINDOW) > zeros), total + weight
    return kept / total


@kernel
def _log_ratio(first: Iq, second: Iq) -> float:
    """The mean over the band of log(first's spectrum / second's), under a squared Hann window."""
    sums = np.zeros((2, _BINS), np.complex128)
    for i in range(len(first)):
        phasor = complex(math.sin(np.pi * (i + 0.5) / len(first)) ** 4)
        step = cmath.exp(-2j * np.pi * i / _BINS)
        for k in range(_BINS):
            sums[0, k] += first[i] * phasor
            sums[1, k] += second[i] * phasor
            phasor *= step
    total = 0.0
    for k in range(_BINS):
        total += 2 * math.log((abs(sums[0, k]) + 1e-30) / (abs(sums[1, k]) + 1e-30))
    return total / _BINS


@kernel
def _subtract_chirp(pulse: Iq, pulse_power: float, background: float) -> bool:
    """Fits p(n) exp(j (ω n + k n² / 2)) and subtracts it. Returns whether that left only the background.

    x[n + m] x*[n] is a tone at k m, which gives k. Without its sweep the pulse is a tone at ω. The envelope p
    is a sum of orthogonal (Gram) polynomials, which also take up small errors in ω and k.
    """
    count, lag = len(pulse), len(pulse) // 3
    if count < _SHORTEST_CHIRP_SAMPLES:
        return False
    work = np.empty(count, np.complex128)
    for i in range(count - lag):
        work[i] = pulse[i + lag] * pulse[i].conjugate()
    sweep, chirp = _frequency(work[: count - lag]) / lag, np.empty(count, np.complex128)
    if abs(sweep) * count**2 < 2 * np.pi * _LEAST_TIME_BANDWIDTH and pulse_power < _TONE_RATIO * background:
        return False
    for i in range(count):
        chirp[i] = cmath.exp(0.5j * sweep * i * i)
        work[i] = pulse[i] * chirp[i].conjugate()
    frequency = _frequency(work)
    for i in range(count):
        tone = cmath.exp(1j * frequency * i)
        chirp[i], work[i] = chirp[i] * tone, work[i] * tone.conjugate()
    subtract_polynomial(work, _ENVELOPE_TERMS, _TERM_RATIO * background)
    left = 0.0
    for i in range(count):
        power = work[i].real ** 2 + work[i].imag ** 2
        pulse[i] = 0j if power > _SPIKE_RATIO * background else work[i] * chirp[i]
        left += min(power, _SPIKE_RATIO * background)
    return left < _END_RATIO * background * count


@kernel
def _frequency(tone: Array) -> float:
    """In radians a sample, from the autocorrelation at ever longer lags, each of which refines the last."""
    frequency, lag = 0.0, 1
    while 3 * lag <= 2 * len(tone):
        total = 0j
        for i in range(len(tone) - lag):
            total += tone[i + lag] * tone[i].conjugate()
        frequency += cmath.phase(total * cmath.exp(-1j * frequency * lag)) / lag
        lag *= 2
    return frequency
