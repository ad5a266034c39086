"""One signal from start to end: a track, and a deframer for each of its lanes."""

from dataclasses import dataclass

from gsd.framing.base import DeframerOutput, Framing
from gsd.link.front_end import HISTORY_SYMBOLS
from gsd.modems.base import SyncEstimate
from gsd.modems.tracker import MeasuredSpan, SignalTracker

# A track with no frame to show for so long may be locked to the wrong thing.
_NO_FRAME_TIMEOUT_SYMBOLS = 4096
# After the lock is lost, a frame in progress may outlast a fade.
_COASTING_SYMBOLS = 4096
_SHORTEST_FRAME_SYMBOLS = 128
_OPENING_SYMBOLS = 40  # a frame that had come no further when the signal ended was none


@dataclass(frozen=True)
class MeasuredFrame:
    deframed: DeframerOutput
    span: MeasuredSpan

    @property
    def is_good(self) -> bool:
        return self.deframed.result.failed is None


class TrackedSignal:
    """Times are in samples."""

    def __init__(self, estimate: SyncEstimate, start: float, framing: Framing) -> None:
        self.tracker = SignalTracker(estimate, start, HISTORY_SYMBOLS)
        self._deframers = [framing.deframer() for _ in range(estimate.detector.hypothesis_count)]
        self.accounted_until = start  # the end of its last frame, good or bad
        self.has_frames = False
        self._failed_from: float | None = None  # the start of its last frame, if that failed

    @property
    def in_frame(self) -> bool:
        return self._frame_start() is not None

    def has_frame_before(self, time: float) -> bool:
        """Whether it is within a frame that began before then."""
        return (start := self._frame_start()) is not None and start < time

    @property
    def is_over(self) -> bool:
        tracker, start = self.tracker, self._frame_start()
        period = tracker.estimate.clock.slope
        if tracker.locked:
            return (
                start is None and tracker.position - self.accounted_until > _NO_FRAME_TIMEOUT_SYMBOLS * period
            )
        interrupted = start is not None and start < tracker.present_until - _OPENING_SYMBOLS * period
        return not interrupted or tracker.position - tracker.present_until > _COASTING_SYMBOLS * period

    def unexplained(self) -> MeasuredSpan | None:
        """The signal that came after the last frame and its trailing flags, if it could hold another."""
        start = max(self.accounted_until, (self._frame_start() or 0.0) if self.has_frames else 0.0)
        stop = self.tracker.present_until
        rest = self._maybe_span(start, stop, (1 + self.has_frames) * _SHORTEST_FRAME_SYMBOLS)
        # A failure just before it may have been the first part of the same frame.
        return self._maybe_span(self._failed_from, stop, 0) if rest and self._failed_from else rest

    def unlike_before(self, start: float, slack: float) -> MeasuredSpan | None:
        """What lay between `start` and where this signal was seen, if it was something else.

        The first `slack` samples may be just the silence before it.
        """
        before = self._maybe_span(start + slack, self.tracker.seen_from, 2 * _SHORTEST_FRAME_SYMBOLS)
        if before is None or before.score > 0.3 * self.tracker.usual_score:
            return None
        return self._maybe_span(start, self.tracker.seen_from, 0)

    def _maybe_span(self, start: float, stop: float, fewest_symbols: int) -> MeasuredSpan | None:
        tracker = self.tracker
        first, last = (
            max(tracker.symbols + round((at - tracker.position) / tracker.estimate.clock.slope), 0)
            for at in (start, stop)
        )
        return tracker.span(first, last) if last - first > fewest_symbols else None

    def _frame_start(self) -> float | None:
        starts = [start for deframer in self._deframers if (start := deframer.frame_start) is not None]
        if not starts:
            return None
        estimate = self.tracker.estimate
        return estimate.clock.at(min(starts) / estimate.detector.bits_per_symbol - self.tracker.symbols)

    def advance(self, available: float, *, repair: bool, one_frame: bool = False) -> list[MeasuredFrame]:
        frames: list[MeasuredFrame] = []
        while (
            not (frames and one_frame) and (hypotheses := self.tracker.maybe_advance(available)) is not None
        ):
            for deframer, soft in zip(self._deframers, hypotheses, strict=True):
                frames += self._place(deframer.push(soft, repair=repair))
        return frames

    def finish(self, *, repair: bool) -> list[MeasuredFrame]:
        return [
            frame for deframer in self._deframers for frame in self._place(deframer.finish(repair=repair))
        ]

    def _place(self, outputs: list[DeframerOutput]) -> list[MeasuredFrame]:
        width, placed = self.tracker.estimate.detector.bits_per_symbol, []
        for deframed in outputs:
            frame = MeasuredFrame(deframed, self.tracker.span(deframed.start // width, deframed.end // width))
            # What a deframer makes of the noise after a burst is no damaged frame.
            middle = (frame.span.start + frame.span.stop) / 2
            if frame.is_good or (frame.span.score > 0 and middle < self.tracker.present_until):
                placed.append(frame)
                self.accounted_until = max(self.accounted_until, frame.span.stop)
                self.has_frames |= frame.is_good
                self._failed_from = None if frame.is_good else frame.span.start
        return placed
