"""The only way to the transmitter: the interlocks, and then one burst at a time."""

import asyncio
import functools
import random
import threading
import time
from collections.abc import Sequence

from gsd.arrays import Samples
from gsd.core.channel import Channel
from gsd.core.command import Access, Command, CommandKind, Result
from gsd.core.command_queue import INHIBITED, CommandQueue
from gsd.errors import GsdError
from gsd.radio.base import BurstError, RadioLostError
from gsd.runtime.logs import log
from gsd.runtime.threads import in_thread
from gsd.station.downlink.own_bursts import OwnBursts
from gsd.station.downlink.reader import DownlinkReader
from gsd.station.setup import Setup
from gsd.station.uplink.duty_cycle import DutyCycleMeter
from gsd.station.uplink.ptt import PttSequencer

_POLL_S = 0.005  # only while a command is held
_RF_OFF_HOLD_S = 1.0  # RF-off is needed most when the satellite will not stop talking
_STUCK_S = 10.0


class UplinkScheduler(CommandQueue):
    def __init__(
        self, setup: Setup, downlink: DownlinkReader, own_bursts: OwnBursts, ptt: PttSequencer
    ) -> None:
        super().__init__(setup.channels)
        self._setup, self._downlink, self._own_bursts, self._ptt = setup, downlink, own_bursts, ptt
        self._duty = DutyCycleMeter()
        self._wake = asyncio.Event()
        self._abort = threading.Event()
        self._closed_because: str | None = None
        self._on_air: Command | None = None
        self._burst_end_s = self._listening_until_s = 0.0

    @property
    def is_within_burst(self) -> bool:
        return self._on_air is not None and time.monotonic() < self._burst_end_s

    @property
    def is_in_driver(self) -> bool:
        return self._own_bursts.is_keyed

    def interlock(self, channel: Channel, *, is_rf_off: bool = False) -> str | None:
        """Why this channel may not transmit now, if it may not."""
        return self._why_refused(channel) or self._why_out_of_reach(channel, is_rf_off=is_rf_off)

    def send_burst(self, index: int, frames: Sequence[bytes], origin: str) -> Command:
        """Queues frames of a file transfer, to leave in one burst."""
        return self._submit(index, CommandKind.FRAME, b"", origin, Access(), tuple(frames))

    def withdraw(self, command: Command, reason: str) -> None:
        """Refuses a command that still waits. A burst on the air goes on."""
        if command is not self._on_air:
            self._conclude(command, reason)

    def inhibit(self, is_inhibited: bool) -> None:
        super().inhibit(is_inhibited)
        if is_inhibited:
            self.abort_burst()
            self._refuse_waiting(INHIBITED)

    def adopt(self, setup: Setup) -> None:
        """A command that is waiting was made for the old config, and must not leave under another."""
        old, self._setup, self.channels = self._setup.config, setup, setup.channels
        unchanged = [(channel.settings, channel.keys) for channel in setup.channels]
        for command in list(self.queue):
            assert command.channel
            is_same = (command.channel.settings, command.channel.keys) in unchanged
            if command is not self._on_air and not (is_same and old.station == setup.config.station):
                self._conclude(command, "its channel's config changed while it waited")

    def open(self) -> None:
        self._closed_because = None

    def close(self, reason: str) -> None:
        """Refuses all that waits or comes before `open`. A burst on the air goes on."""
        self._closed_because = reason
        self._refuse_waiting(reason)
        self._wake.set()

    def abort_burst(self) -> None:
        self._abort.set()

    async def run(self) -> None:
        """Until `close`, or until the radio is lost."""
        while self._closed_because is None:
            if not self.queue:
                self._wake.clear()
                await self._wake.wait()
            elif (command := self._maybe_next()) and self._wins_its_slot(command):
                setup = self._setup
                burst = await self._maybe_render(command)
                # Meanwhile an RF-off may have jumped in, or a signal or an inhibit have come.
                if burst and self._maybe_next() is command and self._setup is setup:
                    await self._transmit(command, *burst)
            else:
                await asyncio.sleep(_POLL_S)

    def _admit(self, command: Command, channel: Channel) -> None:
        limits, now_s = self._setup.config.uplink, self._downlink.now_s()
        if reason := self._why_refused(channel):
            raise GsdError(reason)
        if not command.burst:
            command.frame = self._setup.burst_builders[channel.name].frame(command.kind, command.request)
        hidden = self._why_out_of_reach(channel, is_rf_off=command.is_rf_off)
        pass_ = self._setup.sky.next_pass(channel, now_s)
        if hidden and not (pass_ and pass_.rise_s < now_s + limits.expire_s and now_s < pass_.peak_s):
            raise GsdError(hidden)
        if not command.is_rf_off and len(self.queue) >= limits.queue_limit:
            raise GsdError(f"the uplink queue is full, with {len(self.queue)} commands")
        self._wake.set()

    def _why_refused(self, channel: Channel) -> str | None:
        return self._setup.why_silent(channel) or (INHIBITED if self.is_inhibited else self._closed_because)

    def _why_out_of_reach(self, channel: Channel, *, is_rf_off: bool) -> str | None:
        config = self._setup.config
        if not config.has_orbit(channel.settings):
            return None
        look = self._setup.sky.look(channel, self._downlink.now_s())
        if look is None:  # a missing file must not keep a satellite from being silenced
            return None if is_rf_off else f"no orbit is known for satellite {channel.settings.norad_id}"
        if look.elevation_deg < (least_deg := config.uplink.min_elevation_deg):
            return f"the satellite is at {look.elevation_deg:.1f} degrees, below the minimum of {least_deg:g}"
        if channel.name not in self._downlink.tuning.names and not is_rf_off:
            return "the radio is tuned to another satellite"
        return None

    def _why_held(self, command: Command, channel: Channel) -> str | None:
        if reason := self._why_out_of_reach(channel, is_rf_off=command.is_rf_off):
            return reason
        limits = self._setup.config.uplink
        used_s = self._duty.used_s(time.monotonic(), limits.duty_window_s) + command.duration_s
        if (
            used_s > limits.duty_cycle * limits.duty_window_s
            and limits.duty_cycle < 1
            and not command.is_rf_off
        ):
            return f"its burst would exceed the duty_cycle of {limits.duty_cycle:g}"
        return None

    def _maybe_next(self) -> Command | None:
        """The command that may start now. One that is held keeps back its own channel's, but no other's."""
        now_s, expire_s = time.monotonic(), self._setup.config.uplink.expire_s
        holds: dict[str, str | None] = {}
        first = None
        for command in list(self.queue):
            assert command.channel
            if command.channel.name not in holds:
                holds[command.channel.name] = self._why_held(command, command.channel)
            hold = holds[command.channel.name]
            if now_s - command.arrived_s > expire_s and (hold or not command.is_rf_off):
                self._conclude(
                    command, f"it expired after {expire_s:g} s: {hold or 'the channel was not free'}"
                )
            elif not hold:
                first = first or command
        return first if first and self._is_clear_for(first, now_s) else None

    def _is_clear_for(self, command: Command, now_s: float) -> bool:
        if now_s < command.not_before_s:
            return False
        is_quiet = self._downlink.quiet_for_s() >= self._setup.config.uplink.guard_s
        if command.is_rf_off:
            return is_quiet or now_s - command.not_before_s > _RF_OFF_HOLD_S
        return is_quiet and now_s >= self._listening_until_s

    @staticmethod
    def _wins_its_slot(command: Command) -> bool:
        if random.random() < command.access.persistence:
            return True
        command.not_before_s = time.monotonic() + command.access.slot_s
        return False

    async def _maybe_render(self, command: Command) -> tuple[Samples, float] | None:
        """At the last moment, so that its Doppler is that of its time on the air."""
        assert command.channel
        setup = self._setup
        try:
            shift = setup.sky.uplink_shift(command.channel, self._downlink.now_s() + self._ptt.lead_s)
            burst = setup.burst_builders[command.channel.name].burst
            render = functools.partial(burst, command.frames, command.access, *shift)
            samples, frequency_hz = await in_thread("modulate", render)
        except GsdError as error:
            self._conclude(command, str(error))
        except Exception as error:
            log.exception("modulator failed")
            self._conclude(command, f"it could not be modulated: {error}")
        else:
            command.duration_s = len(samples) / setup.radio.sample_rate
            return samples, frequency_hz
        return None

    async def _transmit(self, command: Command, samples: Samples, frequency_hz: float) -> None:
        assert command.channel
        settings, setup = command.channel.settings, self._setup
        abort = self._abort = threading.Event()

        def key() -> None:
            if abort.is_set():
                raise BurstError("the burst was called off before it began")
            with self._own_bursts.keyed(*command.frames):
                setup.radio.transmit(samples, frequency_hz, abort)

        self._on_air, command.keyed_s = command, time.monotonic()
        command.attempts += 1
        problem = ""
        try:
            async with self._ptt.keyed(), asyncio.timeout(command.duration_s + _STUCK_S):
                self._burst_end_s = time.monotonic() + command.duration_s
                await in_thread("transmit", key)
                command.bursts_sent += 1
        except BurstError as error:
            problem = f"{error}, as the transmitter was inhibited" if self.is_inhibited else str(error)
        except asyncio.CancelledError:
            self._conclude(command, "the station stopped during the burst")
            raise
        except Exception as error:
            cause = str(error) or "its driver does not answer"
            self._conclude(command, f"the radio failed during the burst: {cause}")
            raise RadioLostError(cause) from error
        finally:
            abort.set()  # should a stuck driver come back to life
            self._on_air = None
            self._duty.add(command.keyed_s, time.monotonic())
        if not settings.full_duplex:
            self._listening_until_s = time.monotonic() + setup.config.uplink.reply_wait_s
        rf_off = settings.rf_off if command.is_rf_off else None
        if rf_off and command.attempts < rf_off.repeats and not self._why_refused(command.channel):
            command.not_before_s = time.monotonic() + rf_off.interval_s
        else:
            self._conclude(command, problem)

    def _refuse_waiting(self, reason: str) -> None:
        for command in list(self.queue):
            self.withdraw(command, reason)

    def _conclude(self, command: Command, problem: str) -> None:
        if not command.bursts_sent:
            self._finish(command, Result.REFUSED, problem)
        elif command.is_rf_off:
            times = "once" if command.bursts_sent == 1 else f"{command.bursts_sent} times"
            self._finish(command, Result.SENT, f"RF-off went out {times}")
        elif command.burst:
            self._finish(
                command, Result.SENT, f"{sum(map(len, command.burst))} bytes of file transfer went out"
            )
        else:
            self._finish(command, Result.SENT, f"a frame of {len(command.frame)} bytes went out")
