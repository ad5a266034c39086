"""What real transmitters and receivers do to a signal. Everything is at 48 kS/s, and I/Q has unit power."""

import numpy as np
from scipy import signal

RATE = 48_000


def shifted(iq: np.ndarray, hertz: float | np.ndarray) -> np.ndarray:
    """`hertz` is one frequency, or one for each sample."""
    return iq * np.exp(2j * np.pi * np.cumsum(np.broadcast_to(hertz, len(iq))) / RATE)


def retuned(iq: np.ndarray, step_hz: float, every_s: float = 1.0, *, phase_jumps: bool = False) -> np.ndarray:
    """Doppler that is corrected in steps, so the carrier saws. A synthesiser may also jump in phase."""
    steps, part = np.divmod(np.arange(len(iq)) / RATE / every_s, 1)
    jumps = np.random.default_rng(0).random(int(steps[-1]) + 1)[steps.astype(int)] if phase_jumps else 0
    return shifted(iq, step_hz * (0.5 - part)) * np.exp(2j * np.pi * jumps)


def with_noise(iq: np.ndarray, baud: float, esn0_db: float, seed: int = 1) -> np.ndarray:
    noise = np.random.default_rng([seed, 1]).standard_normal(2 * len(iq)).view(complex)
    return iq + np.sqrt(RATE / baud / 10 ** (esn0_db / 10) / 2) * noise


def low_pass(samples: np.ndarray, cutoff_hz: float, taps: int = 61) -> np.ndarray:
    return signal.oaconvolve(samples, signal.firwin(taps, cutoff_hz, fs=RATE), "same")


def fm_audio(iq: np.ndarray, width_hz: float) -> np.ndarray:
    """The discriminator of an FM receiver with so wide a filter."""
    filtered = low_pass(iq, width_hz / 2, 101)
    return np.angle(filtered[1:] * filtered[:-1].conj()) / np.pi


def ssb_audio(iq: np.ndarray, carrier_hz: float, width_hz: float = 2700) -> np.ndarray:
    """An SSB receiver that passes so much from 200 Hz up. A negative carrier means the lower sideband."""
    middle_hz = np.copysign(200 + width_hz / 2, carrier_hz)
    return shifted(low_pass(shifted(iq, carrier_hz - middle_hz), width_hz / 2, 401), middle_hz).real


def fm_carrier(tones: np.ndarray, deviation_hz: float, *, square: bool = False) -> np.ndarray:
    """AFSK on the air, from its analytic audio. An FSK chip can only key it as a `square` wave."""
    audio = np.sign(tones.real) if square else tones.real
    return shifted(np.abs(tones) > 0.5, deviation_hz * audio)


def recorded(samples: np.ndarray) -> np.ndarray:
    """At a level that suits a file."""
    scaled = 0.1 * samples / samples.std()
    return scaled.astype(np.complex64 if np.iscomplexobj(samples) else np.float32)
