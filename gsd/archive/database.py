"""The SQLite file: opening it, upgrading it, and turning its failures into one exception."""

import contextlib
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path

from gsd.archive.schema import APPLICATION_ID, MIGRATIONS, OLDEST_READABLE
from gsd.errors import GsdError

_BUSY_S = 1.0  # frames wait behind this, so another program's lock is not waited out for long


class ArchiveError(GsdError):
    """The disk is full or failing, or the file is not an archive that this gsd can use."""


class Database:
    """Opens on first use and again after any failure, so it recovers when the disk does."""

    def __init__(self, path: Path, *, read_only: bool) -> None:
        self.path, self._read_only = path, read_only
        self._connection: sqlite3.Connection | None = None
        self._inode = 0
        self._lock = threading.RLock()
        self._is_in_transaction = False

    @contextlib.contextmanager
    def transaction(self, *, write: bool = True) -> Iterator[sqlite3.Connection]:
        """All of it is on the disk when the outermost block ends, or none of it."""
        with self._lock:
            is_outermost, self._is_in_transaction = not self._is_in_transaction, True
            try:
                if is_outermost:
                    connection = self._connect()
                    connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                    with connection:
                        yield connection
                elif self._connection and self._connection.in_transaction:
                    yield self._connection
                else:
                    raise sqlite3.OperationalError("the transaction has already failed")
            except (sqlite3.Error, OSError) as error:
                if is_outermost:
                    self.close()
                raise ArchiveError(
                    f"archive {self.path}: {getattr(error, 'strerror', None) or error}"
                ) from None
            finally:
                self._is_in_transaction = not is_outermost

    def close(self) -> None:
        with self._lock, contextlib.suppress(sqlite3.Error):
            connection, self._connection = self._connection, None
            if connection:
                with contextlib.closing(connection):
                    if not self._read_only:
                        # SQLite skips this if the file was moved, and the newest frames would be left behind.
                        connection.execute("PRAGMA wal_checkpoint")

    def _connect(self) -> sqlite3.Connection:
        # SQLite would carry on writing to a file that has been deleted, and all of that would be lost.
        if self._connection and self.path.exists() and self.path.stat().st_ino == self._inode:
            return self._connection
        self.close()
        if not self._read_only:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        elif not self.path.exists():
            raise ArchiveError(f"there is no archive at {self.path}: `gsd run` makes it")
        connection = sqlite3.connect(
            f"{self.path.absolute().as_uri()}?mode={'ro' if self._read_only else 'rwc'}",
            uri=True,
            timeout=_BUSY_S,
            isolation_level=None,
            check_same_thread=False,
        )
        try:
            self._prepare(connection)
            self._inode = self.path.stat().st_ino
        except BaseException:
            connection.close()
            raise
        self._connection = connection
        return connection

    def _prepare(self, connection: sqlite3.Connection) -> None:
        connection.row_factory = sqlite3.Row
        version, owner, tables = connection.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version, pragma_application_id"
        ).fetchone()
        if tables and owner != APPLICATION_ID:
            raise ArchiveError(f"{self.path} is some other program's database: move it away")
        if version > len(MIGRATIONS):
            raise ArchiveError(f"{self.path} was written by a newer gsd (version {version}): upgrade gsd")
        if self._read_only:
            if version < OLDEST_READABLE:
                raise ArchiveError(f"{self.path} is of an older version: `gsd run` brings it up to date")
            return
        # With a log, readers never hold up the writer. FULL makes a commit outlast a power cut too.
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute(f"PRAGMA journal_size_limit = {16 << 20}")
        for number, step in enumerate(MIGRATIONS[version:], version + 1):
            connection.executescript(
                f"BEGIN IMMEDIATE; {step};"
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {number}; COMMIT"
            )
