"""One channel's receiver, on a thread of its own behind a bounded queue."""

import math
import queue
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from gsd.arrays import Samples
from gsd.link.frame import Frame
from gsd.link.receiver import Receiver
from gsd.radio.base import BLOCK_S, Radio
from gsd.station.channel import Channel
from gsd.station.logs import Throttled, log

_QUEUE_S = 4.0
_QUEUE_BYTES = 128 << 20


@dataclass(frozen=True)
class Stretch:
    """The next samples. Any between the previous stretch and `start` were lost or blanked."""

    samples: Samples
    start: int
    epoch_s: float  # the monotonic time of sample 0


class Decoder:
    def __init__(self, channel: Channel, radio: Radio, center_hz: float) -> None:
        self.channel = channel
        # Other threads read these copies, never the receiver itself.
        self.stretches_done = 0
        self.busy = False
        self.noise_floor_dbfs: float | None = None
        self.counts: dict[str, int] = {}
        self._last_busy_s = math.inf  # nothing is known to be quiet before it is heard
        self._radio = radio
        self._offset_hz = 0.0 if radio.audio else channel.settings.frequency_hz - center_hz
        self.receiver = self._new_receiver()
        self._origin = 0  # the stream position of this receiver's first sample
        self._position = 0
        self._is_blanked = False
        self._earlier_counts = Counter[str]()
        self._faults = Throttled()
        depth = min(_QUEUE_S / BLOCK_S, _QUEUE_BYTES / (8 * radio.block_samples))
        self.queue: queue.Queue[Stretch | None] = queue.Queue(round(depth))

    @property
    def quiet_for_s(self) -> float:
        return -math.inf if self.busy else time.monotonic() - self._last_busy_s

    def run(self, deliver: Callable[[Frame, float, float], None]) -> None:
        """Until None is queued. `deliver` gets a frame, its offset into the stream and its monotonic time."""
        epoch_s = 0.0
        while True:
            stretch = self.queue.get()
            epoch_s = stretch.epoch_s if stretch else epoch_s
            origin_s = self._origin / self._radio.sample_rate
            frames = self._decode(stretch)
            self._take_readings()
            for frame in frames:
                deliver(frame, origin_s + frame.offset_s, epoch_s + origin_s + frame.offset_s)
            if stretch is None:
                return

    def _take_readings(self) -> None:
        if self.busy or not self.stretches_done:
            self._last_busy_s = time.monotonic()
        self.busy, floor_dbfs = bool(self.receiver.busy), self.receiver.noise_floor_dbfs
        self.noise_floor_dbfs = float(floor_dbfs) if floor_dbfs and math.isfinite(floor_dbfs) else None
        self.counts = self._earlier_counts + self.receiver.counts
        self.stretches_done += 1

    def _decode(self, stretch: Stretch | None) -> list[Frame]:
        frames: list[Frame] = []
        try:
            if stretch is None:
                return self.receiver.flush()
            was_blanked, self._is_blanked = self._is_blanked, not len(stretch.samples)
            if was_blanked and self._is_blanked:
                return []  # the rest of the gap is skipped in one go, when it ends
            missing, self._position = stretch.start - self._position, stretch.start + len(stretch.samples)
            if missing:
                frames += self.receiver.skip(missing)
            if len(stretch.samples):
                frames += self.receiver.feed(stretch.samples)
        except Exception:
            # One signal that trips a bug must not cost the rest of the pass.
            if self._faults.allow():
                log.exception("receiver restarted after a fault", channel=self.channel.name)
            self._earlier_counts += self.receiver.counts + Counter(receiver_faults=1)
            self.receiver, self._origin = self._new_receiver(), self._position
        return frames

    def _new_receiver(self) -> Receiver:
        return Receiver(
            self.channel.settings.link,
            self._radio.sample_rate,
            audio=self._radio.audio,
            offset_hz=self._offset_hz,
            keys=self.channel.keys,
            gate_dbfs=self.channel.settings.gate_dbfs,
        )
