"""Keeps the rotator on the leading pass, and parks it in between."""

import asyncio
import contextlib
import functools
import math
from collections.abc import Callable

from gsd.config.station import RotatorSettings
from gsd.hamlib.connection import HamlibError
from gsd.hamlib.rotator import Rotator
from gsd.runtime.alarms import Alarms
from gsd.runtime.logs import log
from gsd.runtime.threads import in_thread
from gsd.station.passes.priority import leading_pass
from gsd.station.setup import Setup
from gsd.tracking.orbit import Pass

STEP_S = 1.0
TIMEOUT_S = 3.0


class RotatorController:
    """A rotator that fails raises an alarm, and holds up nothing else."""

    def __init__(self, alarms: Alarms, setup: Callable[[], Setup], now_s: Callable[[], float]) -> None:
        self.position_deg: tuple[float, float] | None = None  # as the rotator reports it
        self._alarms, self._setup, self._now_s = alarms, setup, now_s
        self._pass: Pass | None = None
        self._target_deg: tuple[float, float] | None = None
        self._is_parked = False

    async def run(self) -> None:
        while True:
            if settings := self._setup().config.rotator:
                await self._drive(settings)
            await asyncio.sleep(STEP_S)

    async def _drive(self, settings: RotatorSettings) -> None:
        """Until a reload changes the settings."""
        rotator = Rotator(*settings.rotctld, timeout_s=TIMEOUT_S)
        self._pass, self._target_deg, self._is_parked = None, None, False
        try:
            while self._setup().config.rotator == settings:
                try:
                    await self._step(rotator, settings)
                    self.position_deg = await rotator.position()
                    self._alarms.clear("rotator")
                except HamlibError as error:
                    # It may have been restarted, so it is told everything again.
                    self.position_deg, self._target_deg, self._is_parked = None, None, False
                    self._alarms.raise_("rotator", str(error))
                await asyncio.sleep(STEP_S)
        finally:
            if not self._is_parked:
                with contextlib.suppress(HamlibError):
                    await rotator.park(settings.park_deg)
            rotator.close()
            self.position_deg = None
            self._alarms.clear("rotator")

    async def _step(self, rotator: Rotator, settings: RotatorSettings) -> None:
        setup, now_s = self._setup(), self._now_s()
        leading = leading_pass(setup.sky, setup.channels, now_s, settings.lead_s)
        if leading is None:
            if not self._is_parked:
                await rotator.park(settings.park_deg)
            self._is_parked, self._target_deg = True, None
            return
        await self._plan_unless_planned(rotator, leading[1], settings)
        target_deg = self._plan.at(now_s + STEP_S)
        if self._target_deg is None or math.dist(target_deg, self._target_deg) >= settings.step_deg:
            self._is_parked = False
            await rotator.point(*target_deg)
            self._target_deg = target_deg

    async def _plan_unless_planned(self, rotator: Rotator, pass_: Pass, settings: RotatorSettings) -> None:
        from gsd.tracking.pointing import plan_pointing

        # A newer orbit in mid-pass keeps the plan, since another might start from the other side of north.
        old = self._pass
        if old and old.orbit.norad_id == pass_.orbit.norad_id and old.rise_s < pass_.peak_s < old.set_s:
            return
        plan = functools.partial(plan_pointing, pass_, *await rotator.limits(), settings.speed_deg_s)
        self._plan, self._pass = await in_thread("plan", plan), pass_
        error_deg = round(self._plan.worst_error_deg, 1)
        log.info("rotator planned", norad_id=pass_.orbit.norad_id, worst_error_deg=error_deg)
