"""What an operator can tell the rotator."""

from dataclasses import dataclass
from enum import StrEnum


class RotatorMode(StrEnum):
    AUTO = "auto"  # it follows the passes; every other mode is manual
    POINT = "point"
    PARK = "park"
    STOP = "stop"


@dataclass(frozen=True)
class RotatorOrder:
    mode: RotatorMode
    target_deg: tuple[float, float] | None = None  # azimuth and elevation, for POINT alone

    @property
    def is_manual(self) -> bool:
        return self.mode is not RotatorMode.AUTO

    @property
    def outcome(self) -> str:
        if not self.is_manual:
            return "the rotator follows the passes"
        action = "is parking" if self.mode is RotatorMode.PARK else "is stopped"
        if self.target_deg:
            action = "is turning to azimuth {:g}, elevation {:g}".format(*self.target_deg)
        return f"the rotator {action}, and follows no pass until `gsd rotator auto`"
