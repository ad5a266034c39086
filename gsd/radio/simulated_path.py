"""A simulated satellite with its modems, and the radio path to and from it."""

import math
from collections import deque

import numpy as np

from gsd.arrays import Samples
from gsd.dsp.channel_model import ChannelModel
from gsd.dsp.oscillator import Oscillator
from gsd.link.receiver import Receiver
from gsd.radio.cougsat import SimulatedCougSat
from gsd.radio.profile import SatelliteProfile
from gsd.radio.satellite import Satellite

NOISE_DBFS = -50.0
_TRANSMITTER_DBFS = 20 * math.log10(0.7)
_PASS_S = 600
_HORIZON_KM = 2_600
_HIDDEN_DB = -100.0
_TURNAROUND_S = 0.1
_MOST_WAITING_FRAMES = 32


def _gain_db(snr_db: float, baud: float, sample_rate: float) -> float:
    """The gain that gives a transmitter's signal this Es/N0."""
    return NOISE_DBFS + snr_db + 10 * math.log10(baud / sample_rate) - _TRANSMITTER_DBFS


class SimulatedPath:
    """Without an orbit, its Doppler shift swings between `doppler_hz` and its negative."""

    def __init__(
        self,
        profile: SatelliteProfile,
        sample_rate: float,
        *,
        snr_db: float,
        doppler_hz: float,
        beacon_interval_s: float,
        seed: int,
    ) -> None:
        rate = self._sample_rate = sample_rate
        kind = SimulatedCougSat if profile.downlink.framing_settings.carries_files else Satellite
        self.satellite = kind(profile, rate, beacon_interval_s)
        self.receiver = Receiver(profile.uplink, rate, keys=profile.keys)
        self._uplink = ChannelModel(rate, noise_dbfs=NOISE_DBFS, seed=seed)
        self._downlink = Oscillator(rate, 0.0)
        self._horizon_snr_db, self._peak_doppler_hz = snr_db, doppler_hz
        self._snr_db, self._down_shift_hz, self._up_shift_hz = snr_db, 0.0, 0.0
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING_FRAMES)
        self._burst: Samples = np.zeros(0, np.complex64)
        self._quiet_since_s = 0.0

    def move(self, now_s: float) -> None:
        profile = self.satellite.profile
        if look := profile.look():
            self._down_shift_hz = look.downlink_shift_hz(profile.downlink_hz)
            self._up_shift_hz = look.downlink_shift_hz(profile.uplink_hz)
            closeness_db = max(0, 20 * math.log10(_HORIZON_KM / look.range_km))
            self._snr_db = self._horizon_snr_db + closeness_db if look.elevation_deg > -1 else _HIDDEN_DB
        else:
            sway = math.cos(math.pi * (0.25 + now_s / _PASS_S))
            self._down_shift_hz = self._up_shift_hz = self._peak_doppler_hz * sway

    def uplink(self, samples: Samples, frequency_hz: float, now_s: float) -> None:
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

    def downlink(self, count: int, center_hz: float, now_s: float) -> Samples:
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
