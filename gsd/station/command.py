"""One request to transmit, from its arrival to its fate."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

from gsd.station.channel import Channel


class Fate(StrEnum):
    QUEUED = "queued"
    SENT = "sent"
    REFUSED = "refused"


@dataclass(frozen=True)
class Access:
    """How a burst takes the channel, in the terms of KISS. None means the link's own."""

    lead_s: float | None = None
    tail_s: float | None = None
    persistence: float = 1.0  # the chance of starting in each slot that finds the channel clear
    slot_s: float = 0.1


@dataclass(eq=False, kw_only=True)
class Command:
    number: int
    origin: str  # the port and the client's address
    channel: Channel | None = None
    frame: bytes = b""
    access: Access = Access()
    is_rf_off: bool = False
    fate: Fate = Fate.QUEUED
    reason: str = ""
    attempts: int = 0
    bursts_sent: int = 0
    # These times are monotonic.
    arrived_s: float = field(default_factory=time.monotonic)
    not_before_s: float = field(default_factory=time.monotonic)
    keyed_s: float | None = None
    _callbacks: list[Callable[["Command"], None]] = field(default_factory=list)

    def when_finished(self, callback: Callable[["Command"], None]) -> None:
        if self.fate is Fate.QUEUED:
            self._callbacks.append(callback)
        else:
            callback(self)

    def finish(self, fate: Fate, reason: str) -> None:
        self.fate, self.reason = fate, reason
        while self._callbacks:
            self._callbacks.pop(0)(self)

    def __str__(self) -> str:
        return f"command {self.number} {self.fate}" + (f": {self.reason}" if self.reason else "")
