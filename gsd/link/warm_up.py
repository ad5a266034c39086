"""Takes a receiver down all its paths on made-up bursts, so that Numba compiles them before a pass."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gsd.coding import reed_solomon
from gsd.dsp.channel import Channel
from gsd.dsp.oscillator import shift
from gsd.link.model import Link
from gsd.link.parts import make_framing, make_modulator

if TYPE_CHECKING:
    from gsd.link.receiver import Receiver

_NOISE_DBFS = -30


def rehearse(link: Link, new_receiver: Callable[[], "Receiver"], sample_rate: float, audio: bool) -> None:
    if link.modulation == "fsk":
        link = link.model_copy(update={"deviation_hz": link.deviation_hz or link.baud / 4})
    framing, modulator, random = (
        make_framing(link),
        make_modulator(link, sample_rate, audio=audio),
        np.random.default_rng(0),
    )
    bits = framing.encode(
        [random.bytes(max(framing.shortest_frame_bytes, 60))[: framing.longest_frame_bytes]], 1024, 256
    )
    damaged = bits.copy()
    damaged[1200:-300] ^= random.random(len(damaged[1200:-300])) < 0.1
    silence = np.zeros(round(sample_rate * max(0.1, 300 / link.baud)), np.complex64)
    tone = shift(np.ones(4 * len(silence), np.complex64), 0.03, 0.0)
    pieces = [silence, modulator.modulate(bits), silence, modulator.modulate(damaged), silence, tone]
    samples = Channel(sample_rate, noise_dbfs=_NOISE_DBFS, seed=0).apply(np.concatenate(pieces))
    receiver = new_receiver()
    receiver.feed(samples.real if audio else samples)
    receiver.flush()
    reed_solomon.decode(random.bytes(60), np.zeros(60), 2)
