"""The archive of a station that loses 3 dB at one moment, and later has a building put up in the east.

It is written in format 1, with directions and ranges from Skyfield, so gsd has to summarise all of it.
"""

import contextlib
import sqlite3
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gsd.archive import rows
from gsd.archive.schema import APPLICATION_ID, MIGRATIONS
from gsd.tracking.elements import parse_orbits
from gsd.tracking.track import Track
from tests.tracking.launch import EPOCH_S, OURS, tle, view
from tests.tracking.support import DAY_S, SITE

SNR_AT_1000_KM_DB, NOISE_DBFS_PER_HZ, BAUD = 22.0, -100.0, 9600
BLOCKED_AZIMUTH_DEG, BLOCKED_BELOW_DEG = (60, 120), 30
_FRAME = (
    "INSERT INTO frames (time_s, snr_db, rssi_dbfs, pass_id, origin, channel, norad_id, baud, data, valid, "
    "corrected, repaired, checks) "
    f"VALUES (?, ?, ?, ?, ?, 'ccp', {OURS}, {BAUD}, randomblob(200), 1, 0, 0, '[]')"
)


@dataclass(frozen=True)
class FailingStation:
    days: int
    frames_a_second: float
    origin: str = "air"
    start_s: float = EPOCH_S - 400 * DAY_S

    @property
    def step_s(self) -> float:
        return self.start_s + 0.6 * self.days * DAY_S

    @property
    def blocked_s(self) -> float:
        return self.start_s + 0.7 * self.days * DAY_S

    def write(self, data_dir: Path) -> int:
        """Returns the number of frames."""
        random, elements = np.random.default_rng(1), tle(OURS)
        track = Track(replace(parse_orbits(elements).orbits[0], name="TESTSAT"), SITE)
        data_dir.mkdir(exist_ok=True)
        with contextlib.closing(sqlite3.connect(data_dir / "archive.sqlite3")) as connection, connection:
            connection.executescript(
                f"{MIGRATIONS[0]}; PRAGMA user_version = 1; PRAGMA application_id = {APPLICATION_ID}"
            )
            for pass_ in track.passes(self.start_s, self.start_s + self.days * DAY_S):
                row = rows.pass_to_row(pass_)
                sql = f"INSERT INTO passes ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
                pass_id = connection.execute(sql, rows.storable(row.values())).lastrowid
                times_s = np.arange(pass_.rise_s, pass_.set_s, 1 / self.frames_a_second)
                frames = self._hear(elements, times_s, random)
                connection.executemany(_FRAME, [(*frame, pass_id, self.origin) for frame in frames.tolist()])
            return connection.execute("SELECT count(*) FROM frames").fetchone()[0]

    def _hear(self, elements: str, times_s: np.ndarray, random: np.random.Generator) -> np.ndarray:
        azimuth_deg, elevation_deg, range_km = view(elements, times_s)
        snr_db = SNR_AT_1000_KM_DB - 20 * np.log10(range_km / 1000) - 3 * (times_s > self.step_s)
        snr_db += random.normal(0, 0.7) + random.normal(0, 1.5, len(times_s))  # the attitude, and fading
        noise_dbfs = NOISE_DBFS_PER_HZ + 10 * np.log10(BAUD) + random.normal(0, 0.3)
        west, east = BLOCKED_AZIMUTH_DEG
        is_behind = (west <= azimuth_deg) & (azimuth_deg < east) & (elevation_deg < BLOCKED_BELOW_DEG)
        is_heard = (snr_db > 9) & ~(is_behind & (times_s > self.blocked_s))
        return np.column_stack([times_s, snr_db, noise_dbfs + snr_db])[is_heard]
