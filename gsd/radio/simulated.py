"""A radio with simulated satellites in view. Both directions pass through the real modems."""

import math
import threading
from collections import deque
from collections.abc import Sequence

import numpy as np

from gsd.arrays import Samples
from gsd.dsp.channel_model import ChannelModel
from gsd.dsp.oscillator import Oscillator
from gsd.errors import GsdError
from gsd.link.receiver import Receiver
from gsd.radio.base import Block, BurstError, Pacer, Radio
from gsd.radio.cougsat import SimulatedCougSat
from gsd.radio.satellite import Profile, Satellite
from gsd.radio.settings import SimulatedSettings

_NOISE_DBFS = -50.0
_TRANSMITTER_DBFS = 20 * math.log10(0.7)
_LEAKAGE = 0.1  # of our own signal into our receiver, as at any real station
_PASS_S = 600
_HORIZON_KM = 2_600
_HIDDEN_DB = -100.0
_TURNAROUND_S = 0.1
_MOST_GAIN_DB = 20
_MOST_WAITING_FRAMES = 32


def _gain_db(snr_db: float, baud: float, sample_rate: float) -> float:
    """The gain that gives a transmitter's signal this Es/N0."""
    return _NOISE_DBFS + snr_db + 10 * math.log10(baud / sample_rate) - _TRANSMITTER_DBFS


class _Spacecraft:
    """A satellite with its radio, and the path to and from it."""

    def __init__(self, profile: Profile, settings: SimulatedSettings, seed: int) -> None:
        rate = self._sample_rate = settings.sample_rate
        kind = SimulatedCougSat if profile.downlink.framing == "cougsat" else Satellite
        self.satellite = kind(profile, rate, settings.beacon_interval_s)
        self.receiver = Receiver(profile.uplink, rate, keys=profile.keys)
        self._uplink = ChannelModel(rate, noise_dbfs=_NOISE_DBFS, seed=seed)
        self._downlink = Oscillator(rate, 0.0)
        self._settings = settings
        self._snr_db, self._down_shift_hz, self._up_shift_hz = settings.snr_db, 0.0, 0.0
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING_FRAMES)
        self._burst: Samples = np.zeros(0, np.complex64)
        self._quiet_since_s = 0.0

    def move(self, now_s: float) -> None:
        profile, settings = self.satellite.profile, self._settings
        if look := profile.look():
            self._down_shift_hz = look.downlink_shift_hz(profile.downlink_hz)
            self._up_shift_hz = look.downlink_shift_hz(profile.uplink_hz)
            closeness_db = max(0, 20 * math.log10(_HORIZON_KM / look.range_km))
            self._snr_db = settings.snr_db + closeness_db if look.elevation_deg > -1 else _HIDDEN_DB
        else:
            sway = math.cos(math.pi * (0.25 + now_s / _PASS_S))
            self._down_shift_hz = self._up_shift_hz = settings.doppler_hz * sway

    def listen(self, samples: Samples, frequency_hz: float, now_s: float) -> None:
        offset_hz = frequency_hz - self.satellite.profile.uplink_hz
        in_band = abs(offset_hz) < self._sample_rate / 4
        self._uplink.gain_db = _gain_db(self._snr_db, self.satellite.profile.uplink.baud, self._sample_rate)
        self._uplink.offset_hz = self._up_shift_hz + (offset_hz if in_band else 0)
        frames = self.receiver.feed(self._uplink.apply(samples if in_band else np.zeros_like(samples)))
        answers = [self.satellite.maybe_answer(frame, now_s) for frame in frames]
        self._waiting.extend(filter(None, [*answers, self.satellite.maybe_beacon(now_s)]))
        if self.satellite.silenced:
            self._waiting.clear()
        if in_band and samples.any():
            self._quiet_since_s = now_s

    def speak(self, count: int, center_hz: float, now_s: float) -> Samples:
        is_clear = not len(self._burst) and now_s - self._quiet_since_s >= _TURNAROUND_S
        if is_clear and (frames := [*self._waiting, *self.satellite.take_turn(now_s)]):
            self._burst = self.satellite.transmitter.burst(frames)
            self._waiting.clear()
        samples = np.zeros(count, np.complex64)
        head, self._burst = self._burst[:count], self._burst[count:]
        profile = self.satellite.profile
        self._downlink.frequency_hz = profile.downlink_hz - center_hz + self._down_shift_hz
        if not len(head) or abs(self._downlink.frequency_hz) > self._sample_rate / 2:
            return samples
        gain_db = _gain_db(self._snr_db, profile.downlink.baud, self._sample_rate)
        samples[: len(head)] = head * 10 ** (gain_db / 20)
        return self._downlink.mix(samples)


class SimulatedRadio(Radio):
    can_transmit = True
    gain_db = 0.0

    def __init__(self, settings: SimulatedSettings, profiles: Sequence[Profile]) -> None:
        self.sample_rate, self.center_hz = settings.sample_rate, settings.center_hz
        self._spacecraft = [_Spacecraft(profile, settings, seed) for seed, profile in enumerate(profiles, 1)]
        self._noise = ChannelModel(self.sample_rate, noise_dbfs=_NOISE_DBFS, seed=0)
        self._pacer = Pacer(self.sample_rate)
        self._position = 0
        self._tuned_hz, self._gain = 0.0, 1.0
        # Our bursts that the stream has yet to pass: first sample, samples, frequency.
        self._bursts: deque[tuple[int, Samples, float]] = deque(maxlen=_MOST_WAITING_FRAMES)

    def open(self, center_hz: float, uplink_hz: float | None) -> dict[str, object]:
        self._tuned_hz = center_hz
        for spacecraft in self._spacecraft:
            spacecraft.receiver.warm_up()
            spacecraft.satellite.transmitter.warm_up()
        return {"sample_rate": self.sample_rate, "center_hz": center_hz}

    def tune(self, center_hz: float) -> None:
        self._tuned_hz = center_hz

    def set_gain(self, gain_db: float) -> float:
        if not abs(gain_db) <= _MOST_GAIN_DB:
            raise GsdError(f"this radio's gain is -{_MOST_GAIN_DB} to {_MOST_GAIN_DB} dB, not {gain_db:g}")
        self.gain_db, self._gain = gain_db, 10 ** (gain_db / 20)
        return gain_db

    def read(self) -> Block:
        count = self.block_samples
        self._pacer.wait_for(self._position + count)
        now_s = self._position / self.sample_rate
        ours, frequency_hz = self._our_signal(count)
        heard: Samples = ours * (_LEAKAGE if abs(frequency_hz - self._tuned_hz) < self.sample_rate else 0.0)
        for spacecraft in self._spacecraft:
            spacecraft.move(now_s)
            spacecraft.listen(ours, frequency_hz, now_s)
            heard += spacecraft.speak(count, self._tuned_hz, now_s)
        self._position += count
        return Block(self._noise.apply(heard) * self._gain)

    def transmit(self, samples: Samples, frequency_hz: float, abort: threading.Event) -> None:
        samples = samples.copy()
        start = self._pacer.position() + self.block_samples
        self._bursts.append((start, samples, frequency_hz))
        if abort.wait((self.block_samples + len(samples)) / self.sample_rate):
            samples[:] = 0
            raise BurstError("the burst was cut short")

    def close(self) -> None:
        self._bursts.clear()

    def _our_signal(self, count: int) -> tuple[Samples, float]:
        ours = np.zeros(count, np.complex64)
        if not self._bursts:
            return ours, 0.0
        start, samples, frequency_hz = self._bursts[0]
        elapsed = self._position - start
        piece = samples[max(elapsed, 0) : max(elapsed + count, 0)]
        ours[max(-elapsed, 0) :][: len(piece)] = piece
        if elapsed + count >= len(samples):
            self._bursts.popleft()
        return ours, frequency_hz
