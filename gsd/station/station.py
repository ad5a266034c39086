"""A radio, its downlink, its uplink and its antenna, from start to stop."""

import asyncio
import contextlib
from collections.abc import Callable

from gsd.archive.records import format_time
from gsd.config.station import Config, CoreConfig
from gsd.core.channel import Channel, ReceivedFrame
from gsd.core.command import Command
from gsd.core.core import Core
from gsd.core.samples import RadioInfo, SampleTap
from gsd.core.status import ChannelStatus, RadioState, Status
from gsd.errors import GsdError
from gsd.link.origin import Origin
from gsd.radio.base import Radio, RadioAbsentError
from gsd.runtime.logs import log
from gsd.runtime.threads import in_thread
from gsd.station.downlink.decoder import Decoder
from gsd.station.downlink.iq_recorder import IqRecorder, RecordingRequest
from gsd.station.downlink.own_bursts import OwnBursts
from gsd.station.downlink.reader import DownlinkReader
from gsd.station.files.service import TransferService
from gsd.station.passes.predictor import PassPredictor
from gsd.station.passes.priority import MARGIN_S, leading_pass, wanted_tuning
from gsd.station.passes.rotator import RotatorController
from gsd.station.radio_supervisor import RadioSupervisor
from gsd.station.setup import Setup
from gsd.station.uplink.ptt import PttSequencer
from gsd.station.uplink.scheduler import UplinkScheduler
from gsd.tracking.orbit import Pass

TICK_S = 0.25
_THREAD_STOP_S = 3.0


class Station(Core):
    """Building one checks the whole config, but touches no device and writes no file."""

    config: Config
    uplink: UplinkScheduler
    transfers: TransferService

    def __init__(self, config: Config, radio: Radio | None = None) -> None:
        super().__init__(config)
        self.setup = setup = Setup(config, self.sky, radio=radio)
        self._own_bursts = OwnBursts()
        self._ptt = PttSequencer(config.ptt, self.alarms)
        self.downlink = DownlinkReader(
            setup.radio, setup.tuning, self._own_bursts, self.sky.downlink_shift_hz, self._hear
        )
        self.uplink = UplinkScheduler(setup, self.downlink, self._own_bursts, self._ptt)
        self.radio_supervisor = RadioSupervisor(self.downlink, self.uplink, self.alarms)
        self.transfers = TransferService(lambda: self.setup, self.frames, self.uplink, self.alarms)
        self._predictor = PassPredictor(self.sky, self.alarms, self.downlink.now_s)
        self._rotator = RotatorController(self.alarms, lambda: self.setup, self.downlink.now_s)
        self._iq_recorder = IqRecorder(config.station.data_dir / "recordings", self.alarms)
        self._under_way: dict[int, Pass] = {}
        self._new_radios: asyncio.Queue[tuple[Setup, asyncio.Future[None]]] = asyncio.Queue(1)

    @property
    def radio(self) -> Radio:
        return self.setup.radio

    @property
    def origin(self) -> Origin:
        return self.config.radio.origin

    @property
    def radio_info(self) -> RadioInfo:
        return RadioInfo(self.radio.sample_rate, self.radio.audio, self.radio.gain_db)

    def now_s(self) -> float:
        return self.downlink.now_s()

    def tapped(self, tap: SampleTap) -> contextlib.AbstractContextManager[None]:
        return self.downlink.tapped(tap)

    def warnings(self) -> list[str]:
        return self.setup.warnings()

    async def open(self, on_progress: Callable[[], None]) -> None:
        self.radio_supervisor.on_progress = on_progress
        await self._ptt.release()
        await self.restore_inhibit()
        await in_thread("warm-up", self.setup.warm_up)
        await self._predictor.adopt(self.config)
        self.downlink.tuning = wanted_tuning(self.setup, self.downlink.now_s(), None)
        try:
            await self.radio_supervisor.open(self.setup)
        except RadioAbsentError as error:
            self.radio_supervisor.report_lost(str(error))

    async def run(self, stop: asyncio.Event) -> None:
        """Until `stop` is set. Raises RadioLostError, with the device unclosed, if it cannot be reopened."""
        jobs = [
            self.archive_writer.run,
            self._follow_passes,
            self._predictor.keep_orbits_fresh,
            self._rotator.run,
        ]
        jobs += [self._ptt.keep_released, self._iq_recorder.run, self.transfers.run]
        tasks: list[asyncio.Task[object]] = [asyncio.create_task(job()) for job in jobs]
        tasks.append(asyncio.create_task(stop.wait()))
        self.downlink.decode_with(self.setup.decoders)
        with self.uplink.changes.subscribed(self._note_command), self.downlink.tapped(self._iq_recorder.tap):
            try:
                await self._run_radios(tasks)
            finally:
                self.uplink.close("the station is stopping")
                await self._ptt.close()
                await asyncio.wait(self.downlink.decode_with([]), timeout=_THREAD_STOP_S)
                await self.archive_writer.flush()
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)
                await self.archive_writer.close()
        for task in tasks:
            if not task.cancelled():
                task.result()  # a chore that failed has ended the station, for systemd to start it afresh

    async def reload(self, config: CoreConfig) -> None:
        assert isinstance(config, Config)
        self.config.check_reload(config)
        setup = await in_thread("reload", lambda: Setup(config, self.sky, self.setup))
        await in_thread("warm-up", setup.warm_up)
        if setup.radio is self.radio:
            await self._adopt(setup)
        else:
            outcome = asyncio.get_running_loop().create_future()
            await self._new_radios.put((setup, outcome))
            await outcome

    async def set_gain(self, gain_db: float) -> float:
        return await in_thread("gain", lambda: self.radio.set_gain(gain_db))

    def set_trim(self, channel: Channel, trim_hz: float) -> None:
        self.sky.trims_hz[channel.name] = trim_hz

    def status(self) -> Status:
        state = self.radio_supervisor.state
        drops = (
            dict.fromkeys(("overflows", "samples_lost", "blocks_dropped"), 0) | self.downlink.counts.copy()
        )
        drops |= {
            "own_frames": self.downlink.echoes,
            "radio_losses": self.radio_supervisor.losses,
            "unarchived_records": self.archive_writer.dropped,
            "unrecorded_blocks": self._iq_recorder.dropped,
        }
        return self._status_with(
            radio=RadioState.TRANSMITTING
            if state is RadioState.RECEIVING and self._own_bursts.is_keyed
            else state,
            radio_kind=self.config.radio.kind,
            sample_rate=self.radio.sample_rate,
            center_hz=self.downlink.tuning.center_hz,
            channels=tuple(map(self._channel_status, self.setup.decoders)),
            drops=drops | self.transfers.drops | self.port_drops,
            rotator_deg=self._rotator.position_deg,
        )

    def _channel_status(self, decoder: Decoder) -> ChannelStatus:
        channel = decoder.channel
        last = self.latest.get(channel.name)
        return ChannelStatus(
            name=channel.name,
            frequency_hz=channel.settings.frequency_hz,
            interlock=self.uplink.interlock(channel),
            tuned=channel.name in self.downlink.tuning.names,
            trim_hz=self.sky.trim_hz(channel),
            track=self.sky.status(channel, self.downlink.now_s()),
            busy=decoder.busy,
            locked=decoder.locked,
            noise_floor_dbfs=decoder.noise_floor_dbfs,
            frames=self.frame_counts[channel.name],
            counts=dict(decoder.counts),
            last_frame_time=last.time if last else None,
            last_snr_db=last.frame.snr_db if last else None,
            last_frequency_offset_hz=last.frame.frequency_offset_hz if last else None,
        )

    async def _hear(self, received: ReceivedFrame) -> None:
        await self.publish(received, self.origin)

    def _note_command(self, command: Command) -> None:
        pass_ = self.sky.current_pass(command.channel, self.downlink.now_s()) if command.channel else None
        self.archive_writer.note_command(command, pass_)

    async def _run_radios(self, tasks: list[asyncio.Task[object]]) -> None:
        """One radio after another, as reloads bring them, until any of `tasks` ends."""
        while not any(task.done() for task in tasks):
            arriving = asyncio.create_task(self._new_radios.get())

            async def interruption(arriving: asyncio.Task[object] = arriving) -> str:
                await asyncio.wait([arriving, *tasks], return_when=asyncio.FIRST_COMPLETED)
                return "the radio is being set up anew" if arriving.done() else "the station is stopping"

            until = asyncio.create_task(interruption())
            try:
                await self.radio_supervisor.run(lambda: self.setup, until)
            finally:
                until.cancel()
                has_arrived = not arriving.cancel()
            if has_arrived:
                await self._change_radio(*arriving.result())

    async def _change_radio(self, setup: Setup, outcome: asyncio.Future[None]) -> None:
        old_config, was_lost = self.config, self.radio_supervisor.state is RadioState.LOST
        await self._adopt(setup)
        try:
            await self.radio_supervisor.open(setup)
        except GsdError as error:
            self.radio_supervisor.report_lost(str(error))
            if not (was_lost and isinstance(error, RadioAbsentError)):
                await self._adopt(await in_thread("reload", lambda: Setup(old_config, self.sky)))
                outcome.set_exception(error)
                return
        outcome.set_result(None)

    async def _adopt(self, setup: Setup) -> None:
        self.setup, self.config = setup, setup.config
        for decoder, channel in zip(setup.decoders, setup.channels, strict=True):
            decoder.channel = channel
        self.sky.trims_hz.clear()
        self.uplink.adopt(setup)
        self.downlink.decode_with(setup.decoders)
        self.downlink.tuning = wanted_tuning(setup, self.downlink.now_s(), None)
        await self._predictor.adopt(setup.config)

    async def _follow_passes(self) -> None:
        while True:
            await self._predictor.update()
            now_s = self.downlink.now_s()
            self.downlink.tuning = wanted_tuning(self.setup, now_s, self.downlink.tuning)
            self._note_passes(now_s)
            self._iq_recorder.request = self._maybe_recording_request(now_s)
            await asyncio.sleep(TICK_S)

    def _note_passes(self, now_s: float) -> None:
        passes = (self.sky.current_pass(channel, now_s) for channel in self.channels)
        before, self._under_way = self._under_way, {each.orbit.norad_id: each for each in passes if each}
        for number in before.keys() - self._under_way.keys():
            log.info("pass ended", norad_id=number)
        for number, pass_ in self._under_way.items():
            if number not in before or before[number].set_s <= pass_.rise_s:
                peak_deg = round(pass_.peak_elevation_deg)
                log.info("pass began", norad_id=number, highest_deg=peak_deg, ends=format_time(pass_.set_s))
                self.archive_writer.add_pass(pass_)

    def _maybe_recording_request(self, now_s: float) -> RecordingRequest | None:
        quota_bytes = round(self.config.archive.iq_quota_mb * 1e6)
        tuned = [channel for channel in self.channels if channel.name in self.downlink.tuning.names]
        leading = leading_pass(self.sky, tuned, now_s, MARGIN_S) if quota_bytes else None
        return (
            RecordingRequest(leading[0].name, quota_bytes, self.radio.sample_rate, self.radio.audio)
            if leading
            else None
        )
