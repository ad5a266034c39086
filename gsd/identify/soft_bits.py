"""Demodulates once for all framings: the receiver's acquisition, with a deframer that only keeps bits."""

from collections.abc import Iterator

import numpy as np

from gsd.arrays import Bits, Soft
from gsd.framing.base import DeframerOutput
from gsd.identify.measurement import Cutout
from gsd.link.acquisition import Acquisition
from gsd.link.front_end import FrontEnd
from gsd.link.model import Link
from gsd.modems.base import Demodulator, SearchWindow, SyncEstimate

_COASTING_BITS = 768  # a signal is followed so far beyond the loss of its lock, to bridge a fade
_FEWEST_BITS = 128


class _BitKeeper:
    def __init__(self) -> None:
        self.pieces: list[Soft] = []
        self.count = 0

    @property
    def frame_start(self) -> int | None:
        """A signal that is within a frame is not given up for want of frames."""
        return max(self.count - _COASTING_BITS, 0)

    def push(self, soft: Soft, *, repair: bool = True) -> list[DeframerOutput]:
        self.pieces.append(soft.copy())
        self.count += len(soft)
        return []

    def finish(self, *, repair: bool = True) -> list[DeframerOutput]:
        return []


class _KeepingFraming:
    lead_bits = tail_bits = silence_bits = shortest_frame_bytes = longest_frame_bytes = 0

    def __init__(self) -> None:
        self.keepers: list[_BitKeeper] = []

    def encode(self, frames: list[bytes], lead_bits: int, tail_bits: int) -> Bits:
        return np.zeros(0, np.uint8)

    def deframer(self) -> _BitKeeper:
        self.keepers.append(_BitKeeper())
        return self.keepers[-1]


class _WithoutRetries(Demodulator):
    """No frame ever comes, so the acquisition would try every signal again with every other detector."""

    def __init__(self, inner: Demodulator, baud: float) -> None:
        super().__init__(inner.source, inner.sample_rate, baud)
        self.window_symbols, self.needs_energy_detection = inner.window_symbols, inner.needs_energy_detection
        self._inner = inner

    def acquire(self, window: SearchWindow) -> SyncEstimate | None:
        return self._inner.acquire(window)

    def retry_estimates(self, window: SearchWindow) -> Iterator[SyncEstimate]:
        return iter(())


def demodulate(cutout: Cutout, link: Link, most_bits: int) -> list[Soft]:
    """A run of soft bits for each lock, and each of its phase hypotheses. The link's framing is ignored."""
    front = FrontEnd(
        link, cutout.sample_rate, audio=cutout.is_audio, offset_hz=0.0, search_hz=cutout.search_hz
    )
    demodulator = link.modem_settings.demodulator(front.source, front.rate, audio=cutout.is_audio)
    demodulator.may_be_weak = True
    framing = _KeepingFraming()
    acquisition = Acquisition(front, _WithoutRetries(demodulator, link.baud), framing, 0.0)
    for _ in front.feed(cutout.samples):
        acquisition.step()
        if acquisition.signals and sum(keeper.count for keeper in framing.keepers) > most_bits:
            break
    else:
        for _ in front.flush():
            acquisition.step()
    acquisition.finish()
    return [np.concatenate(keeper.pieces) for keeper in framing.keepers if keeper.count >= _FEWEST_BITS]
