"""A pass's samples as SigMF, exactly as the radio gave them, within a quota."""

import contextlib
import json
import re
import shutil
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gsd.archive.database import ArchiveError
from gsd.arrays import Samples

RESERVE_BYTES = 256 << 20  # of the disk, left free for frames
_GAP_S = 0.002  # a block this far from where the count of samples puts it gets a time of its own
_DESCRIBE_EVERY_S = 1.0
_MOST_CAPTURES = 50_000  # keeps the metadata within what `gsd decode` reads
_OWN_FILES = "gsd_*.sigmf-data"


class PassRecorder:
    """Writes one recording at a time, deleting its oldest ones to stay within `quota_bytes` of samples.

    It blocks on the disk, so give it a thread of its own. Any failure, and a recording that alone
    fills the quota, ends that recording with an ArchiveError; what was written stays readable, as it
    does after `kill -9`. Two antennas give a pair of recordings, whose names end in theirs.
    """

    def __init__(self, folder: Path, quota_bytes: int) -> None:
        self._folder, self._quota_bytes = folder, quota_bytes
        self._recordings: list[_Recording] = []  # for each antenna
        self._older: list[tuple[Path, int]] = []  # with their sizes, oldest first
        self._used_bytes = 0

    def start(
        self,
        label: str,
        time_s: float,
        sample_rate: float,
        center_hz: float | None,
        antennas: Sequence[str] = (),
    ) -> Path:
        """Ends any recording and begins another. Returns its first .sigmf-meta. Audio has no `center_hz`."""
        self.stop()
        with self._failing_cleanly():
            self._folder.mkdir(parents=True, exist_ok=True)
            self._older = [(path, path.stat().st_size) for path in sorted(self._folder.glob(_OWN_FILES))]
            self._used_bytes = sum(size for _, size in self._older)
            name = re.sub(r"[^A-Za-z0-9-]+", "-", label)[:64]
            stem = f"gsd_{datetime.fromtimestamp(time_s, UTC):%Y%m%dT%H%M%SZ}_{name}"
            endings = [f"{'_' + each if len(antennas) > 1 else ''}.sigmf-data" for each in antennas or [""]]
            while any((self._folder / (stem + ending)).exists() for ending in endings):
                stem += "_"
            for ending in endings:
                self._recordings.append(
                    _Recording(self._folder / (stem + ending), label, sample_rate, center_hz)
                )
            return _meta_path(self._folder / (stem + endings[0]))

    def write(self, samples: Samples, time_s: float, second: Samples | None = None) -> None:
        """`time_s` is the Unix time of the first sample, so a gap needs no marking. Idle, it does nothing."""
        if (recordings := self._recordings) and len(samples):
            with self._failing_cleanly():
                needed_bytes = len(recordings) * len(samples) * recordings[0].sample_type.itemsize
                self._make_room(needed_bytes, sum(each.size_bytes for each in recordings))
                for recording, own in zip(recordings, (samples, second), strict=False):
                    recording.write(np.ascontiguousarray(own, recording.sample_type), time_s)
                self._used_bytes += needed_bytes

    def stop(self) -> None:
        while self._recordings:
            with self._failing_cleanly():
                self._recordings.pop().close()

    def _make_room(self, needed_bytes: int, own_bytes: int) -> None:
        if own_bytes + needed_bytes > self._quota_bytes:
            raise ArchiveError(f"recording stopped: this pass alone fills {self._quota_bytes / 1e6:g} MB")
        while self._used_bytes + needed_bytes > self._quota_bytes:
            path, size_bytes = self._older.pop(0)
            _delete(path)
            self._used_bytes -= size_bytes
        # Something else has filled the disk. Deleting passes that are within the quota is not ours to do.
        if shutil.disk_usage(self._folder).free - needed_bytes < RESERVE_BYTES:
            raise ArchiveError(f"recording stopped: the disk's last {RESERVE_BYTES >> 20} MiB are for frames")

    @contextlib.contextmanager
    def _failing_cleanly(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ArchiveError) as error:
            with contextlib.suppress(ArchiveError):
                self.stop()
            if isinstance(error, OSError):
                raise ArchiveError(f"cannot record in {self._folder}: {error.strerror}") from None
            raise


class _Recording:
    def __init__(self, path: Path, label: str, sample_rate: float, center_hz: float | None) -> None:
        self.sample_type = np.dtype("<f4" if center_hz is None else "<c8")
        self._path, self._sample_rate = path, sample_rate
        self._tuning = {} if center_hz is None else {"core:frequency": center_hz}
        self._global = {
            "core:datatype": "rf32_le" if center_hz is None else "cf32_le",
            "core:sample_rate": sample_rate,
            "core:version": "1.0.0",
            "core:recorder": "gsd",
            "core:description": label,
        }
        self._captures: list[dict[str, object]] = []
        self._count = 0
        self._next_s = 0.0  # when the next sample is due
        self._described_captures = self._described_count = 0
        self._file: BinaryIO = path.open("xb")

    @property
    def size_bytes(self) -> int:
        return self._count * self.sample_type.itemsize

    def write(self, samples: Samples, time_s: float) -> None:
        if not self._captures or abs(time_s - self._next_s) > _GAP_S:
            if len(self._captures) >= _MOST_CAPTURES:
                raise ArchiveError(f"recording stopped: it has {_MOST_CAPTURES} gaps")
            moment = f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
            self._captures.append({"core:sample_start": self._count, "core:datetime": moment, **self._tuning})
            self._next_s = time_s
        is_due = (
            not self._count or self._count - self._described_count > _DESCRIBE_EVERY_S * self._sample_rate
        )
        if is_due and len(self._captures) > self._described_captures:
            self._describe()
        self._file.write(samples.data)
        self._file.flush()
        self._count += len(samples)
        self._next_s += len(samples) / self._sample_rate

    def close(self) -> None:
        self._file.close()
        if self._count:
            self._describe()
        else:
            _delete(self._path)

    def _describe(self) -> None:
        draft = self._path.with_name("gsd.new")
        document = {"global": self._global, "captures": self._captures, "annotations": []}
        draft.write_text(json.dumps(document, indent=1))
        draft.replace(_meta_path(self._path))
        self._described_captures, self._described_count = len(self._captures), self._count


def _meta_path(data_path: Path) -> Path:
    return data_path.with_suffix(".sigmf-meta")


def _delete(data_path: Path) -> None:
    _meta_path(data_path).unlink(missing_ok=True)
    data_path.unlink(missing_ok=True)
