"""The strategy where each frame is a burst of its own with a known opening. Times are in samples."""

from collections import Counter

from gsd.framing.base import Framing
from gsd.link.front_end import FrontEnd
from gsd.link.tracked_signal import Heard, Reception
from gsd.modems.preamble_search import PreambleSearch

_CAPTURE_BAUD = 0.2  # how far off the search finds a carrier without the gate's help
_SHORT_FRAME_SYMBOLS = 140
_OPENING_SYMBOLS = 64  # by which a deframer has seen the opening, if it was one
_DOUBT_SYMBOLS = 64  # by which it has seen that a frame has turned to noise, or to a stronger one


class BurstListener:
    def __init__(self, front: FrontEnd, search: PreambleSearch, framing: Framing, gate_power: float) -> None:
        self._front, self._search, self._framing, self._gate_power = front, search, framing, gate_power
        self._needs_gate = front.search * search.period > _CAPTURE_BAUD or gate_power > 0 or front.is_audio
        self.counts: Counter[str] = Counter()
        self.clear()

    def clear(self) -> None:
        self.receptions: list[Reception] = []
        self._searched_until = self._next_check = self._taken_until = self._decoded_until = 0.0

    @property
    def locked(self) -> bool:
        return bool(self.receptions)

    busy = locked

    def step(self) -> list[Heard]:
        front, now = self._front, self._front.history.end
        if now >= self._next_check:
            self._next_check = now + front.steady_samples / 2
            front.gate.humps(now - front.block, now)  # for the noise floor
            # While frames decode, a line is their own: a file of equal bytes has strong ones.
            if self._decoded_until < now - front.steady_samples:
                self.counts["tones"] += front.cancel_steady_tone()
        return self._listen(now - self._search.reach, now)

    def finish(self) -> list[Heard]:
        now = self._front.history.end
        return self._listen(now, now + 256 * self._search.period)

    def _listen(self, search_until: float, available: float) -> list[Heard]:
        start, period = self._searched_until, self._search.period
        if search_until > start:
            # On a grid of half symbols, so that no place is searched twice or never.
            self._searched_until = start + (search_until - start) // (period / 2) * (period / 2)
            for carrier in self._carriers(start):
                for fix in self._search.find(start, self._searched_until - period / 4, carrier):
                    self.receptions.append(Reception(fix, fix.clock.value, self._framing))
                    self.counts["locks"] += 1
        heard = []
        for reception in list(self.receptions):
            # A run of equal bytes can pass for many openings. Following each would take several cores.
            if not reception.track.symbols:
                if reception.track.seen_from < self._taken_until:
                    self.receptions.remove(reception)
                    continue
                if self.receptions[0].in_frame:
                    continue  # until that frame shows whether it reaches this far
            # Most frames are receipts, so a short block comes first.
            soon = min(reception.track.seen_from + _SHORT_FRAME_SYMBOLS * period, available)
            found = reception.advance(soon, repair=False) or reception.advance(
                available, repair=False, one_frame=True
            )
            opened = reception.track.position > reception.track.seen_from + _OPENING_SYMBOLS * period
            is_true = reception.has_frame_before(reception.track.seen_from + _OPENING_SYMBOLS / 2 * period)
            if found or (opened and not is_true):
                self.receptions.remove(reception)
            if found and found[0].is_good:
                self._taken_until = self._decoded_until = found[0].stretch.stop
            elif found or is_true:
                reach = found[0].stretch.stop if found else reception.track.position
                self._taken_until = reach - _DOUBT_SYMBOLS * period
            heard += found[:1]
        return heard

    def _carriers(self, start: float) -> list[float]:
        if not self._needs_gate:
            return [0.0]
        humps = self._front.gate.humps(int(start) - self._front.block + 1, self._front.history.end)
        return [hump.carrier for hump in humps[:1] if hump.power >= self._gate_power]
