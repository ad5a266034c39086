"""The only way to the transmitter: a bounded queue, the interlocks, and one burst at a time.

Every request gets a `Command`, and every `Command` ends as sent or refused, with the reason.
"""

import asyncio
import functools
import itertools
import random
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence

from gsd.arrays import Samples
from gsd.errors import GsdError
from gsd.link.transmitter import Transmitter
from gsd.radio.base import BurstError, Radio, RadioLostError
from gsd.station.channel import Channel
from gsd.station.command import Access, Command, Fate
from gsd.station.config import Config
from gsd.station.keying import Keying
from gsd.station.logs import Throttled, log
from gsd.station.threads import in_thread

_POLL_S = 0.005  # only while a command is held
_RF_OFF_HOLD_S = 1.0  # RF-off is needed most when the satellite will not stop talking
_STUCK_S = 10.0
_DEFAULT_ACCESS = Access()


class Uplink:
    def __init__(
        self,
        config: Config,
        radio: Radio,
        channels: Sequence[Channel],
        keying: Keying,
        quiet_for_s: Callable[[], float],
    ) -> None:
        self.counts = Counter[Fate]()
        self.latest: Command | None = None
        self._config, self._radio, self._channels = config, radio, channels
        self._keying, self._quiet_for_s = keying, quiet_for_s
        self._queue: deque[Command] = deque()  # a command stays here until its fate is known
        self._numbers = itertools.count(1)
        self._wake = asyncio.Event()
        self._abort = threading.Event()
        self._closed_because: str | None = None
        self._on_air: Command | None = None
        self._burst_end_s = self._listening_until_s = 0.0
        self._refusals = Throttled(per_minute=1000)  # garbage on a port must not fill the disk
        self.transmitters = {
            channel: self._make_transmitter(channel) for channel in channels if not self.interlock(channel)
        }

    @property
    def waiting(self) -> int:
        return len(self._queue)

    @property
    def waiting_bytes(self) -> int:
        return sum(len(command.frame) for command in self._queue)

    @property
    def is_within_burst(self) -> bool:
        return self._on_air is not None and time.monotonic() < self._burst_end_s

    def interlock(self, channel: Channel) -> str | None:
        """Why this channel may not transmit, if it may not."""
        if not channel.settings.transmit:
            return f"channel {channel.name} only receives: set transmit = true"
        if self._config.station.has_placeholder_callsign:
            return f"the callsign is the placeholder {self._config.station.callsign}: set yours in [station]"
        if not self._radio.can_transmit:
            return f"a radio of kind {self._config.radio.kind} cannot transmit"
        return self._closed_because

    def send_packet(
        self, index: int, packet: bytes, origin: str, access: Access = _DEFAULT_ACCESS
    ) -> Command:
        """Queues a CSP header and payload."""
        return self._submit(index, origin, functools.partial(self._frame_packet, packet=packet), access)

    def send_frame(self, index: int, frame: bytes, origin: str, access: Access = _DEFAULT_ACCESS) -> Command:
        """Queues a whole frame, as `gsd decode` reports them."""
        return self._submit(index, origin, functools.partial(self._check_frame, frame=frame), access)

    def send_rf_off(self, index: int, origin: str) -> Command:
        """Puts the channel's RF-off packet ahead of every other command, even when the queue is full."""
        for command in self._queue:
            if command.is_rf_off and command.channel and command.channel.index == index:
                log.info("rf-off is already under way", command=command.number, origin=origin)
                return command
        return self._submit(index, origin, self._frame_rf_off, _DEFAULT_ACCESS, is_rf_off=True)

    def refuse(self, origin: str, reason: str) -> Command:
        """Records a request that a port could make no sense of."""
        command = Command(number=next(self._numbers), origin=origin)
        self._finish(command, Fate.REFUSED, reason)
        return command

    async def run(self) -> None:
        """Until `close`, or until the radio is lost."""
        rendered: tuple[Command, Samples] | None = None
        while self._closed_because is None:
            if not self._queue:
                rendered = None
                self._wake.clear()
                await self._wake.wait()
                continue
            # Each turn looks at the head afresh, since an RF-off may have jumped in.
            command = self._queue[0]
            expire_s = self._config.uplink.expire_s
            if not command.is_rf_off and time.monotonic() - command.arrived_s > expire_s:
                self._finish(command, Fate.REFUSED, f"the channel was not free for it within {expire_s:g} s")
            elif rendered is None or rendered[0] is not command:
                rendered = await self._maybe_render(command)
            elif self._may_start(command):
                await self._transmit(*rendered)
            else:
                await asyncio.sleep(_POLL_S)

    def close(self, reason: str) -> None:
        """Refuses all that waits or is yet to come. A burst on the air goes on."""
        self._closed_because = self._closed_because or reason
        for command in list(self._queue):
            if command is not self._on_air:
                self._conclude(command, reason)
        self._wake.set()

    def abort_burst(self) -> None:
        """For good, so only after `close`."""
        self._abort.set()

    def _make_transmitter(self, channel: Channel) -> Transmitter:
        settings = channel.settings
        try:
            transmitter = Transmitter(
                settings.uplink,
                self._radio.sample_rate,
                source=self._config.station.callsign,
                destination=settings.destination,
                keys=channel.keys,
            )
        except GsdError as error:
            raise GsdError(f"channel {channel.name} cannot transmit: {error}") from None
        try:
            if settings.rf_off:  # found out now, and not in the emergency
                self._frame_rf_off(channel, transmitter)
        except GsdError as error:
            raise GsdError(f"channel {channel.name} cannot send its rf_off packet: {error}") from None
        return transmitter

    @staticmethod
    def _frame_packet(channel: Channel, transmitter: Transmitter, packet: bytes) -> bytes:
        if channel.settings.uplink.csp is None:
            raise GsdError(f"channel {channel.name} does not carry CSP: send a whole frame")
        return transmitter.frame(packet)

    @staticmethod
    def _check_frame(channel: Channel, transmitter: Transmitter, frame: bytes) -> bytes:
        transmitter.check(frame)
        return frame

    @classmethod
    def _frame_rf_off(cls, channel: Channel, transmitter: Transmitter) -> bytes:
        if channel.settings.rf_off is None:
            raise GsdError(f"channel {channel.name} has no RF-off packet: add a [channels.rf_off] table")
        build = cls._frame_packet if channel.settings.uplink.csp else cls._check_frame
        return build(channel, transmitter, channel.settings.rf_off.packet)

    def _submit(
        self,
        index: int,
        origin: str,
        build: Callable[[Channel, Transmitter], bytes],
        access: Access,
        is_rf_off: bool = False,
    ) -> Command:
        command = Command(number=next(self._numbers), origin=origin, access=access, is_rf_off=is_rf_off)
        try:
            if index >= len(self._channels):
                raise GsdError(f"there is no channel {index}: the last is {len(self._channels) - 1}")
            channel = command.channel = self._channels[index]
            if reason := self.interlock(channel):
                raise GsdError(reason)
            command.frame = build(channel, self.transmitters[channel])
            if not is_rf_off and len(self._queue) >= self._config.uplink.queue_limit:
                raise GsdError(f"the uplink queue is full, with {len(self._queue)} commands")
        except GsdError as error:
            self._finish(command, Fate.REFUSED, str(error))
            return command
        place = sum(other.is_rf_off for other in self._queue) if is_rf_off else len(self._queue)
        self._queue.insert(place, command)
        self.latest = command
        log.info("command queued", **_describe(command), frame=command.frame.hex())
        self._wake.set()
        return command

    async def _maybe_render(self, command: Command) -> tuple[Command, Samples] | None:
        assert command.channel
        burst, access = self.transmitters[command.channel].burst, command.access
        try:
            render = functools.partial(burst, [command.frame], lead_s=access.lead_s, tail_s=access.tail_s)
            return command, await in_thread("modulate", render)
        except Exception as error:
            if not isinstance(error, GsdError):
                log.exception("modulator failed")
            self._finish(command, Fate.REFUSED, f"it could not be modulated: {error}")
            return None

    def _may_start(self, command: Command) -> bool:
        now_s = time.monotonic()
        if now_s < command.not_before_s:
            return False
        is_clear = self._quiet_for_s() >= self._config.uplink.guard_s
        if command.is_rf_off:
            return is_clear or now_s - command.not_before_s > _RF_OFF_HOLD_S
        if not is_clear or now_s < self._listening_until_s:
            return False
        if random.random() >= command.access.persistence:
            command.not_before_s = now_s + command.access.slot_s
            return False
        return True

    async def _transmit(self, command: Command, samples: Samples) -> None:
        assert command.channel
        settings = command.channel.settings

        def key() -> None:
            with self._keying.keyed(command.frame):
                self._radio.transmit(samples, settings.uplink_hz, self._abort)

        self._on_air, command.keyed_s = command, time.monotonic()
        self._burst_end_s = command.keyed_s + len(samples) / self._radio.sample_rate
        command.attempts += 1
        problem = ""
        try:
            async with asyncio.timeout(self._burst_end_s - command.keyed_s + _STUCK_S):
                await in_thread("transmit", key)
            command.bursts_sent += 1
        except BurstError as error:
            problem = str(error)
        except asyncio.CancelledError:
            self._conclude(command, "the station stopped during the burst")
            raise
        except Exception as error:
            cause = str(error) or "its driver does not answer"
            self._conclude(command, f"the radio failed during the burst: {cause}")
            raise RadioLostError(cause) from error
        finally:
            self._on_air = None
        if not settings.full_duplex:
            self._listening_until_s = time.monotonic() + self._config.uplink.reply_wait_s
        rf_off = settings.rf_off if command.is_rf_off else None
        if rf_off and command.attempts < rf_off.repeats and self._closed_because is None:
            command.not_before_s = time.monotonic() + rf_off.interval_s
        else:
            self._conclude(command, problem)

    def _conclude(self, command: Command, problem: str) -> None:
        if not command.bursts_sent:
            self._finish(command, Fate.REFUSED, problem)
        elif command.is_rf_off:
            times = "once" if command.bursts_sent == 1 else f"{command.bursts_sent} times"
            self._finish(command, Fate.SENT, f"RF-off went out {times}")
        else:
            self._finish(command, Fate.SENT, f"a frame of {len(command.frame)} bytes went out")

    def _finish(self, command: Command, fate: Fate, reason: str) -> None:
        if command.fate is not Fate.QUEUED:
            return
        if was_queued := command in self._queue:
            self._queue.remove(command)
        self.counts[fate] += 1
        self.latest = command
        if fate is Fate.SENT:
            log.info("command sent", **_describe(command), reason=reason)
        elif was_queued or self._refusals.allow():
            log.warning("command refused", **_describe(command), reason=reason)
        command.finish(fate, reason)


def _describe(command: Command) -> dict[str, object]:
    channel = {"channel": command.channel.name} if command.channel else {}
    return {"command": command.number, "origin": command.origin, **channel}
