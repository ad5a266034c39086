"""Thresholds on the reference transmitter's signals, then off-air recordings with and without added noise."""

import tempfile
from pathlib import Path

from tests.support import SHARED
from tests.yardstick import receivers
from tests.yardstick.cases import CASES, threshold_db
from tests.yardstick.recordings import LADDER_STEPS, Recording, read_recordings

_SEED = 1


def _decode(recording: Recording, copies: int) -> list[bytes]:
    with tempfile.TemporaryDirectory() as folder:
        path = recording.path
        if copies > 1:
            path = receivers.write_signal(recording.ladder(_SEED), Path(folder))
        return receivers.gsd(path, recording.link_file, recording.sample_rate, recording.offset_hz)


def _score(label: str, recordings: list[Recording], copies: int) -> None:
    right = known = others = 0
    for recording in recordings:
        found = _decode(recording, copies)
        right += recording.score(found, copies)
        known += copies * len(recording.known_frames)
        others += len(set(found) - recording.known_frames)
    print(f"{label:23}{right:4} of {known:<4} other frames: {others}")


def run(scale: float) -> None:
    for name in CASES:
        level_db = threshold_db(name, max(round(100 * scale), 10), _SEED)
        print(f"threshold  {name:12}", "not reached" if level_db is None else f"{level_db:.1f} dB", sep="")
    if not (folder := SHARED / "recordings").is_dir():
        print(f"The recordings are left out: there is no {folder}")
        return
    recordings = read_recordings(folder).values()
    for title, copies in (("recordings", 1), ("ladder", LADDER_STEPS)):
        for kind, is_iq in (("audio", False), ("I/Q", True)):
            _score(f"{title:11}{kind}", [each for each in recordings if each.is_iq == is_iq], copies)
