"""Follows one signal: examines each new block, steers the clock and the carrier, and watches the lock."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from gsd.arrays import Array, Soft
from gsd.modems.base import LOCK_SCORE, Block, Fix, Measures
from gsd.modems.metrics import CELL_SYMBOLS, LEVEL, NOISE, SCORE, SIGNAL, summarize, watch_lock

_LONGEST_BLOCK_SYMBOLS = 768
_POINTS_SHOWN = 512
_STRONG_SCORE = 3.5
_REDO_TIMING_SYMBOLS = 0.1  # a block that was this far off is examined again


@dataclass(frozen=True)
class Stretch:
    """Some symbols of a track, as measured. `start` and `stop` are in samples."""

    start: float
    stop: float
    period: float
    snr: float
    score: float
    measures: Measures
    points: Array  # from its middle


@dataclass(frozen=True)
class _Record:
    symbol: int
    position: float
    period: float
    carrier: float
    cells: Array
    points: Array


class Track:
    """Starts at sample `start`, which may lie before the window in which the signal was found."""

    def __init__(self, fix: Fix, start: float, symbols_kept: int) -> None:
        assert fix.summary is not None
        self.fix = fix
        back = -int((start - fix.clock.value) / fix.clock.slope // CELL_SYMBOLS) * CELL_SYMBOLS
        # What came before the signal was seen is decided, but neither steers nor counts against the lock.
        self._trusted_from = back + fix.summary.first
        self.seen_from = fix.clock.at(fix.summary.first)
        self.sound_until = fix.clock.at(fix.summary.stop)  # the last sample known to hold the signal
        self._judged_from = back + fix.summary.stop
        fix.clock.advance(-back)
        fix.carrier.advance(-back)
        self.locked = True  # once lost, it stays lost
        self.symbols = 0
        self._deficit = 0.0
        self.usual_score = fix.summary.score * CELL_SYMBOLS / max(fix.summary.symbols, 1)
        self._carry = fix.carry
        self._records: deque[_Record] = deque()
        self._symbols_kept = symbols_kept

    @property
    def position(self) -> float:
        """The centre of the next symbol."""
        return self.fix.clock.value

    def maybe_advance(self, available: float) -> tuple[Soft, ...] | None:
        """The next block's soft bits, if the samples up to `available` hold a cell or more."""
        fix = self.fix
        ready = (available - self.position) / fix.clock.slope - fix.detector.lookahead_symbols
        count = min(int(ready // CELL_SYMBOLS) * CELL_SYMBOLS, _LONGEST_BLOCK_SYMBOLS)
        if count <= 0:
            return None
        clock, carrier = fix.clock, fix.carrier
        block = fix.examine(count, self._carry)
        if self.symbols + count > self._trusted_from:
            block = self._steer(block, count)
            self._watch(block.cells)
        self._records.append(
            _Record(self.symbols, clock.value, clock.slope, carrier.at(count / 2), block.cells, block.points)
        )
        while self._records[0].symbol < self.symbols - self._symbols_kept:
            self._records.popleft()
        self._carry = block.carry
        self.symbols += count
        clock.advance(count)
        carrier.advance(count)
        return block.lanes

    def _steer(self, block: Block, count: int) -> Block:
        fix, cells = self.fix, block.cells
        if (untrusted := (self._trusted_from - self.symbols) // CELL_SYMBOLS) > 0:
            cells = cells.copy()
            cells[:untrusted, SCORE] = -1
        summary = summarize(cells)
        if summary.score <= 0:
            return block
        middle, weight = fix.clock.at(count / 2), summary.timing.w
        if summary.timing.we**2 > 16 * weight and abs(summary.timing.we) > _REDO_TIMING_SYMBOLS * weight:
            # Far more than noise explains: samples were dropped, or a new burst followed closely.
            fix.clock.value_variance += (summary.timing.we / weight * fix.clock.slope) ** 2
        fix.steer(summary, count)
        if abs(fix.clock.at(count / 2) - middle) > _REDO_TIMING_SYMBOLS * fix.clock.slope:
            return fix.examine(count, self._carry)
        return block

    def _watch(self, cells: Array) -> None:
        if not self.locked:
            return
        skipped = max(self._judged_from - self.symbols, 0) // CELL_SYMBOLS
        # A weak signal's cells often score below zero, so it is given longer to prove itself.
        limit = LOCK_SCORE * max(1, _STRONG_SCORE / max(self.usual_score, 1))
        self._deficit, self.usual_score, sound = watch_lock(
            cells[skipped:], self._deficit, self.usual_score, limit
        )
        if sound >= 0:
            self.sound_until = self.fix.clock.at((skipped + sound) * CELL_SYMBOLS)
        self.locked = self._deficit <= limit

    def stretch(self, first_symbol: int, stop_symbol: int) -> Stretch:
        """Where some recent symbols lay, and how they measured."""
        records: list[_Record] = []
        for record in reversed(self._records):
            if record.symbol < stop_symbol or record is self._records[0]:
                records.insert(0, record)
                if record.symbol <= first_symbol:
                    break
        head, tail = records[0], records[-1]
        cells = np.concatenate([record.cells for record in records])
        first = min(max(-((head.symbol - first_symbol) // CELL_SYMBOLS), 0), len(cells) - 1)
        cells = cells[first : max((stop_symbol - head.symbol) // CELL_SYMBOLS, first + 1)]
        means = (cells.sum(axis=0) / len(cells)).tolist()
        start = head.position + (first_symbol - head.symbol - 0.5) * head.period
        stop = tail.position + (stop_symbol - tail.symbol - 0.5) * tail.period
        period = (stop - start) / (stop_symbol - first_symbol)
        carrier = sum(record.carrier for record in records) / len(records)
        middle = max((first_symbol + stop_symbol) // 2 - head.symbol, 0)
        reach = min((stop_symbol - first_symbol) // 2, _POINTS_SHOWN // 2)
        points = np.concatenate([record.points for record in records])[
            max(middle - reach, 0) : middle + reach + 1
        ][:_POINTS_SHOWN]
        # The median is blind to a cell that a neighbouring burst has spoilt. It lies 4% below the mean.
        noise = min(means[NOISE], float(np.sort(cells[:, NOISE])[len(cells) // 2]) / 0.96)
        signal = max(means[SIGNAL], 1e-30)
        measures = self.fix.detector.measure(signal, means[LEVEL], carrier, period)
        return Stretch(start, stop, period, signal / max(noise, 1e-30), means[SCORE], measures, points)
