"""All the blocking work of file transfer, behind one lock."""

import contextlib
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from gsd.core.channel import Channel
from gsd.core.transfer import Direction, Stage, Transfer
from gsd.errors import GsdError
from gsd.station.files.channel_transfers import Courier
from gsd.station.files.store import Ledger


class DiskError(GsdError):
    """What was not yet committed is forgotten, and the protocol sends it again."""


@dataclass(frozen=True)
class Turn:
    """What has happened on a channel since the last step."""

    packets: Sequence[bytes]
    obstacle: str | None  # why it may not transmit
    outcome: str | None  # of its burst, if that has ended: empty, or why it was refused


class Office:
    def __init__(self, data_dir: Path, clock: Callable[[], float] | None = None) -> None:
        # These are replaced whole, so the event loop reads them without the lock.
        self.transfers: tuple[Transfer, ...] = ()
        self.drops: dict[str, int] = {}
        self.is_busy = False
        self.full_inboxes: tuple[str, ...] = ()
        self.setting: tuple[Sequence[Channel], float] = ((), 0.0)  # the channels, and the longest burst
        self._path, self._inboxes = data_dir / "transfers.sqlite", data_dir / "inbox"
        self._ledger: Ledger | None = None
        self._couriers: dict[str, Courier] = {}
        self._adopted: tuple[Sequence[Channel], float] = self.setting
        self._drops = Counter[str]()
        self._lock = threading.Lock()
        # Unix time, as reservations outlive the process, but safe from the clock being stepped.
        epoch_s = time.time() - time.monotonic()
        self._now_s = clock or (lambda: epoch_s + time.monotonic())

    def step(self, turns: Mapping[str, Turn]) -> dict[str, list[bytes]]:
        """The burst that each channel should send now, which may be empty."""
        bursts = {}
        with self._open():
            for name in turns.keys() & self._couriers.keys():
                turn, courier = turns[name], self._couriers[name]
                if turn.outcome is not None:
                    courier.transmitted(turn.outcome, self._now_s())
                bursts[name] = courier.step(turn.packets, turn.obstacle, self._now_s())
        return bursts

    def add(self, channel: str, direction: Direction, name: str, body: bytes | None) -> Transfer:
        with self._open() as ledger:
            transfer = ledger.add(channel, direction, name, body)
            ledger.commit()
            return transfer

    def cancel(self, number: int) -> Transfer:
        with self._open() as ledger:
            transfer = ledger.transfers[number]
            if transfer.state.is_final:
                return transfer
            if courier := self._couriers.get(transfer.channel):
                courier.cancel(transfer, self._now_s())
            else:  # its channel has left the config
                ledger.take_body(ledger.update(transfer, state=Stage.CANCELLED, reason=""))
                ledger.commit()
            return ledger.transfers[number]

    def close(self) -> None:
        with self._lock:
            self._forget()

    def _forget(self) -> None:
        if self._ledger:
            self._ledger.close()
        self._ledger, self._couriers = None, {}

    @contextlib.contextmanager
    def _open(self) -> Iterator[Ledger]:
        with self._lock:
            try:
                yield (ledger := self._load())
            except Exception as error:
                self._forget()  # memory may now be ahead of the disk
                if isinstance(error, OSError):
                    raise DiskError(f"{error.filename or self._inboxes}: {error.strerror}") from None
                if isinstance(error, sqlite3.Error):
                    raise DiskError(f"{self._path}: {error}") from None
                raise
            self.transfers, self.drops = tuple(ledger.transfers.values()), dict(self._drops)
            self.is_busy = any(courier.is_busy for courier in self._couriers.values())
            self.full_inboxes = tuple(name for name, each in self._couriers.items() if each.is_short_of_room)

    def _load(self) -> Ledger:
        """After a reload, as after a failure, everything carries on from the disk."""
        setting = self.setting
        if self._ledger is None or setting != self._adopted:
            self._forget()
            self._adopted, (channels, longest_burst_s) = setting, setting
            try:
                self._ledger = Ledger(self._path)
                self._couriers = {
                    channel.name: Courier(channel, self._ledger, self._inboxes, longest_burst_s, self._drops)
                    for channel in channels
                }
            except (KeyError, TypeError, ValueError) as error:
                raise DiskError(f"{self._path} is damaged ({error!r}): move it away") from None
        return self._ledger
