"""Takes a receiver down all its paths on made-up bursts, so that Numba compiles them before a pass."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from gsd.coding import reed_solomon
from gsd.coding.bits import to_levels
from gsd.dsp.channel_model import ChannelModel
from gsd.dsp.oscillator import shift
from gsd.link.factory import make_framing
from gsd.link.model import Link
from gsd.link.transmitter import Transmitter

if TYPE_CHECKING:
    from gsd.link.receiver import Receiver

_NOISE_DBFS = -30


def warm_up_receiver(
    link: Link, new_receiver: Callable[[], "Receiver"], sample_rate: float, audio: bool
) -> None:
    link = link.model_copy(update=link.modem_settings.keys_to_transmit())
    framing, random = make_framing(link), np.random.default_rng(0)
    frame = random.bytes(min(max(framing.shortest_frame_bytes, 80), framing.longest_frame_bytes))
    burst = Transmitter(link, sample_rate, audio=audio).burst([frame])
    damaged, spoilt = burst.copy(), slice(len(burst) * 6 // 10, len(burst) * 8 // 10)
    damaged[spoilt] = damaged[spoilt][::-1] * np.sin(
        np.arange(len(damaged[spoilt])) * link.baud / sample_rate / 5
    )
    silence = np.zeros(round(sample_rate * max(0.1, 300 / link.baud)), np.complex64)
    tone = shift(np.ones(4 * len(silence), np.complex64), 0.03, 0.0)
    pieces = [silence, burst, silence, damaged, silence, tone]
    samples = ChannelModel(sample_rate, noise_dbfs=_NOISE_DBFS, seed=0).apply(np.concatenate(pieces))
    receiver = new_receiver()
    receiver.feed(samples.real if audio else samples)
    receiver.flush()
    # Repairs that the damage above may not have called for.
    reed_solomon.decode(random.bytes(60), np.zeros(60), 2)
    soft = 5 * to_levels(framing.encode([frame], framing.lead_bits, 64))
    soft[-200] *= -0.1
    framing.deframer().push(soft)
