"""The carrier frequencies of a channel's frames, pass by pass, whichever orbit the station followed."""

import contextlib
import math
from pathlib import Path

import numpy as np

from gsd.archive.database import Database
from gsd.archive.store import FILE_NAME
from gsd.link.origin import Origin
from gsd.tracking.doppler_points import FEWEST_FRAMES, Carriers

MOST_PASSES = 30
_PAUSE_S, _LONGEST_PASS_S = 900, 1800
_MOST_FRAMES = 2000  # of a pass

# The offset is measured over the whole frame, after the predicted shift and the trim were taken out.
_NEWEST_FIRST = """
SELECT time_s + coalesce(duration_s, 0) / 2, frequency_hz + coalesce(doppler_hz, 0) + frequency_offset_hz
FROM frames WHERE time_s >= ? AND time_s < ? AND channel = ? AND origin = ? AND valid
AND abs(frequency_hz + coalesce(doppler_hz, 0) + frequency_offset_hz) < 1e12 ORDER BY time_s DESC
"""


def read_carriers(
    data_dir: Path, channel: str, origin: Origin, since_s: float | None, until_s: float | None
) -> list[Carriers]:
    """The newest `MOST_PASSES` that have enough frames, oldest first.

    A pass ends at a pause in the frames. The archive's own passes are of the orbit that is in doubt.
    """
    period_s = (-math.inf if since_s is None else since_s, math.inf if until_s is None else until_s)
    passes: list[Carriers] = []
    frames: list[tuple[float, float]] = []

    def end_pass() -> None:
        if len(frames) >= FEWEST_FRAMES:
            passes.append(Carriers(*np.array(sorted(frames)[:: len(frames) // _MOST_FRAMES + 1]).T))
        frames.clear()

    database = Database(data_dir / FILE_NAME, read_only=True)
    with contextlib.closing(database), database.transaction(write=False) as connection:
        for time_s, frequency_hz in connection.execute(_NEWEST_FIRST, (*period_s, channel, str(origin))):
            if frames and (frames[-1][0] - time_s > _PAUSE_S or frames[0][0] - time_s > _LONGEST_PASS_S):
                end_pass()
                if len(passes) == MOST_PASSES:
                    break
            frames.append((time_s, frequency_hz))
        else:
            end_pass()
    return passes[::-1]
