"""From the server's stream into the hub's archive and out of its ports, each transmission once.

The hub keeps its own place in the stream, always behind what it has stored, and its archive knows a
message again. So neither end can die at a moment that loses a frame from the archive or stores one twice.
"""

import asyncio
import functools
import time
from dataclasses import dataclass, field, replace

from nats.aio.msg import Msg

from gsd.archive.records import Addition, FrameRecord, StationReception
from gsd.core.channel import Channel, ReceivedFrame
from gsd.errors import GsdError
from gsd.link.link_group import one_link
from gsd.link.payload import PayloadCodec
from gsd.network.connection import NatsConnection, explaining
from gsd.network.hub import stream
from gsd.network.hub.hub import Hub
from gsd.network.messages import FrameReport, MalformedError, sender_of
from gsd.ports.cosmos.port import CosmosPort
from gsd.protocols.mission import OTHER_SENDER
from gsd.runtime.logs import log
from gsd.runtime.retry import Retrier
from gsd.runtime.threads import in_thread

_GATHER_S = 0.05  # after a short batch, so that a busy hub waits for the disk once for many frames
_FRAMES_A_WRITE = 50  # even the longest stay far below what a client may leave unread


class _UnwantedError(GsdError):
    def __init__(self, counter: str, reason: str) -> None:
        super().__init__(reason)
        self.counter = counter


@dataclass
class _Batch:
    new: list[ReceivedFrame] = field(default_factory=list)
    receptions: list[StationReception] = field(default_factory=list)
    skipped: list[tuple[str, str, str]] = field(default_factory=list)  # counter, subject and reason
    other_senders: int = 0


class Intake:
    def __init__(self, hub: Hub, cosmos: CosmosPort, unbroken: asyncio.Lock) -> None:
        self._hub, self._cosmos, self._unbroken = hub, cosmos, unbroken
        self._archive = hub.archive_writer.archive
        self._is_caught_up = asyncio.Event()

    async def serve(self, connection: NatsConnection) -> None:
        # A failing disk must not cost the connection, which may yet carry an RF-off.
        retrier = Retrier(self._hub.alarms, "intake")
        await retrier.run(functools.partial(self._read_stream, connection, retrier))

    async def take_combined(self, records: list[FrameRecord]) -> None:
        """After the frames that wait on the server, as a station may have decoded these alone."""
        await self._is_caught_up.wait()
        await self._cosmos.keep_pace()
        await asyncio.shield(self._hub.tasks.start_awaited("intake", self._add_combined(records)))

    async def _add_combined(self, records: list[FrameRecord]) -> None:
        hub = self._hub
        async with self._unbroken:
            for received in await in_thread("intake", lambda: self._store_combined(records)):
                if received.frame.failed == OTHER_SENDER:
                    hub.port_drops["frames_of_other_senders"] += 1
                    continue
                for callsign in received.frame.combined_from:
                    hub.stations.note_combined(callsign)
                hub.announce(received)

    def _store_combined(self, records: list[FrameRecord]) -> list[ReceivedFrame]:
        channels, new = {each.name: each for each in self._hub.channels}, []
        with self._archive.batch():
            for record in records:
                if channel := channels.get(record.channel):
                    settings, frame = channel.settings, channel.check_sender(record.frame)
                    whole = replace(
                        record, frame=frame, norad_id=settings.norad_id, frequency_hz=settings.frequency_hz
                    )
                    if frame_id := self._archive.add_combined(whole, self._hub.config.hub.same_within_s):
                        new.append(ReceivedFrame(channel, frame, record.time_s, archive_id=frame_id))
        return new

    async def _read_stream(self, connection: NatsConnection, retrier: Retrier) -> None:
        self._is_caught_up.clear()
        with explaining("the server's stream of frames cannot be read"):
            follower, position, last = await self._find_place(connection)
            await self._wait_for_cosmos()
            self._note_backlog(last - position)

            async def keep(place: int) -> None:
                await in_thread("intake", lambda: self._archive.mark_forwarded(follower, place))

            async with (
                stream.reading(connection.client, position) as reader,
                connection.keeping_place(keep) as note_place,
            ):
                while True:
                    if messages := await reader.next_messages():
                        await self._take(connection, messages)
                        before, position = position, messages[-1].metadata.sequence.stream
                        note_place(position)
                        if before and (expired := position - before - len(messages)) > 0:
                            self._hub.port_drops["frames_expired_on_server"] += expired
                    self._note_backlog(messages[-1].metadata.num_pending if messages else 0)
                    retrier.all_is_well()
                    await asyncio.sleep(_GATHER_S if len(messages) < stream.BATCH_MESSAGES else 0)

    async def _find_place(self, connection: NatsConnection) -> tuple[str, int, int]:
        """The name of the hub's cursor, the last message that it has dealt with, and the last there is."""
        replicas = self._hub.config.hub.replicas
        found = await stream.find_or_make(connection.client, replicas)
        if (kept := found.config.num_replicas or 1) < replicas:
            reason = f"replicas in [hub] is {replicas}, but the stream {stream.NAME} was made with {kept}"
            self._hub.alarms.raise_("nats replicas", f"{reason}: change it on the server")
        else:
            self._hub.alarms.clear("nats replicas")
        follower = f"stream of {found.created}"  # one that was made anew numbers its messages anew
        position = await in_thread("intake", lambda: self._archive.cursor(follower))
        return follower, position if position <= found.state.last_seq else 0, found.state.last_seq

    def _note_backlog(self, messages: int) -> None:
        if messages:
            self._is_caught_up.clear()
        else:
            self._is_caught_up.set()

    async def _wait_for_cosmos(self) -> None:
        """Frames gathered while the hub was down, and would be gone before COSMOS had connected again."""
        hub = self._hub

        def is_awaited() -> bool:
            is_early = time.monotonic() - hub.started_s < hub.config.hub.cosmos_wait_s
            return is_early and "cosmos" in hub.config.ports and not self._cosmos.has_settled_client

        if is_awaited():
            log.info("frames wait for COSMOS to connect", at_most_s=hub.config.hub.cosmos_wait_s)
        while is_awaited():  # noqa: ASYNC110
            await asyncio.sleep(0.1)

    async def _take(self, connection: NatsConnection, messages: list[Msg]) -> None:
        await self._cosmos.keep_pace()
        # Once they are stored they will not come again, so losing the connection must not stop this.
        await asyncio.shield(
            self._hub.tasks.start_awaited("intake", self._store_and_announce(connection, messages))
        )

    async def _store_and_announce(self, connection: NatsConnection, messages: list[Msg]) -> None:
        async with self._unbroken:
            batch = await in_thread("intake", lambda: self._store(messages))
            for skipped in batch.skipped:
                connection.skip(*skipped)
            if batch.other_senders:
                self._hub.port_drops["frames_of_other_senders"] += batch.other_senders
            for reception in batch.receptions:
                self._hub.stations.note_reception(reception)
            for start in range(0, len(batch.new), _FRAMES_A_WRITE):
                with self._cosmos.in_one_write():
                    for received in batch.new[start : start + _FRAMES_A_WRITE]:
                        self._hub.announce(received)
                await self._cosmos.keep_pace()

    def _store(self, messages: list[Msg]) -> _Batch:
        channels = {each.name: each for each in self._hub.channels}

        @functools.cache
        def codec(channel: Channel, link: str | None) -> PayloadCodec:
            return PayloadCodec(one_link(channel.settings.link, link), channel.keys)

        batch, settings = _Batch(), self._hub.config.hub
        with self._archive.batch():
            for message in messages:
                try:
                    station, report = sender_of(message.subject), FrameReport.from_bytes(message.data)
                    self._check_wanted(report, channels.get(report.channel))
                    channel = channels[report.channel]
                    frame = channel.check_sender(codec(channel, report.link).unwrap(report.as_frame()))
                    record = report.as_record(frame)
                except _UnwantedError as error:
                    batch.skipped.append((error.counter, message.subject, str(error)))
                except Exception as error:  # whatever one message does, it must not block the rest for ever
                    reason = str(error) if isinstance(error, MalformedError) else repr(error)
                    batch.skipped.append(("malformed_messages", message.subject, reason))
                else:
                    reception = StationReception.of(record, station)
                    addition, frame_id = self._archive.add_reported(record, reception, settings.same_within_s)
                    if addition is not Addition.NONE:
                        batch.receptions.append(reception)
                    if addition is Addition.FRAME and frame.failed == OTHER_SENDER:
                        batch.other_senders += 1
                    elif addition is Addition.FRAME:
                        batch.new.append(
                            ReceivedFrame(
                                channel, record.frame, record.time_s, archive_id=frame_id, reception=reception
                            )
                        )
        return batch

    def _check_wanted(self, report: FrameReport, channel: Channel | None) -> None:
        if channel is None:
            raise _UnwantedError("frames_of_other_channels", f"the hub has no channel {report.channel}")
        if report.norad_id and channel.settings.norad_id not in (None, report.norad_id):
            raise _UnwantedError("frames_of_other_channels", f"it is from satellite {report.norad_id}")
        if reason := self._hub.config.hub.why_unwanted(report.origin):
            raise _UnwantedError("frames_of_other_origins", reason)
