"""One channel's receiver, on a thread of its own behind a bounded queue."""

import math
import queue
import time
from collections import Counter, deque
from collections.abc import Callable

from gsd.core.channel import Channel, ReceivedFrame
from gsd.core.samples import TimedBlock
from gsd.link.frame import Frame
from gsd.link.receiver import Receiver
from gsd.radio.base import BLOCK_S, Radio
from gsd.runtime.logs import Throttled, log
from gsd.station.downlink.sample_clock import unix_time_s

_QUEUE_S = 4.0
_QUEUE_BYTES = 128 << 20


Shift = Callable[[Channel, float], float]  # how far from its nominal frequency a channel is, at a Unix time


class Decoder:
    def __init__(self, channel: Channel, radio: Radio, *, keep_damaged: bool) -> None:
        self.channel = channel
        # Other threads read these copies, never the receiver itself.
        self.blocks_done = 0
        self.busy = self.locked = False
        self.noise_floor_dbfs: float | None = None
        self.counts: dict[str, int] = {}
        self._last_busy_s = math.inf  # nothing is known to be quiet before it is heard
        self._radio, self._keep_damaged = radio, keep_damaged
        self.receiver = self._new_receiver()
        self._origin = 0  # the stream position of this receiver's first sample
        self._position = 0
        self._epoch_s = 0.0
        self._is_blanked = self._has_block = self._has_ended = False
        self._undelivered: deque[tuple[Frame, float]] = deque()  # each with its offset in the stream
        self._earlier_counts = Counter[str]()
        self._faults = Throttled()
        depth = min(_QUEUE_S / BLOCK_S, _QUEUE_BYTES / (8 * radio.block_samples))
        self.queue: queue.Queue[TimedBlock | None] = queue.Queue(round(depth))

    @property
    def quiet_for_s(self) -> float:
        return -math.inf if self.busy else time.monotonic() - self._last_busy_s

    def suits(self, channel: Channel, radio: Radio, *, keep_damaged: bool) -> bool:
        """Whether it can carry on under a new config, and so keep the frame that is arriving."""

        def decoding_settings(channel: Channel) -> tuple[object, ...]:
            settings = channel.settings
            return channel.name, channel.keys, settings.link, settings.gate_dbfs, settings.searched_hz

        is_alike = (
            decoding_settings(channel) == decoding_settings(self.channel)
            and keep_damaged == self._keep_damaged
        )
        return is_alike and radio is self._radio

    def run(self, shift: Shift, deliver: Callable[[ReceivedFrame, float], None]) -> None:
        """Until None is queued. `deliver` gets each frame, with its monotonic time.

        After it has raised, it can be called again, and loses no more than the frame that it failed on.
        """
        while self._undelivered or not self._has_ended:
            if self._undelivered:
                frame, offset_s = self._undelivered.popleft()
                deliver(self._stamp(frame, offset_s, self._epoch_s, shift), self._epoch_s + offset_s)
                continue
            if self._has_block:  # only now, so that joining the queue waits for its frames too
                self._has_block = False
                self.queue.task_done()
            block, self._has_block = self.queue.get(), True
            self._has_ended, self._epoch_s = block is None, block.epoch_s if block else self._epoch_s
            origin_s = self._origin / self._radio.sample_rate
            self._undelivered.extend(
                (frame, origin_s + frame.offset_s) for frame in self._decode(block, shift)
            )
            self._take_readings()
        self.queue.task_done()

    def _stamp(self, frame: Frame, offset_s: float, epoch_s: float, shift: Shift) -> ReceivedFrame:
        time_s = unix_time_s(self._radio, offset_s, epoch_s)
        shift_hz = 0.0 if self._radio.audio else shift(self.channel, time_s + frame.duration_s / 2)
        return ReceivedFrame(self.channel, frame, time_s, shift_hz)

    def _take_readings(self) -> None:
        if self.busy or not self.blocks_done:
            self._last_busy_s = time.monotonic()
        self.busy, floor_dbfs = bool(self.receiver.busy), self.receiver.noise_floor_dbfs
        self.noise_floor_dbfs = float(floor_dbfs) if floor_dbfs and math.isfinite(floor_dbfs) else None
        self.locked = self.receiver.locked
        self.counts = self._earlier_counts + self.receiver.counts
        self.blocks_done += 1

    def _decode(self, block: TimedBlock | None, shift: Shift) -> list[Frame]:
        frames: list[Frame] = []
        try:
            if block is None:
                return self.receiver.flush()
            was_blanked, self._is_blanked = self._is_blanked, not len(block.samples)
            if was_blanked and self._is_blanked:
                return []  # the rest of the gap is skipped in one go, when it ends
            missing, self._position = block.start - self._position, block.start + len(block.samples)
            if missing:
                frames += self.receiver.skip(missing)
            if len(block.samples):
                offset_hz = self.channel.settings.frequency_hz - block.center_hz
                self.receiver.retune(offset_hz + shift(self.channel, block.time_s))
                frames += self.receiver.feed(block.samples)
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
            search_hz=self.channel.settings.search_hz,
            keep_damaged=self._keep_damaged,
            keys=self.channel.keys,
            gate_dbfs=self.channel.settings.gate_dbfs,
        )
