"""The archive's frames: a page of them, a file of them, and the telemetry in them."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

from aiohttp import web
from pydantic import Field

from gsd.archive.export import Format, export_frames
from gsd.archive.records import Selection
from gsd.archive.store import Archive
from gsd.config.hub import HubConfig
from gsd.core.channel import ReceivedFrame
from gsd.core.core import Core
from gsd.ports.web.disk import Disk
from gsd.ports.web.messages import Json, RowId, Time, find_channel, read_query, reply
from gsd.ports.web.views import describe_record, describe_telemetry
from gsd.settings import Settings

_EXPORT_PIECES = 500
_TELEMETRY_FRAMES = 5000
_MOST_SAMPLES = 500  # of each packet


class _Which(Settings):
    channel: str | None = None  # it may have left the config
    since: Time | None = None
    until: Time | None = None
    pass_id: RowId | None = None
    before_id: RowId | None = None
    damaged: bool = False

    @property
    def selection(self) -> Selection:
        return Selection(
            channels=(self.channel,) if self.channel else (),
            since_s=self.since,
            until_s=self.until,
            pass_id=self.pass_id,
            before_id=self.before_id,
            with_damaged=self.damaged,
        )


class _Page(_Which):
    limit: int = Field(default=100, ge=1, le=500)


class _Export(_Which):
    format: Format = "jsonl"


class _Telemetry(Settings):
    channel: str


class Frames:
    def __init__(self, core: Core, disk: Disk) -> None:
        self._core, self._disk = core, disk

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/frames", self._page),
            web.get("/api/v1/export", self._export, allow_head=False),
            web.get("/api/v1/telemetry", self._telemetry),
        ]

    async def _page(self, request: web.Request) -> web.Response:
        query = read_query(request, _Page)
        channels = {channel.name: channel for channel in self._core.channels}

        def read(archive: Archive) -> web.Response:
            frames = [
                describe_record(record, channels.get(record.channel), archive.receptions(record.id))
                for record in archive.frames(query.selection, newest_first=True, limit=query.limit)
            ]
            return reply({"frames": frames})

        return await self._disk.read(read)

    async def _export(self, request: web.Request) -> web.StreamResponse:
        query = read_query(request, _Export)
        links = [each.settings.link for each in self._core.channels if query.channel in (None, each.name)]
        is_ax25 = bool(links) and all(link.is_ax25 for link in links)
        archive = Archive(self._core.config.station.data_dir, read_only=True)

        def export() -> Iterator[bytes]:  # a generator, so that none of it runs on the event loop
            receptions = archive.receptions if isinstance(self._core.config, HubConfig) else None
            records = archive.frames(query.selection)
            yield from export_frames(records, query.format, ax25=is_ax25, receptions=receptions)

        pieces = export()

        def read_on() -> bytes:
            with archive:  # it opens again when it is next used, so a slow client holds nothing
                return b"".join(itertools.islice(pieces, _EXPORT_PIECES))

        return await self._disk.download(request, f"frames.{query.format}", read_on)

    async def _telemetry(self, request: web.Request) -> web.Response:
        channel = find_channel(self._core, read_query(request, _Telemetry).channel)
        limit = _TELEMETRY_FRAMES if channel.settings.packets else 0

        def read(archive: Archive) -> web.Response:
            by_packet = defaultdict[str, list[Json]](list)
            for record in archive.frames(Selection(channels=(channel.name,)), newest_first=True, limit=limit):
                received = ReceivedFrame(channel, record.frame, record.time_s)
                if received.telemetry:
                    samples = by_packet[received.telemetry[0].name]
                    if len(samples) < _MOST_SAMPLES:
                        samples.append({"time": received.time} | describe_telemetry(received))
            return reply({"frames": [*itertools.chain.from_iterable(by_packet.values())]})

        return await self._disk.read(read)
