"""A shared launch, and what a station measures of one of its satellites.

The Doppler shift is the change of Skyfield's own distance with time. Nothing of gsd's computes it.
"""

import functools
from dataclasses import dataclass

import numpy as np
from skyfield.api import EarthSatellite, load, wgs84

from gsd.tracking.doppler_points import Carriers
from tests.tracking.support import SITE, with_checksum

NOMINAL_HZ = 437_250_000
EPOCH_S = 1_775_822_400  # day 100.5 of 2026
OURS = 90_001
_REVOLUTIONS_PER_DAY = 15.1
_TIMESCALE = load.timescale(builtin=True)
_PLACE = wgs84.latlon(SITE.latitude_deg, SITE.longitude_deg, SITE.altitude_m)


def tle(number: int, ahead_s: float = 0, gains_s_a_day: float = 0, node_deg: float = 120.25) -> str:
    anomaly_deg = (280 + ahead_s * _REVOLUTIONS_PER_DAY * 360 / 86_400) % 360
    motion = _REVOLUTIONS_PER_DAY * (1 + gains_s_a_day / 86_400)
    first = f"1 {number}U 26001A   26100.50000000  .00001234  00000-0  12345-3 0  999"
    second = f"2 {number}  97.5000 {node_deg:8.4f} 0012000  80.0000 {anomaly_deg:8.4f} {motion:11.8f} 1234"
    return f"OBJECT {number % 100}\n{with_checksum(first)}\n{with_checksum(second)}\n"


def candidates(*aheads_s: float) -> str:
    """Numbered from `OURS` on."""
    return "".join(tle(OURS + index, ahead_s) for index, ahead_s in enumerate(aheads_s))


def view(elements: str, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Azimuth and elevation in degrees, and range in km."""
    satellite = EarthSatellite(*elements.splitlines()[1:], ts=_TIMESCALE)
    moments = _TIMESCALE.utc(2026, 4, 10, 12, 0, times_s - EPOCH_S)
    moments._nutation_angles_radians = np.zeros((2, len(times_s)))  # slow, and it cancels out
    elevation, azimuth, distance = (satellite - _PLACE).at(moments).altaz()
    return azimuth.degrees, elevation.degrees, distance.km


def received_hz(elements: str, times_s: np.ndarray, sent_hz: float = NOMINAL_HZ) -> np.ndarray:
    before_km, after_km = np.split(view(elements, np.concatenate([times_s - 0.25, times_s + 0.25]))[2], 2)
    return sent_hz * (1 - (after_km - before_km) / 0.5 / 299_792.458)


@functools.cache
def passes_s() -> list[tuple[float, float]]:
    """When the satellite is above 5 degrees, in the two days after the epoch."""
    times_s = EPOCH_S + np.arange(0, 2 * 86_400, 20.0)
    edges = np.flatnonzero(np.diff(view(tle(OURS), times_s)[1] > 5))
    return [(rise_s, set_s) for rise_s, set_s in times_s[edges].reshape(-1, 2) if set_s - rise_s > 240]


@dataclass(frozen=True)
class Scene:
    passes: int = 4
    every_s: float = 10
    offset_hz: float = 1800
    noise_hz: float = 15
    drift_hz: float = 100  # over a pass: a slope, a warming up and a swing, each of about this size
    outliers: float = 0.05
    clock_fast_s: float = 0
    orbit_error_s: float = 0.15  # at the epoch, and as much again each day

    def measure(self, seed: int) -> list[Carriers]:
        random = np.random.default_rng(seed)
        truth = tle(OURS, *random.normal(0, self.orbit_error_s, 2), 120.25 + random.normal(0, 0.003))
        found = []
        for rise_s, set_s in passes_s()[: self.passes]:
            times_s = np.arange(rise_s + random.uniform(0, self.every_s), set_s, self.every_s)
            part = (times_s - rise_s) / (set_s - rise_s)
            shapes = np.array([part, np.exp(-4 * part), np.sin(5 * part + random.uniform(0, 7)) / 2])
            errors_hz = random.normal(0, self.drift_hz, 3) @ (shapes - shapes.mean(axis=1, keepdims=True))
            errors_hz += random.normal(self.offset_hz, self.drift_hz) + random.normal(
                0, self.noise_hz, len(part)
            )
            errors_hz += (random.random(len(part)) < self.outliers) * random.uniform(-5000, 5000, len(part))
            found.append(Carriers(times_s + self.clock_fast_s, received_hz(truth, times_s) + errors_hz))
        return found
