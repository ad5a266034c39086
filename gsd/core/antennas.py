"""What each of a radio's two antennas hears of a channel, as the status shows it."""

from dataclasses import dataclass

LEVEL_STEP_S = 0.1


@dataclass(frozen=True, kw_only=True)
class AntennaStatus:
    name: str
    gain_db: float | None
    frames: int  # that it decoded by itself
    noise_floor_dbfs: float | None  # within the signal's bandwidth
    level_dbfs: float | None  # signal and noise in that bandwidth; None if it gives only zeros
    recent_levels_dbfs: tuple[float | None, ...]  # LEVEL_STEP_S apart, the newest last; None in a gap

    def __str__(self) -> str:
        level = "no samples" if self.level_dbfs is None else f"level {self.level_dbfs:.1f} dBFS"
        floor = "" if self.noise_floor_dbfs is None else f", noise floor {self.noise_floor_dbfs:.1f} dBFS"
        return f"{level}{floor}; {self.frames} frame{'s' * (self.frames != 1)} by itself"
