"""Off-air recordings of real satellites, and a "ladder" of ten steps of added noise.

The recordings are other people's, so they are not in the repository. Their folder holds a link file
`NAME.toml` for each, and `expected.json`, which maps each name to `file` and `frames` (in hex).
An I/Q recording also has `sample_rate` and `offset_hz` there.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from tests.yardstick.receivers import RATE

# The power of the recording over that of the added noise.
AUDIO_LADDER_DB = (15, 12, 9, 6, 4, 2, 0, -2, -4, -6)
IQ_LADDER_DB = (6, 2, -1, -3, -5, -7, -9, -11, -13, -15)
LADDER_STEPS = len(AUDIO_LADDER_DB)


@dataclass(frozen=True)
class Recording:
    path: Path
    link_file: Path
    known_frames: frozenset[bytes]
    sample_rate: float
    offset_hz: float

    @property
    def is_iq(self) -> bool:
        return self.path.suffix == ".cu8"

    def samples(self) -> np.ndarray:
        if self.is_iq:
            return (np.fromfile(self.path, np.uint8).astype(np.float32) - 127.5).view(np.complex64)
        return wavfile.read(self.path)[1].astype(np.float32)

    def ladder(self, seed: int) -> np.ndarray:
        """The recording ten times over, each time under more white noise."""
        clean, rng, steps = self.samples(), np.random.default_rng(seed), []
        for ratio_db in IQ_LADDER_DB if self.is_iq else AUDIO_LADDER_DB:
            noise = rng.standard_normal(len(clean))
            if self.is_iq:
                noise = (noise + 1j * rng.standard_normal(len(clean))) / np.sqrt(2)
            step = clean / clean.std() + 10 ** (-ratio_db / 20) * noise
            steps.append(0.15 * step / step.std())
        return np.concatenate(steps).astype(clean.dtype)

    def score(self, found: list[bytes], copies: int = 1) -> int:
        """How many of `found` are known frames. Each known frame counts at most `copies` times."""
        return sum(min(found.count(frame), copies) for frame in self.known_frames)


def read_recordings(folder: Path) -> dict[str, Recording]:
    return {
        name: Recording(
            folder / entry["file"],
            folder / f"{name}.toml",
            frozenset(map(bytes.fromhex, entry["frames"])),
            entry.get("sample_rate", RATE),
            entry.get("offset_hz", 0),
        )
        for name, entry in json.loads((folder / "expected.json").read_text()).items()
    }
