"""A packed copy of a channel's payloads, so that a plot can read millions of them at once.

Reading that many rows from SQLite takes many seconds. So each full run of `BLOCK_IDS` frame ids is also kept
as one file: a u32 count, that many `HEAD` records, and then the payloads end to end. The files hold nothing
that a packet's definition decides, so they outlast any change to one. They can be deleted at any time.
"""

import contextlib
import hashlib
import json
import os
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gsd.archive.database import Database
from gsd.archive.store import FILE_NAME
from gsd.protocols.ax25 import UI_HEADER_BYTES
from gsd.protocols.mission import OTHER_SENDER, Envelope

FOLDER_NAME = "plot-index"
BLOCK_IDS = 8192
HEAD = np.dtype(
    [
        *(("time_s", "<f8"), ("source", "S9")),
        *(("node", "<u2"), ("port", "u1"), ("destination_port", "u1"), ("size_bytes", "<u4")),
    ]
)
_FORMAT = 1  # of the files
_COUNT_BYTES = 4

# What `PacketMatcher.match` takes from a frame, in SQL, which is much faster than making the frame.
_SOURCE = "upper(coalesce(json_extract(ax25, '$.source'), ''))"
_INFO = f"coalesce(json_extract(ax25, '$.info'), hex(substr(data, {UI_HEADER_BYTES + 1})))"
_CSP_PARTS = ("source", "source_port", "destination_port", "payload")
_COLUMNS = {
    Envelope.CSP: ", ".join(f"json_extract(csp, '$.{part}')" for part in _CSP_PARTS),
    Envelope.AX25: f"0, 0, 0, {_INFO}",
    Envelope.NONE: "0, 0, 0, hex(data)",
}


@dataclass(frozen=True)
class PayloadBlock:
    heads: NDArray[Any]
    payloads: NDArray[np.uint8]

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError if it is cut short."""
        heads = np.frombuffer(data, HEAD, int.from_bytes(data[:_COUNT_BYTES], "little"), _COUNT_BYTES)
        payloads = np.frombuffer(data, np.uint8, offset=_COUNT_BYTES + heads.nbytes)
        if len(payloads) != heads["size_bytes"].sum():
            raise ValueError("the payloads do not have the sizes that their heads give")
        return cls(heads, payloads)

    def to_bytes(self) -> bytes:
        return (
            len(self.heads).to_bytes(_COUNT_BYTES, "little") + self.heads.tobytes() + self.payloads.tobytes()
        )


class PayloadIndex:
    """Every method blocks, and raises ArchiveError if the archive cannot be read. Close it after use."""

    def __init__(self, data_dir: Path, channel: str, envelope: Envelope) -> None:
        self._database = Database(data_dir / FILE_NAME, read_only=True)
        self._folder = data_dir / FOLDER_NAME / f"{channel}.{envelope}"
        self._channel, self._envelope = channel, envelope

    def blocks_between(self, since_s: float, until_s: float) -> range:
        """The numbers of the blocks that may have frames of this period."""
        ((first, last),) = self._query(
            "SELECT min(id), max(id) FROM frames WHERE time_s >= ? AND time_s < ?", since_s, until_s
        )
        return range(0) if first is None else range(first // BLOCK_IDS, last // BLOCK_IDS + 1)

    def unsaved_blocks(self) -> list[int]:
        """Those that are full but have no file. The oldest is first, as plots build from the other end."""
        return [number for number in range(self._full_blocks()) if not self._path(number).exists()]

    def load(self, number: int) -> PayloadBlock | None:
        """From its file, if it has a sound one."""
        try:
            return PayloadBlock.from_bytes(self._path(number).read_bytes())
        except (OSError, ValueError):
            return None

    def build(self, number: int) -> PayloadBlock:
        """From the archive. A full block is saved too, if the disk will take it."""
        is_full = number < self._full_blocks()  # asked first, as frames may arrive meanwhile
        # As one row, or the thread would queue for the interpreter's lock after every frame.
        row = f"json_array(CAST(round(time_s * 1e6) AS INTEGER), {_SOURCE}, {_COLUMNS[self._envelope]})"
        ((text,),) = self._query(
            f"SELECT json_group_array({row}) FROM frames "
            "WHERE id >= ? AND id < ? AND channel = ? AND (valid OR failed = ?)"
            + " AND csp IS NOT NULL"
            * (self._envelope is Envelope.CSP),
            *(number * BLOCK_IDS, (number + 1) * BLOCK_IDS, self._channel, OTHER_SENDER),
        )
        rows = json.loads(text)
        heads = np.array([(time_us / 1e6, *rest, len(data) // 2) for time_us, *rest, data in rows], HEAD)
        block = PayloadBlock(heads, np.frombuffer(bytes.fromhex("".join(row[-1] for row in rows)), np.uint8))
        if is_full:
            self._save(number, block)
        return block

    def close(self) -> None:
        self._database.close()

    def _full_blocks(self) -> int:
        return int(self._query("SELECT coalesce(max(id), 0) FROM frames")[0][0]) // BLOCK_IDS

    def _path(self, number: int) -> Path:
        """It names the archive and the block's last frame, as a backup may have replaced either."""
        last = self._query(
            "SELECT token, id, time_s FROM frames, identity WHERE id < ? ORDER BY id DESC LIMIT 1",
            (number + 1) * BLOCK_IDS,
        )
        digest = hashlib.blake2b(repr((_FORMAT, [*map(tuple, last)])).encode(), digest_size=8).hexdigest()
        return self._folder / f"{number}-{digest}"

    def _save(self, number: int, block: PayloadBlock) -> None:
        partial = self._folder / f"{number}-{uuid.uuid4().hex}.part"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(block.to_bytes())
                file.flush()
                os.fsync(file.fileno())
            path = partial.replace(self._path(number))
            for outdated in set(self._folder.glob(f"{number}-*")) - {path}:
                outdated.unlink(missing_ok=True)
        except OSError:  # plots are then slower; the archive's own alarm tells of the disk
            with contextlib.suppress(OSError):
                partial.unlink()

    def _query(self, sql: str, *values: object) -> list[Any]:
        with self._database.transaction(write=False) as connection:
            return connection.execute(sql, values).fetchall()
