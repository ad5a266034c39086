"""What the daemon keeps of a pass, and what it says of it."""

import tracemalloc

import numpy as np
import pytest

from gsd.identify.burst_sampler import BurstSampler
from tests.yardstick import air
from tests.yardstick.receivers import RATE

LINK = {"modulation": "fsk", "baud": 4800, "deviation_hz": 1200, "bt": 0.5, "framing": "ax25-g3ruh"}


@pytest.mark.parametrize("audio", [False, True])
def test_one_early_burst_outlasts_a_long_pass_in_bounded_memory(audio):
    clean, _ = air.bursts(LINK, 200, 1, air.Channel(28), 1)
    samples = air.add_noise(LINK, np.pad(clean, (0, 2 * RATE)), air.Channel(28), 1)
    samples = np.angle(samples[1:] * samples[:-1].conj()) / 4 if audio else samples
    sampler, quiet = BurstSampler(RATE, audio=audio), BurstSampler(RATE, audio=audio)
    tracemalloc.start()
    sampler.feed(samples)
    for _ in range(100):
        sampler.feed(samples[-77_777:])
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    quiet.feed(samples[-77_777:])
    [phrase] = sampler.describe(15_000)
    assert (int(phrase.split()[0]), phrase.split()[2].strip(",")) == (pytest.approx(4800, abs=2), "FSK")
    assert peak_bytes < 4e6
    assert quiet.describe(15_000) == []
