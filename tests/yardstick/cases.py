"""The links that a receiver is scored on, and the signals for them.

Each burst has its own timing, phase, clock error (up to 50 ppm) and deviation error (up to 1%).
It also has its own carrier offset and drift, which the receiver is not told.
"""

import functools
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.yardstick import air
from tests.yardstick.receivers import gsd, write_signal


@dataclass(frozen=True)
class Case:
    payload_bytes: int
    offset_hz: float  # the largest carrier offset, to either side
    drift_hz_per_s: float  # the largest drift, in either direction


CASES = {
    "ccp": Case(100, 15_000, 150),
    "gmsk-ax25": Case(108, 12_000, 150),
    "gmsk-ax100": Case(100, 12_000, 150),
    "afsk-1200": Case(60, 0, 0),
    "bpsk-2400": Case(206, 4_000, 35),
    "bpsk-9600": Case(108, 12_000, 150),
    "bpsk-ccsds": Case(223, 12_000, 150),
}


def link_file(name: str) -> Path:
    return Path(__file__).with_name("links") / f"{name}.toml"


def read_link(name: str) -> air.Link:
    return tomllib.loads(link_file(name).read_text())


@functools.lru_cache(maxsize=1)
def clean_bursts(name: str, count: int, seed: int) -> tuple[np.ndarray, list[bytes]]:
    """The signal without noise, and its frames. The last one is kept, because it is slow to make."""
    case = CASES[name]
    channel = air.Channel(0, offset_hz=case.offset_hz, drift_hz_per_s=case.drift_hz_per_s)
    return air.bursts(read_link(name), case.payload_bytes, count, channel, seed)


def noisy_bursts(name: str, esn0_db: float, count: int, seed: int) -> tuple[np.ndarray, list[bytes]]:
    """One seed gives the same bursts and the same noise at every level. Only the noise's scale changes."""
    clean, frames = clean_bursts(name, count, seed)
    return air.add_noise(read_link(name), clean, air.Channel(esn0_db), seed), frames


def trial(name: str, esn0_db: float, count: int, seed: int) -> tuple[int, int]:
    """How many frames `gsd decode` gets right, and how many it gets wrong or repeats."""
    samples, sent = noisy_bursts(name, esn0_db, count, seed)
    with tempfile.TemporaryDirectory() as folder:
        found = gsd(write_signal(samples, Path(folder)), link_file(name))
    right = len(set(found) & set(sent))
    return right, len(found) - right


def threshold_db(name: str, count: int, seed: int) -> float | None:
    """The Es/N0 at which half of the frames arrive, by bisection to about 0.2 dB."""
    low, high = -4.0, 24.0
    for _ in range(7):
        middle = (low + high) / 2
        right, _ = trial(name, middle, count, seed)
        low, high = (low, middle) if right >= count / 2 else (middle, high)
    return None if high == 24.0 else (low + high) / 2
