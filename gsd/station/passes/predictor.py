"""Keeps a `Sky` up to date: its orbits fresh, and its passes predicted."""

import asyncio
import functools
import math
import time
from collections.abc import Callable

from gsd.config.station import Config, OrbitSettings
from gsd.core.sky import Sky
from gsd.runtime.alarms import Alarms
from gsd.runtime.logs import log
from gsd.runtime.threads import in_thread
from gsd.tracking.catalog import OrbitCatalog
from gsd.tracking.orbit import Orbit, Pass, Site

REFRESH_S = 10.0  # of files; the catalog keeps its own, far slower pace for URLs
_PREDICT_EVERY_S = 3600
_AHEAD_S = 86_400 + _PREDICT_EVERY_S
_BEHIND_S = 600
_INVENTED_HEAD_START_S = 45.0


def make_catalog(config: Config) -> OrbitCatalog:
    """It is empty until its `load` or `refresh`."""
    assert config.orbits
    return OrbitCatalog(
        [*config.orbits.files, *config.orbits.urls],
        config.station.data_dir / "orbits",
        refresh_s=config.orbits.refresh_hours * 3600,
        stale_days=config.orbits.stale_days,
    )


class PassPredictor:
    def __init__(self, sky: Sky, alarms: Alarms, now_s: Callable[[], float]) -> None:
        self._sky, self._alarms, self._now_s = sky, alarms, now_s
        self._catalog: OrbitCatalog | None = None
        self._sources: OrbitSettings | None = None
        self._site: Site | None = None
        self._wanted: list[int] = []
        self._invents = False
        self._predicted_s = -math.inf
        self._lock = asyncio.Lock()

    async def adopt(self, config: Config) -> None:
        """Reads files and the cache, but waits for no URL."""
        catalog = self._catalog  # kept if it can be, as it holds the last good orbits
        if config.orbits != self._sources:
            catalog = make_catalog(config) if config.orbits else None
            if catalog:
                await in_thread("orbits", catalog.load)
        self._catalog, self._sources, self._site = catalog, config.orbits, config.station.site
        self._invents = bool(config.orbits and config.orbits.invented)
        self._wanted = [channel.norad_id for channel in config.channels if channel.norad_id and catalog]
        await self.update()

    async def keep_orbits_fresh(self) -> None:
        while True:
            if catalog := self._catalog:
                await in_thread("orbits", functools.partial(catalog.refresh, time.time()))
            await asyncio.sleep(REFRESH_S)

    async def update(self) -> None:
        """Cheap, unless an orbit is new, an hour has passed or the clock was set."""
        async with self._lock:
            now_s, sky = self._now_s(), self._sky
            if self._catalog and not self._invents and (found := self._catalog.warnings(self._wanted, now_s)):
                self._alarms.raise_("orbits", "; ".join(found))
            else:
                self._alarms.clear("orbits")
            orbits = {number: self._maybe_orbit(number, now_s) for number in self._wanted}
            in_use = {number: track.orbit for number, track in sky.tracks.items() if track.site == self._site}
            known = {number: orbit for number, orbit in orbits.items() if orbit or self._invents}
            is_current = known == in_use and len(in_use) == len(sky.tracks)
            if not (is_current and 0 <= now_s - self._predicted_s < _PREDICT_EVERY_S):
                self._predicted_s = now_s
                ahead = await in_thread("predict", lambda: self._predict(known, now_s)) if known else Sky()
                sky.tracks, sky.passes = ahead.tracks, ahead.passes

    def _maybe_orbit(self, number: int, now_s: float) -> Orbit | None:
        if not self._invents:
            return self._catalog.orbits.get(number) if self._catalog else None
        passes: list[Pass] = self._sky.passes.get(number, [])
        return next((each.orbit for each in passes if each.rise_s - 1 < now_s < each.set_s), None)

    def _predict(self, orbits: dict[int, Orbit | None], now_s: float) -> Sky:
        from gsd.tracking.invented import invent_orbit  # a station without orbits never loads Skyfield
        from gsd.tracking.track import Track

        assert self._site
        sky = Sky()
        for number, orbit in orbits.items():
            old = self._sky.tracks.get(number)
            if orbit is None:
                orbit = invent_orbit(
                    self._site, now_s - (0 if old else _INVENTED_HEAD_START_S), norad_id=number
                )
            if old is None or old.orbit != orbit:
                log.info("orbit", norad_id=number, name=orbit.name, age_days=round(orbit.age_days(now_s), 1))
            sky.tracks[number] = Track(orbit, self._site)
            sky.passes[number] = sky.tracks[number].passes(now_s - _BEHIND_S, now_s + _AHEAD_S)
        return sky
