"""Judges a clock line by its eye: samples the symbols, and measures how well they fall on their values."""

import math
from dataclasses import dataclass

import numpy as np

from gsd.arrays import Array
from gsd.identify.clock_lines import OVERSAMPLING, WINDOW_SYMBOLS, ClockLine, timing_wave, turns

_MOST_WINDOWS = 12
_PADDING = 16  # of the transform that places a line between its bins
_PHASE_RUN_SYMBOLS = 24  # short, to follow a drifting carrier
_BASELINE_SYMBOLS = 48
# mean(|x|)² / var(|x|) is 1.75 for Gaussian noise. Distortion hides what lies above the limit.
_NOISE_OPENING, _WIDEST_OPENING = 1.75, 40.0
# The M-th power of PSK is one line. It holds at least this share of the amplitude, and FSK's two lines less.
_LEAST_LINE_SHARE = {2: 0.45, 4: 0.3, 8: 0.25}
# From the middle of the spectrum. MSK is also BPSK, on a carrier that lies a quarter of the baud rate away.
_FARTHEST_CARRIER_BAUD = 0.15


@dataclass(frozen=True)
class Eye:
    baud: float
    opening: float  # from 0 for noise to 1; a pattern that repeats, such as a preamble, has none either
    order: int = 2  # of PSK
    carrier_hz: float = 0.0  # for levels: their middle
    deviation_hz: float = 0.0  # for levels: half of their distance


def measure_eye(line: ClockLine) -> Eye:
    """The median of the better half of its windows."""
    windows = line.windows
    starts = np.array(line.starts[:: math.ceil(len(line.starts) / _MOST_WINDOWS)])
    spectra = windows.spectra(starts)
    if line.keying == "level":
        signals, centres_hz = windows.levels(spectra, with_baseline=True), np.zeros(len(starts))
        waves = timing_wave(line.keying, windows.levels(spectra))
    else:
        signals, centres_hz = windows.carriers(spectra)
        waves = timing_wave(line.keying, signals)
    rate, eyes = windows.bin_hz * WINDOW_SYMBOLS * OVERSAMPLING, []
    values = turns(signals) * rate if line.keying == "frequency" else signals
    for row, wave, centre_hz in zip(values, waves, centres_hz, strict=True):
        cycles, centres = _symbol_centres(wave, line.baud / rate)
        symbols, baud = np.interp(centres, np.arange(len(row)), row), cycles * rate
        is_psk = line.keying == "phase"
        eyes.append(_of_phases(symbols, baud, centre_hz) if is_psk else _of_levels(symbols, baud, centre_hz))
    eyes = sorted(eyes, key=lambda eye: -eye.opening)[: (len(eyes) + 1) // 2]
    baud, opening, carrier_hz, deviation_hz = np.median(
        [(eye.baud, eye.opening, eye.carrier_hz, eye.deviation_hz) for eye in eyes], axis=0
    ).tolist()
    return Eye(baud, opening, eyes[0].order, carrier_hz, deviation_hz)


def _symbol_centres(wave: Array, cycles: float) -> tuple[float, Array]:
    """The exact frequency of the line near `cycles` a sample, and the places of its peaks."""
    size = _PADDING * len(wave)
    first = round(cycles * size) - 2 * _PADDING
    near = np.fft.rfft(wave - wave.mean(), size)[first : first + 4 * _PADDING]
    top = int(np.abs(near).argmax())
    cycles = (first + top) / size
    return cycles, np.arange(-np.angle(near[top]) / (2 * np.pi) % 1 / cycles, len(wave) - 1, 1 / cycles)


def _of_levels(symbols: Array, baud: float, centre_hz: float) -> Eye:
    middle = np.mean(np.percentile(symbols, (10, 90)))
    size = np.abs(symbols - middle).mean()
    # Decision feedback follows the baseline, which a coupling capacitor moves.
    levels = symbols - _running_mean(symbols - size * np.sign(symbols - middle), _BASELINE_SYMBOLS)
    bits = levels > 0
    # Only a symbol between two of its kind reaches the full deviation.
    steady = (bits == np.roll(bits, 1)) & (bits == np.roll(bits, -1))
    if not (steady & bits).any() or not (steady & ~bits).any():
        return Eye(baud, 0.0, 2, centre_hz + middle, size)
    low, high = np.median(symbols[steady & ~bits]), np.median(symbols[steady & bits])
    return Eye(baud, _opening(levels) * _randomness(bits), 2, centre_hz + (low + high) / 2, (high - low) / 2)


def _of_phases(symbols: Array, baud: float, centre_hz: float) -> Eye:
    """Viterbi and Viterbi's carrier estimate, for the lowest order whose power shows a line."""
    for order, least_share in _LEAST_LINE_SHARE.items():
        raised = np.abs(symbols) * np.exp(1j * order * np.angle(symbols))
        spectrum = np.abs(np.fft.fft(raised, 4 * len(raised)))
        cycles = np.fft.fftfreq(len(spectrum))[spectrum.argmax()]
        drift = np.exp(2j * np.pi * cycles * np.arange(len(symbols)))
        reference = _running_mean(raised / drift, _PHASE_RUN_SYMBOLS * order // 2)
        if np.abs(reference).mean() < least_share * np.abs(symbols).mean():
            continue
        if abs(cycles) / order > _FARTHEST_CARRIER_BAUD:
            break
        turned = symbols * np.exp(-1j * np.unwrap(np.angle(reference * drift)) / order)
        sectors = np.round(np.angle(turned) * order / (2 * np.pi)) % order
        errors = turned * np.exp(-2j * np.pi * sectors / order)
        # The distance to the edge of the sector, which for BPSK is the real part.
        margins = np.abs(errors) * np.sin(np.pi / order - np.abs(np.angle(errors)))
        opening = _opening(margins) * _randomness(sectors < order / 2)
        return Eye(baud, opening, order, centre_hz + cycles * baud / order)
    return Eye(baud, 0.0, 2, centre_hz)


def _running_mean(values: Array, count: int) -> Array:
    taper = np.hanning(count + 1)
    means: Array = np.convolve(values, taper, "same") / np.convolve(np.ones(len(values)), taper, "same")
    return means


def _opening(levels: Array) -> float:
    sizes = np.abs(levels)
    ratio = sizes.mean() ** 2 / (sizes.var() + 1e-30)
    return math.log(min(max(ratio / _NOISE_OPENING, 1), _WIDEST_OPENING)) / math.log(_WIDEST_OPENING)


def _randomness(bits: Array) -> float:
    """1 for data. It is near 0 for a short pattern that repeats, and where only every n-th bit can change."""
    changes = bits[1:] != bits[:-1]
    repeats = min(float(np.mean(changes[lag:] != changes[:-lag])) for lag in range(1, 17))
    rarest = min(float(changes[phase::step].mean()) for step in (2, 3) for phase in range(step))
    return min(repeats / 0.25, rarest / 0.2, 1.0)
