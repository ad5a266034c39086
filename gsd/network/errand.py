"""Work that reaches out to another machine, and so must expect to fail and to try again."""

import asyncio
import contextlib
import random
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Generic, TypeVar

from gsd.errors import GsdError
from gsd.station.alarms import Alarms
from gsd.station.config import CoreConfig
from gsd.station.core import Core
from gsd.station.logs import Throttled, log
from gsd.text import printable

FIRST_PAUSE_S = 0.5
_FINISH_S = 5.0

_Plan = TypeVar("_Plan")


class Retrier:
    """Runs something again each time that it fails, with an alarm up and ever longer pauses."""

    def __init__(self, alarms: Alarms, part: str, longest_pause_s: float = 10.0) -> None:
        self._alarms, self._part, self._longest_pause_s = alarms, part, longest_pause_s
        self._pause_s = FIRST_PAUSE_S
        self._faults = Throttled()

    def all_is_well(self) -> None:
        self._pause_s = FIRST_PAUSE_S
        self._alarms.clear(self._part)

    async def run(self, attempt: Callable[[], Awaitable[None]]) -> None:
        """Until `attempt` returns. No fault in it may end the station, which has frames to receive."""
        try:
            while True:
                try:
                    return await attempt()
                except Exception as error:
                    if not isinstance(error, GsdError) and self._faults.allow():
                        log.exception("unexpected fault", part=self._part)
                    self._alarms.raise_(self._part, printable(str(error) or type(error).__name__))
                # At random, or every station would come back to a restarted server at the same moment.
                await asyncio.sleep(self._pause_s * random.uniform(0.5, 1))
                self._pause_s = min(2 * self._pause_s, self._longest_pause_s)
        finally:
            self.all_is_well()


class Errand(ABC, Generic[_Plan]):
    """A `Service` that works while the config gives it a plan, and begins anew when the plan changes."""

    def __init__(self, station: Core) -> None:
        self.station = station
        self.unbroken = asyncio.Lock()  # held during a step that a stop or a reload should let finish
        self._wanted: _Plan | None = None
        self._in_force: _Plan | None = None
        self._task: asyncio.Task[None] | None = None

    @abstractmethod
    def plan(self, config: CoreConfig) -> _Plan | None:
        """Raises GsdError if the config cannot work."""

    @abstractmethod
    async def work(self, plan: _Plan) -> None:
        """Until it is cancelled."""

    def prepare(self, config: CoreConfig) -> None:
        self._wanted = self.plan(config)

    async def refresh(self) -> None:
        if self._wanted != self._in_force:
            await self._stop()
            self._in_force = plan = self._wanted
            self._task = None if plan is None else asyncio.create_task(self.work(plan))

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        await self.refresh()
        try:
            yield
        finally:
            if self._task:
                await self._stop()
                await self.station.journal.close()  # a last step may have opened the archive again

    async def _stop(self) -> None:
        if self._task:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_FINISH_S), self.unbroken:
                    pass
            self._task.cancel()
            await asyncio.wait([self._task], timeout=_FINISH_S)
