"""What is wrong now. A fault that lasts is logged when it begins and when it ends, not while it repeats."""

from collections import defaultdict

from gsd.runtime.events import EventStream
from gsd.runtime.logs import Throttled, log


class Alarms:
    def __init__(self) -> None:
        self.active: dict[str, str] = {}  # the reason, by the part that is at fault
        self.beginnings = EventStream[str]()  # of the part; a new reason alone is no beginning
        self._throttles = defaultdict[str, Throttled](lambda: Throttled(per_minute=10))

    def raise_(self, part: str, reason: str) -> None:
        previous, self.active[part] = self.active.get(part), reason
        if reason != previous and self._throttles[part].allow():
            log.error("alarm", part=part, reason=reason)
        if previous is None:
            self.beginnings.emit(part)

    def clear(self, part: str) -> None:
        if self.active.pop(part, None) is not None and self._throttles[part].allow():
            log.info("alarm cleared", part=part)
