"""Keeps the rotator on the leading pass, parks it in between, and knows how far off the antenna points."""

import asyncio
import contextlib
import functools
import math
import time
from collections.abc import Callable

from gsd.config.station import RotatorSettings
from gsd.hamlib.connection import HamlibError
from gsd.hamlib.rotator import Rotator
from gsd.runtime.alarms import Alarms
from gsd.runtime.logs import log
from gsd.runtime.threads import in_thread
from gsd.station.passes.priority import leading_pass
from gsd.station.setup import Setup
from gsd.tracking.orbit import Look, Pass, separation_deg

STEP_S = 1.0
TIMEOUT_S = 3.0
ALARM_AFTER_S = 30.0
_POSITION_LASTS_S = 3.0  # rotctld may have hung since, and the antenna moved on
_PROGRESS_DEG = 5.0  # more than a position sensor's noise


class RotatorController:
    """A rotator that fails raises an alarm and holds commands back. Reception goes on."""

    def __init__(self, alarms: Alarms, setup: Callable[[], Setup], now_s: Callable[[], float]) -> None:
        self.position_deg: tuple[float, float] | None = None  # as the rotator reports it
        self.error_deg: float | None = (
            None  # from the satellite that it follows, or from where that will rise
        )
        self._alarms, self._setup, self._now_s = alarms, setup, now_s
        self._read_s = -math.inf  # when the position was read; monotonic
        self._has_elevation = True
        self._pass: Pass | None = None
        self._target_deg: tuple[float, float] | None = None
        self._is_parked = False
        self._off_since: tuple[float, float] | None = None  # when, and how far it then had to turn

    def error_from_deg(self, look: Look) -> float | None:
        """The angle between the antenna and a satellite, if the rotator has just said where it points."""
        if time.monotonic() - self._read_s > _POSITION_LASTS_S:
            return None
        return self._separation_deg(look.azimuth_deg, look.elevation_deg)

    async def run(self) -> None:
        while True:
            if settings := self._setup().config.rotator:
                await self._drive(settings)
            else:
                await asyncio.sleep(STEP_S)

    async def _drive(self, settings: RotatorSettings) -> None:
        """Until a reload changes the settings."""
        rotator = Rotator(*settings.rotctld, timeout_s=TIMEOUT_S)
        self._pass = None
        self._forget()
        try:
            while self._setup().config.rotator == settings:
                try:
                    await self._step(rotator, settings)
                except HamlibError as error:
                    self._forget()  # it may have been restarted, so it is told everything again
                    self._alarms.raise_("rotator", str(error))
                await asyncio.sleep(STEP_S)
        finally:
            was_parked = self._is_parked
            self._forget()
            if not was_parked:
                with contextlib.suppress(HamlibError):
                    await rotator.park(settings.park_deg)
            rotator.close()
            self._alarms.clear("rotator")

    def _forget(self) -> None:
        self.position_deg = self.error_deg = self._target_deg = None
        self._is_parked = False

    async def _step(self, rotator: Rotator, settings: RotatorSettings) -> None:
        setup, now_s = self._setup(), self._now_s()
        leading = leading_pass(setup.sky, setup.channels, now_s, settings.lead_s)
        if leading:
            await self._plan_unless_planned(rotator, leading[1], settings)
            target_deg = self._plan.at(now_s + STEP_S)
            if self._target_deg is None or math.dist(target_deg, self._target_deg) >= settings.step_deg:
                self._is_parked = False
                await rotator.point(*target_deg)
                self._target_deg = target_deg
        elif not self._is_parked:
            await rotator.park(settings.park_deg)
            self._is_parked, self._target_deg = True, None
        self.position_deg, self._read_s = await rotator.position(), time.monotonic()
        self._watch_error(setup.sky.look(leading[0], self._now_s()) if leading else None, settings)

    def _watch_error(self, look: Look | None, settings: RotatorSettings) -> None:
        """`look` is of the satellite that the rotator follows, or waits for."""
        if look is None or self._target_deg is None or self.position_deg is None:
            self.error_deg, self._off_since = None, None
            self._alarms.clear("rotator")
            return
        is_up = look.elevation_deg >= 0
        self.error_deg = self.error_from_deg(look) if is_up else self._separation_deg(*self._target_deg)
        to_turn_deg = math.dist(self.position_deg, self._target_deg)
        if not 0 < settings.max_error_deg < (self.error_deg or 0):
            self._off_since = None
        # On the way to a pass, a long turn is no fault as long as the rotator keeps moving.
        elif self._off_since is None or (not is_up and to_turn_deg < self._off_since[1] - _PROGRESS_DEG):
            self._off_since = time.monotonic(), to_turn_deg
        if self._off_since and time.monotonic() - self._off_since[0] >= ALARM_AFTER_S:
            problem = (
                f"the antenna has been over {settings.max_error_deg:g} degrees off for {ALARM_AFTER_S:g} s"
            )
            self._alarms.raise_("rotator", f"{problem}: the rotator is jammed, too slow, or at its stop")
        else:
            self._alarms.clear("rotator")

    def _separation_deg(self, azimuth_deg: float, elevation_deg: float) -> float | None:
        if self.position_deg is None:
            return None
        # A rotator that turns only in azimuth does not know how its antenna is tilted.
        antenna_elevation_deg = self.position_deg[1] if self._has_elevation else elevation_deg
        return separation_deg((self.position_deg[0], antenna_elevation_deg), (azimuth_deg, elevation_deg))

    async def _plan_unless_planned(self, rotator: Rotator, pass_: Pass, settings: RotatorSettings) -> None:
        from gsd.tracking.pointing import plan_pointing

        # A newer orbit in mid-pass keeps the plan, since another might start from the other side of north.
        old = self._pass
        if old and old.orbit.norad_id == pass_.orbit.norad_id and old.rise_s < pass_.peak_s < old.set_s:
            return
        limits = await rotator.limits()
        self._has_elevation = limits.elevation_deg[0] < limits.elevation_deg[1]
        plan = functools.partial(plan_pointing, pass_, *limits, settings.speed_deg_s)
        self._plan, self._pass, self._off_since = await in_thread("plan", plan), pass_, None
        error_deg = round(self._plan.worst_error_deg, 1)
        log.info("rotator planned", norad_id=pass_.orbit.norad_id, worst_error_deg=error_deg)
