"""One signal from start to end: a track, and a deframer for each of its lanes."""

from dataclasses import dataclass

from gsd.framing.base import Framing, Sighting
from gsd.link.front_end import HISTORY_SYMBOLS
from gsd.modems.base import Fix
from gsd.modems.tracker import Stretch, Track

# A track with no frame to show for so long may be locked to the wrong thing.
_BARREN_SYMBOLS = 4096
# After the lock is lost, a frame in progress may outlast a fade.
_COASTING_SYMBOLS = 4096
_SHORTEST_FRAME_SYMBOLS = 128
_OPENING_SYMBOLS = 40  # a frame that had come no further when the signal ended was none


@dataclass(frozen=True)
class Heard:
    sighting: Sighting
    stretch: Stretch

    @property
    def is_good(self) -> bool:
        return self.sighting.reading.failed is None


class Reception:
    """Times are in samples."""

    def __init__(self, fix: Fix, start: float, framing: Framing) -> None:
        self.track = Track(fix, start, HISTORY_SYMBOLS)
        self._deframers = [framing.deframer() for _ in range(fix.detector.lane_count)]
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
        track, start = self.track, self._frame_start()
        period = track.fix.clock.slope
        if track.locked:
            return start is None and track.position - self.accounted_until > _BARREN_SYMBOLS * period
        interrupted = start is not None and start < track.sound_until - _OPENING_SYMBOLS * period
        return not interrupted or track.position - track.sound_until > _COASTING_SYMBOLS * period

    def unexplained(self) -> Stretch | None:
        """The signal that came after the last frame and its trailing flags, if it could hold another."""
        start = max(self.accounted_until, (self._frame_start() or 0.0) if self.has_frames else 0.0)
        stop = self.track.sound_until
        rest = self._maybe_stretch(start, stop, (1 + self.has_frames) * _SHORTEST_FRAME_SYMBOLS)
        # A failure just before it may have been the first part of the same frame.
        return self._maybe_stretch(self._failed_from, stop, 0) if rest and self._failed_from else rest

    def unlike_before(self, start: float, slack: float) -> Stretch | None:
        """What lay between `start` and where this signal was seen, if it was something else.

        The first `slack` samples may be just the silence before it.
        """
        before = self._maybe_stretch(start + slack, self.track.seen_from, 2 * _SHORTEST_FRAME_SYMBOLS)
        if before is None or before.score > 0.3 * self.track.usual_score:
            return None
        return self._maybe_stretch(start, self.track.seen_from, 0)

    def _maybe_stretch(self, start: float, stop: float, fewest_symbols: int) -> Stretch | None:
        track = self.track
        first, last = (
            max(track.symbols + round((at - track.position) / track.fix.clock.slope), 0)
            for at in (start, stop)
        )
        return track.stretch(first, last) if last - first > fewest_symbols else None

    def _frame_start(self) -> float | None:
        starts = [start for deframer in self._deframers if (start := deframer.frame_start) is not None]
        if not starts:
            return None
        fix = self.track.fix
        return fix.clock.at(min(starts) / fix.detector.bits_per_symbol - self.track.symbols)

    def advance(self, available: float, *, repair: bool, one_frame: bool = False) -> list[Heard]:
        heard: list[Heard] = []
        while not (heard and one_frame) and (lanes := self.track.maybe_advance(available)) is not None:
            for deframer, soft in zip(self._deframers, lanes, strict=True):
                heard += self._place(deframer.push(soft, repair=repair))
        return heard

    def finish(self, *, repair: bool) -> list[Heard]:
        return [
            heard for deframer in self._deframers for heard in self._place(deframer.finish(repair=repair))
        ]

    def _place(self, sightings: list[Sighting]) -> list[Heard]:
        width, placed = self.track.fix.detector.bits_per_symbol, []
        for sighting in sightings:
            heard = Heard(sighting, self.track.stretch(sighting.start // width, sighting.end // width))
            # What a deframer makes of the noise after a burst is no damaged frame.
            middle = (heard.stretch.start + heard.stretch.stop) / 2
            if heard.is_good or (heard.stretch.score > 0 and middle < self.track.sound_until):
                placed.append(heard)
                self.accounted_until = max(self.accounted_until, heard.stretch.stop)
                self.has_frames |= heard.is_good
                self._failed_from = None if heard.is_good else heard.stretch.start
        return placed
