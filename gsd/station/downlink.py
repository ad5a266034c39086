"""From the radio to the listeners: one thread reads, and one for each channel decodes."""

import asyncio
import contextlib
import functools
import math
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from gsd.errors import GsdError
from gsd.link.frame import Frame
from gsd.radio.base import BLOCK_S, Block, Radio
from gsd.station.channel import Channel, Reception
from gsd.station.clock import SampleClock
from gsd.station.decoder import Decoder, Stretch
from gsd.station.keying import Keying
from gsd.station.logs import Throttled, log
from gsd.station.threads import in_thread

Listener = Callable[[Reception], None]

_STALE_S = 0.2  # a decoder this far behind cannot say whether its channel is clear now


class Downlink:
    def __init__(self, radio: Radio, channels: Sequence[Channel], center_hz: float, keying: Keying) -> None:
        self.decoders: list[Decoder] = []
        for channel in channels:
            try:
                self.decoders.append(Decoder(channel, radio, center_hz))
            except GsdError as error:
                raise GsdError(f"channel {channel.name}: {error}") from None
        self.counts = Counter[str]()  # written by the reading thread alone
        self.frames = Counter[str]()  # by channel
        self.echoes = 0
        self.latest: dict[str, Reception] = {}
        self._radio = radio
        self._keying = keying
        self._clock = SampleClock(radio.sample_rate)
        self._listeners: list[Listener] = []
        self._stopping = threading.Event()
        self._warnings = Throttled()

    @property
    def progress(self) -> tuple[int, ...]:
        """Numbers that all keep rising while samples flow."""
        return tuple(decoder.stretches_done for decoder in self.decoders)

    def quiet_for_s(self) -> float:
        """How long every channel that a burst would deafen has been free of signals."""
        quiet_s = math.inf
        for decoder in self.decoders:
            if decoder.channel.settings.full_duplex:
                continue
            if decoder.queue.qsize() * BLOCK_S > _STALE_S and not self._clock.outruns_real_time:
                return -math.inf
            quiet_s = min(quiet_s, decoder.quiet_for_s)
        return quiet_s

    @contextlib.contextmanager
    def listening(self, listener: Listener) -> Iterator[None]:
        """Meanwhile, `listener` is called on the event loop with each frame. It must not block."""
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    def start(self) -> tuple[asyncio.Future[None], list[asyncio.Future[None]]]:
        """The reading thread and the decoding threads. When the first ends, the others finish and follow."""
        loop = asyncio.get_running_loop()
        decoding = []
        for decoder in self.decoders:
            deliver = functools.partial(self._hand_over, loop, decoder.channel)
            decoding.append(
                in_thread(f"decode-{decoder.channel.name}", functools.partial(decoder.run, deliver))
            )
        return in_thread("radio", self._read), decoding

    def stop(self) -> None:
        self._stopping.set()

    def end_decoding(self) -> None:
        """Has the decoders give up the frames that they hold, for when the reading thread is stuck."""
        for decoder in self.decoders:
            with contextlib.suppress(queue.Full):
                decoder.queue.put_nowait(None)

    def _read(self) -> None:
        try:
            with contextlib.suppress(EOFError):
                while not self._stopping.is_set():
                    if block := self._radio.read():
                        self._distribute(block)
        finally:
            for decoder in self.decoders:
                decoder.queue.put(None)

    def _distribute(self, block: Block) -> None:
        clock, now_s, count = self._clock, time.monotonic(), len(block.samples)
        rate = self._radio.sample_rate
        lost = clock.estimate_gap(count, now_s) if block.lost is None else block.lost
        clock.advance(lost + count, now_s)
        end_s = clock.epoch_s + clock.position / rate
        if block.lost != 0 and not self._keying.overlaps(end_s - (lost + count) / rate, end_s):
            self.counts.update(overflows=1, samples_lost=lost)
            if self._warnings.allow():
                log.warning("radio overflowed", samples_lost=lost, overflows=self.counts["overflows"])
        heard = kept = Stretch(block.samples, clock.position - count, clock.epoch_s)
        if self._keying.overlaps(end_s - count / rate, end_s):
            kept = Stretch(block.samples[:0], clock.position, clock.epoch_s)
        for decoder in self.decoders:
            try:
                stretch = heard if decoder.channel.settings.full_duplex else kept
                decoder.queue.put(stretch, block=clock.outruns_real_time)
            except queue.Full:
                self.counts["blocks_dropped"] += 1
                if self._warnings.allow():
                    log.warning("decoder is too slow, dropping samples", channel=decoder.channel.name)

    def _hand_over(
        self, loop: asyncio.AbstractEventLoop, channel: Channel, frame: Frame, offset_s: float, time_s: float
    ) -> None:
        unix_s = self._radio.recorded_time_s(offset_s) or time_s + time.time() - time.monotonic()
        publishing = self._publish(Reception(channel, frame, unix_s), time_s)
        # Waiting keeps frames from piling up in the event loop's own, unbounded queue.
        asyncio.run_coroutine_threadsafe(publishing, loop).result()

    async def _publish(self, reception: Reception, monotonic_s: float) -> None:
        if self._keying.is_echo(reception.frame.data, monotonic_s):
            self.echoes += 1
            return
        self.frames[reception.channel.name] += 1
        self.latest[reception.channel.name] = reception
        for listener in list(self._listeners):
            try:
                listener(reception)
            except Exception:
                log.exception("a port failed to pass on a frame")
        log.info("frame", **reception.as_log_fields())
