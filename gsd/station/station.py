"""A radio, its downlink and its uplink, from start to stop. Ports attach to this."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from gsd.radio.base import Radio, RadioLostError
from gsd.station.channel import Channel
from gsd.station.command import Fate
from gsd.station.config import Config
from gsd.station.decoder import Decoder
from gsd.station.downlink import Downlink
from gsd.station.keying import Keying
from gsd.station.logs import log
from gsd.station.radios import make_radio
from gsd.station.status import ChannelStatus, CommandStatus, RadioState, Status
from gsd.station.threads import in_thread
from gsd.station.tuning import choose_center_hz
from gsd.station.uplink import Uplink

CHECK_S = 0.5
_CHECKS_UNTIL_STALLED, _CHECKS_UNTIL_LOST = 4, 20
_FINISH_BURST_S = 2.0
_THREAD_STOP_S = 3.0


class Station:
    """Building one checks the whole config, but touches no device."""

    def __init__(self, config: Config, radio: Radio | None = None) -> None:
        self.config = config
        self.channels = [Channel.load(index, settings) for index, settings in enumerate(config.channels)]
        self.radio = radio or make_radio(config, self.channels)
        self.center_hz = choose_center_hz(self.radio, config.channels)
        self._keying = Keying()
        self.downlink = Downlink(self.radio, self.channels, self.center_hz, self._keying)
        self.uplink = Uplink(config, self.radio, self.channels, self._keying, self.downlink.quiet_for_s)
        self.clients = Counter[str]()  # the ports keep these two
        self.port_drops = Counter[str]()
        self.is_closed = False  # whether it ran and then let go of its radio
        self._state = RadioState.STARTING
        self._started_s = time.monotonic()

    def warnings(self) -> list[str]:
        """What is allowed, but probably not meant."""
        found = []
        for channel in self.channels:
            settings, interlock = channel.settings, self.uplink.interlock(channel)
            if settings.transmit and interlock:
                found.append(f"channel {channel.name} will not transmit, as {interlock}")
            elif settings.transmit and not settings.rf_off:
                found.append(
                    f"channel {channel.name} has no [channels.rf_off] packet, so rf-off will be refused"
                )
        for name, addresses in self.config.listeners.items():
            if self.uplink.transmitters and name != "web":
                exposed = (address for address in addresses if not address.is_loopback)
                found += [f"anyone who can reach the {name} port on {a} can transmit" for a in exposed]
        return found

    async def open(self) -> None:
        """Compiles the signal path, so that the first frame is not kept waiting, and sets up the radio."""
        await in_thread("warm-up", self._warm_up)
        uplink_hz = next((channel.settings.uplink_hz for channel in self.uplink.transmitters), None)
        actual = await in_thread("open", lambda: self.radio.open(self.center_hz, uplink_hz))
        log.info("radio open", kind=self.config.radio.kind, **actual)

    async def run(self, stop: asyncio.Event, on_progress: Callable[[], None] = lambda: None) -> None:
        """Receives and transmits until `stop` is set. Raises RadioLostError, leaving the device unclosed."""
        reading, decoding = self.downlink.start()
        sending = asyncio.create_task(self.uplink.run())
        stopping = asyncio.create_task(stop.wait())
        self._state = RadioState.RECEIVING
        try:
            await self._watch(stopping, {reading, sending, *decoding}, on_progress)
        except BaseException:
            self._state = RadioState.LOST
            self.downlink.end_decoding()
            raise
        finally:
            stopping.cancel()
            await self._stop_uplink(sending)
            self.downlink.stop()
            await asyncio.wait([reading, *decoding], timeout=_THREAD_STOP_S)
        if sending.cancelled() or not reading.done():
            raise RadioLostError("its driver does not answer")
        sending.result()
        reading.result()
        closed, _ = await asyncio.wait([in_thread("close", self.radio.close)], timeout=_THREAD_STOP_S)
        self.is_closed = bool(closed)

    def status(self) -> Status:
        uplink, last = self.uplink, self.uplink.latest
        is_keyed = self._state is RadioState.RECEIVING and self._keying.is_keyed
        drops = (
            dict.fromkeys(("overflows", "samples_lost", "blocks_dropped"), 0) | self.downlink.counts.copy()
        )
        return Status(
            callsign=self.config.station.callsign,
            uptime_s=int(time.monotonic() - self._started_s),
            radio=RadioState.TRANSMITTING if is_keyed else self._state,
            radio_kind=self.config.radio.kind,
            sample_rate=self.radio.sample_rate,
            center_hz=self.center_hz,
            channels=tuple(map(self._channel_status, self.downlink.decoders)),
            commands_waiting=uplink.waiting,
            commands_sent=uplink.counts[Fate.SENT],
            commands_refused=uplink.counts[Fate.REFUSED],
            last_command=CommandStatus(last.number, last.origin, last.fate, last.reason) if last else None,
            clients=dict(self.clients),
            drops=drops | {"own_frames": self.downlink.echoes} | self.port_drops,
        )

    def _channel_status(self, decoder: Decoder) -> ChannelStatus:
        channel = decoder.channel
        last = self.downlink.latest.get(channel.name)
        return ChannelStatus(
            name=channel.name,
            frequency_hz=channel.settings.frequency_hz,
            interlock=self.uplink.interlock(channel),
            busy=decoder.busy,
            noise_floor_dbfs=decoder.noise_floor_dbfs,
            frames=self.downlink.frames[channel.name],
            counts=dict(decoder.counts),
            last_frame_time=last.time if last else None,
            last_snr_db=last.frame.snr_db if last else None,
            last_frequency_offset_hz=last.frame.frequency_offset_hz if last else None,
        )

    def _warm_up(self) -> None:
        for decoder in self.downlink.decoders:
            decoder.receiver.warm_up()
        for transmitter in self.uplink.transmitters.values():
            transmitter.warm_up()

    async def _watch(
        self,
        stopping: asyncio.Future[Any],
        workers: set[asyncio.Future[None]],
        on_progress: Callable[[], None],
    ) -> None:
        # Counting checks, not seconds, keeps a suspended process from blaming the radio.
        seen, idle_checks = self.downlink.progress, 0
        while not stopping.done():
            await asyncio.wait([stopping, *workers], timeout=CHECK_S, return_when=asyncio.FIRST_COMPLETED)
            for worker in [worker for worker in workers if worker.done()]:
                worker.result()
                workers.remove(worker)
                if len(workers) == 1:  # only the uplink is left
                    self._state = RadioState.ENDED
                    log.info("recording ended", frames=self.downlink.frames.total())
            progress = self.downlink.progress
            # A half-duplex radio gives no samples during a burst.
            is_excused = self._state is RadioState.ENDED or self.uplink.is_within_burst
            if is_excused or all(now > before for now, before in zip(progress, seen, strict=True)):
                seen, idle_checks = progress, 0
                on_progress()
            else:
                idle_checks += 1
            if idle_checks >= _CHECKS_UNTIL_LOST:
                raise RadioLostError(f"no samples came through for {_CHECKS_UNTIL_LOST * CHECK_S:g} s")
            if self._state is not RadioState.ENDED:
                self._state = (
                    RadioState.STALLED if idle_checks >= _CHECKS_UNTIL_STALLED else RadioState.RECEIVING
                )

    async def _stop_uplink(self, sending: asyncio.Task[None]) -> None:
        self.uplink.close(
            "the radio is lost" if self._state is RadioState.LOST else "the station is stopping"
        )
        await asyncio.wait([sending], timeout=_FINISH_BURST_S)
        self.uplink.abort_burst()
        await asyncio.wait([sending], timeout=_THREAD_STOP_S)
        sending.cancel()
        await asyncio.wait([sending])
