"""Known signals, and a way to read a whole recording."""

from pathlib import Path

import numpy as np

from gsd.recordings import Recording, open_recording

RATE = 48_000
_RANDOM = np.random.default_rng(1)
AUDIO, OTHER_AUDIO = _RANDOM.uniform(-0.5, 0.5, (2, 50_001)).astype(np.float32)
IQ = (AUDIO + 1j * OTHER_AUDIO).astype(np.complex64)
IQ_ROWS = np.column_stack([AUDIO, OTHER_AUDIO])


def read_all(path: Path, sample_rate: float | None = None, **options) -> tuple[np.ndarray, Recording]:
    with open_recording(path, sample_rate, **options) as recording:
        return np.concatenate([np.empty(0, np.float32), *recording.blocks(7001)]), recording


def assert_close(got: np.ndarray, wanted: np.ndarray, tolerance: float = 1e-4) -> None:
    np.testing.assert_allclose(got, wanted, rtol=0, atol=tolerance, strict=True)
