"""The PTT line of an amplifier, around each burst. Without `[ptt]` it does nothing."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from gsd.config.station import PttSettings
from gsd.hamlib.connection import HamlibError
from gsd.hamlib.ptt import Ptt
from gsd.radio.base import BurstError
from gsd.runtime.alarms import Alarms

_RETRY_S = 1.0


class PttSequencer:
    def __init__(self, settings: PttSettings | None, alarms: Alarms) -> None:
        self.lead_s, self._tail_s = (settings.lead_s, settings.tail_s) if settings else (0.0, 0.0)
        self._ptt = Ptt(*settings.rigctld) if settings else None
        self._alarms = alarms
        self._lock = asyncio.Lock()
        if self._ptt:
            self._ptt.may_be_keyed = True  # by a gsd that was killed

    @contextlib.asynccontextmanager
    async def keyed(self) -> AsyncIterator[None]:
        """Raises BurstError if the line cannot be keyed, since a burst might then go into a preamplifier."""
        if self._ptt is None:
            yield
            return
        try:
            async with self._lock:
                try:
                    await self._ptt.key()
                except HamlibError as error:
                    raise BurstError(f"the amplifier could not be keyed: {error}") from None
                await asyncio.sleep(self.lead_s)
                try:
                    yield
                finally:
                    await asyncio.sleep(self._tail_s)
        finally:
            await self.release()

    async def release(self) -> None:
        async with self._lock:
            if self._ptt and self._ptt.may_be_keyed:
                try:
                    await self._ptt.release()
                except HamlibError as error:
                    self._alarms.raise_("ptt", f"the amplifier may still be keyed: {error}")
                else:
                    self._alarms.clear("ptt")

    async def keep_released(self) -> None:
        while True:
            await asyncio.sleep(_RETRY_S)
            await self.release()

    async def close(self) -> None:
        await self.release()
        if self._ptt:
            self._ptt.close()
