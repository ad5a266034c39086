"""A station's archive as a queue, so that neither an outage nor a restart loses a frame."""

import asyncio
import contextlib
import functools
import itertools
from collections.abc import Callable

from gsd.archive.records import FrameRecord, Selection
from gsd.archive.refusals import refused_frames
from gsd.core.core import Core
from gsd.errors import GsdError
from gsd.link.origin import Origin
from gsd.runtime.logs import Throttled, log
from gsd.runtime.retry import Retrier
from gsd.runtime.threads import in_thread

_LOOK_AGAIN_S = 5.0  # frames that waited for a failing disk are stored without notice


class Outbox:
    """It begins after the last frame that an earlier one was `done` with, and hands out each frame once."""

    def __init__(
        self, core: Core, follower: str, origin: Origin | None, *, since_s: float | None = None
    ) -> None:
        """With `since_s` it begins no earlier than the first frame from that time on."""
        self._core, self._follower, self._origin = core, follower, origin
        self._archive = core.archive_writer.archive
        self._since_s = since_s
        self._identity: str | None = None
        self._after_id = 0
        self._refusals = Throttled()

    def name_of(self, record: FrameRecord) -> str:
        """Tells it from the frames of every archive."""
        return f"{self._identity}.{record.id}"

    async def next_frames(self, limit: int) -> list[FrameRecord]:
        """The oldest good frames, as soon as there is one."""
        arrived = asyncio.Event()
        with self._core.frames.subscribed(lambda _: arrived.set()):
            while True:
                arrived.clear()
                if records := await in_thread(self._follower, lambda: self._read(limit)):
                    self._after_id = records[-1].id
                    return records
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_AGAIN_S):
                        await arrived.wait()

    async def has_more(self) -> bool:
        return bool(await in_thread(self._follower, lambda: self._read(1)))

    async def refused_frames(self, after_id: int, limit: int) -> list[FrameRecord]:
        def read() -> list[FrameRecord]:
            with self._archive.batch():
                self._identify_archive()
                found = refused_frames(self._archive, self._follower, after_id)
                return [record for record, _ in itertools.islice(found, limit)]

        return await in_thread(self._follower, read)

    async def forget_refusal(self, record: FrameRecord) -> None:
        await self._write(lambda: self._archive.remove_refusal(self._follower, record.id))

    async def refuse(self, record: FrameRecord, reason: str) -> None:
        self._core.port_drops[f"{self._follower}_refused_frames"] += 1
        if self._refusals.allow():
            log.warning("frame not forwarded", to=self._follower, id=record.id, reason=reason)
        await self._write(lambda: self._archive.add_refusal(self._follower, record.id, reason))

    async def done(self, record: FrameRecord) -> None:
        """With it and all before it."""
        await self._write(lambda: self._archive.mark_forwarded(self._follower, record.id))

    def _read(self, limit: int) -> list[FrameRecord]:
        archive = self._archive
        with archive.batch():
            self._identify_archive()
            return list(archive.frames(Selection(after_id=self._after_id, origin=self._origin), limit=limit))

    def _identify_archive(self) -> None:
        archive = self._archive
        if self._identity is None:
            self._after_id = max(archive.cursor(self._follower), self._last_id_to_skip())
            self._identity = archive.identity()
        elif self._identity != archive.identity():
            raise GsdError("the archive was replaced, so its frames are read from the start")

    def _last_id_to_skip(self) -> int:
        """From the index, as reading a year of frames only to pass over them would take minutes."""
        if self._since_s is None:
            return 0
        for first in self._archive.frames(Selection(since_s=self._since_s, with_damaged=True), limit=1):
            return first.id - 1
        newest = self._archive.frames(Selection(with_damaged=True), newest_first=True, limit=1)
        return next((each.id for each in newest), 0)

    async def _write(self, change: Callable[[], None]) -> None:
        """This waits out a failing disk, as going on would send frames again."""

        def write() -> None:
            with self._archive.batch():
                if self._archive.identity() == self._identity:  # else the file was replaced meanwhile
                    change()

        retrier = Retrier(self._core.alarms, f"{self._follower} cursor")
        await retrier.run(functools.partial(in_thread, self._follower, write))
