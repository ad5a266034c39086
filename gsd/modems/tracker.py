"""Tracks one signal: detects each new block, corrects the clock and the carrier, and tests the lock."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from gsd.arrays import Array, Soft
from gsd.modems.base import LOCK_SCORE, DetectorOutput, SignalMeasurements, SyncEstimate
from gsd.modems.metrics import GROUP_SYMBOLS, LEVEL, NOISE, SCORE, SIGNAL, cusum_lock_test, summarize

_LONGEST_BLOCK_SYMBOLS = 768  # the loops are corrected at least this often
_POINTS_SHOWN = 512
_STRONG_SCORE = 3.5  # of a group; empirical. Below it, the lock survives a larger deficit
_REDO_TIMING_SYMBOLS = 0.1  # a block that was this far off is detected again
_TIMING_JUMP_SIGMAS = 4  # noise gives so large a timing error once in 16,000 blocks
_MEDIAN_OVER_MEAN = 0.96  # of a group's NOISE, which is chi-squared with 16 degrees of freedom


@dataclass(frozen=True)
class MeasuredSpan:
    """Some symbols of a tracked signal, as measured. `start` and `stop` are in samples."""

    start: float
    stop: float
    period: float
    snr: float
    score: float
    measurements: SignalMeasurements
    points: Array  # from its middle


@dataclass(frozen=True)
class _Record:
    symbol: int
    position: float
    period: float
    carrier: float
    metrics: Array
    points: Array


class SignalTracker:
    """Starts at sample `start`, which may lie before the window in which the signal was found."""

    def __init__(self, estimate: SyncEstimate, start: float, symbols_kept: int) -> None:
        assert estimate.summary is not None
        self.estimate = estimate
        back = -int((start - estimate.clock.value) / estimate.clock.slope // GROUP_SYMBOLS) * GROUP_SYMBOLS
        # What came before the signal was seen is decided, but moves no loop and does not test the lock.
        self._trusted_from = back + estimate.summary.first
        self.seen_from = estimate.clock.at(estimate.summary.first)
        self.present_until = estimate.clock.at(estimate.summary.stop)  # the signal is known to reach this far
        self._judged_from = back + estimate.summary.stop
        estimate.clock.advance(-back)
        estimate.carrier.advance(-back)
        self.locked = True  # once lost, it stays lost
        self.symbols = 0
        self._deficit = 0.0
        self.usual_score = estimate.summary.score * GROUP_SYMBOLS / max(estimate.summary.symbols, 1)
        self._state = estimate.state
        self._records: deque[_Record] = deque()
        self._symbols_kept = symbols_kept

    @property
    def position(self) -> float:
        """The centre of the next symbol."""
        return self.estimate.clock.value

    def maybe_advance(self, available: float) -> tuple[Soft, ...] | None:
        """The next block's soft bits, if the samples up to `available` hold a group or more."""
        estimate = self.estimate
        ready = (available - self.position) / estimate.clock.slope - estimate.detector.lookahead_symbols
        count = min(int(ready // GROUP_SYMBOLS) * GROUP_SYMBOLS, _LONGEST_BLOCK_SYMBOLS)
        if count <= 0:
            return None
        clock, carrier = estimate.clock, estimate.carrier
        output = estimate.detect(count, self._state)
        if self.symbols + count > self._trusted_from:
            output = self._correct_loops(output, count)
            self._test_lock(output.metrics)
        self._records.append(
            _Record(
                self.symbols, clock.value, clock.slope, carrier.at(count / 2), output.metrics, output.points
            )
        )
        while self._records[0].symbol < self.symbols - self._symbols_kept:
            self._records.popleft()
        self._state = output.state
        self.symbols += count
        clock.advance(count)
        carrier.advance(count)
        return output.hypotheses

    def _correct_loops(self, output: DetectorOutput, count: int) -> DetectorOutput:
        estimate, metrics = self.estimate, output.metrics
        if (untrusted := (self._trusted_from - self.symbols) // GROUP_SYMBOLS) > 0:
            metrics = metrics.copy()
            metrics[:untrusted, SCORE] = -1
        summary = summarize(metrics)
        if summary.score <= 0:
            return output
        middle, weight = estimate.clock.at(count / 2), summary.timing.w
        is_significant = summary.timing.we**2 > _TIMING_JUMP_SIGMAS**2 * weight
        if is_significant and abs(summary.timing.we) > _REDO_TIMING_SYMBOLS * weight:
            # Far more than noise explains: samples were dropped, or a new burst followed closely.
            estimate.clock.value_variance += (summary.timing.we / weight * estimate.clock.slope) ** 2
        estimate.correct(summary, count)
        if abs(estimate.clock.at(count / 2) - middle) > _REDO_TIMING_SYMBOLS * estimate.clock.slope:
            return estimate.detect(count, self._state)
        return output

    def _test_lock(self, metrics: Array) -> None:
        if not self.locked:
            return
        skipped = max(self._judged_from - self.symbols, 0) // GROUP_SYMBOLS
        # A weak signal's groups often score below zero, so its lock may have a larger deficit.
        limit = LOCK_SCORE * max(1, _STRONG_SCORE / max(self.usual_score, 1))
        self._deficit, self.usual_score, present = cusum_lock_test(
            metrics[skipped:], self._deficit, self.usual_score, limit
        )
        if present >= 0:
            self.present_until = self.estimate.clock.at((skipped + present) * GROUP_SYMBOLS)
        self.locked = self._deficit <= limit

    def span(self, first_symbol: int, stop_symbol: int) -> MeasuredSpan:
        """Where some recent symbols lay, and how they measured."""
        records: list[_Record] = []
        for record in reversed(self._records):
            if record.symbol < stop_symbol or record is self._records[0]:
                records.insert(0, record)
                if record.symbol <= first_symbol:
                    break
        head, tail = records[0], records[-1]
        metrics = np.concatenate([record.metrics for record in records])
        first = min(max(-((head.symbol - first_symbol) // GROUP_SYMBOLS), 0), len(metrics) - 1)
        metrics = metrics[first : max((stop_symbol - head.symbol) // GROUP_SYMBOLS, first + 1)]
        means = (metrics.sum(axis=0) / len(metrics)).tolist()
        start = head.position + (first_symbol - head.symbol - 0.5) * head.period
        stop = tail.position + (stop_symbol - tail.symbol - 0.5) * tail.period
        period = (stop - start) / (stop_symbol - first_symbol)
        carrier = sum(record.carrier for record in records) / len(records)
        middle = max((first_symbol + stop_symbol) // 2 - head.symbol, 0)
        reach = min((stop_symbol - first_symbol) // 2, _POINTS_SHOWN // 2)
        points = np.concatenate([record.points for record in records])[
            max(middle - reach, 0) : middle + reach + 1
        ][:_POINTS_SHOWN]
        # The median ignores a group that a neighbouring burst has spoilt.
        noise = min(means[NOISE], float(np.sort(metrics[:, NOISE])[len(metrics) // 2]) / _MEDIAN_OVER_MEAN)
        signal = max(means[SIGNAL], 1e-30)
        measurements = self.estimate.detector.measure(signal, means[LEVEL], carrier, period)
        return MeasuredSpan(
            start, stop, period, signal / max(noise, 1e-30), means[SCORE], measurements, points
        )
