"""A station's archive as a queue, so that neither an outage nor a restart loses a frame."""

import asyncio
import contextlib
import functools

from gsd.archive.records import FrameRecord
from gsd.network.errand import Retrier
from gsd.station.core import Core
from gsd.station.logs import Throttled, log
from gsd.station.threads import in_thread

_LOOK_AGAIN_S = 5.0  # frames that waited for a failing disk are stored without notice


class Outbox:
    def __init__(self, station: Core, follower: str, *, any_origin: bool = False) -> None:
        self._station, self._follower, self._any_origin = station, follower, any_origin
        self._archive = station.journal.archive
        self._identity = ""
        self._refusals = Throttled()

    def name_of(self, record: FrameRecord) -> str:
        """Tells it from the frames of every archive."""
        return f"{self._identity}.{record.id}"

    async def next_frames(self, limit: int) -> list[FrameRecord]:
        """The oldest good frames that are not yet `done`, as soon as there is one."""

        def read() -> tuple[str, list[FrameRecord]]:
            archive = self._archive
            return archive.identity(), archive.unforwarded(self._follower, limit, any_origin=self._any_origin)

        arrived = asyncio.Event()
        with self._station.frames.listening(lambda _: arrived.set()):
            while True:
                arrived.clear()
                self._identity, records = await in_thread(self._follower, read)
                if records:
                    return records
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_AGAIN_S):
                        await arrived.wait()

    async def done(self, record: FrameRecord, refusal: str | None = None) -> None:
        """With it and all before it. This waits out a failing disk, as going on would send them again."""
        if refusal is not None:
            self._station.port_drops[f"{self._follower}_refused_frames"] += 1
            if self._refusals.allow():
                log.warning("frame not forwarded", to=self._follower, id=record.id, reason=refusal)

        def mark() -> None:
            with self._archive.batch():
                if self._archive.identity() == self._identity:  # else the file was replaced meanwhile
                    self._archive.mark_forwarded(self._follower, record.id, refusal=refusal)

        retrier = Retrier(self._station.alarms, f"{self._follower} cursor")
        await retrier.run(functools.partial(in_thread, self._follower, mark))
