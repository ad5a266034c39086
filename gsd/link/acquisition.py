"""The receiver's strategy: when to search for a signal, follow it, and look at it again.

After each block it advances every reception, gives each failed frame a second look with better
estimates and other detectors, and searches whatever no reception accounts for.

Effort is counted in samples read from the history, and earned with each block. When it runs
short, second looks and repairs stop first and searches last, so no signal can make the receiver
fall behind. Times are in samples.
"""

from collections import Counter, deque
from itertools import islice

from gsd.dsp.energy_detector import Hump
from gsd.framing.base import Framing
from gsd.link.front_end import FrontEnd
from gsd.link.tracked_signal import Heard, Reception
from gsd.modems.base import Demodulator, Fix, Window
from gsd.modems.tracker import Stretch

_EFFORT_PER_SAMPLE = 40
_GREATEST_EFFORT_PER_S = 2.5e6
_SAVINGS_S = 3.0
_PRE_ROLL_SYMBOLS = 128  # a sync word and the preamble that vouches for it
_LONGEST_PRE_ROLL_SYMBOLS = 1536
_GATE_SYMBOLS = 512  # enough to see a signal 3 dB under the noise
_SHORTEST_SEARCH_SYMBOLS = 128
_SECOND_LOOK_SYMBOLS = 1536  # the most that its estimates are made from
_RIVAL_SEARCH_SYMBOLS = 768  # between searches for other signals while one is followed
_CLEARER_SNR = 1.6  # times that of a reception, shows that it was locked to the wrong thing
_MOST_LOOKS = 9  # at one stretch; FALSE_ACCEPT_BUDGET counts on it
_MOST_RECEPTIONS = 3
_PURE_TONE_SHARE = 0.9
_ANNOUNCEMENT_S = 0.25  # new power counts as a frame on its way for this long


class Listener:
    def __init__(
        self, front: FrontEnd, demodulator: Demodulator, framing: Framing, gate_power: float
    ) -> None:
        self._front, self._demodulator, self._framing = front, demodulator, framing
        self._gate_power = gate_power
        self._period = demodulator.nominal_period
        self._gate_window = max(
            round(max(demodulator.window_symbols, _GATE_SYMBOLS) * self._period), 2 * front.block
        )
        self._wage = min(_EFFORT_PER_SAMPLE, _GREATEST_EFFORT_PER_S / front.rate)
        self._savings = self._wage * front.rate * _SAVINGS_S
        self._earned = self._savings
        self.counts: Counter[str] = Counter()
        self.clear()

    def clear(self) -> None:
        """The history has begun again."""
        self.receptions: list[Reception] = []
        self._reported: deque[Heard] = deque(maxlen=64)
        self._explained_until = self._decoded_until = self._next_search = self._next_tone_check = 0.0
        self._reported_until = 0.0
        self._onset: float | None = None  # of power that no reception explains

    @property
    def locked(self) -> bool:
        return any(reception.track.locked for reception in self.receptions)

    @property
    def busy(self) -> bool:
        front = self._front
        announced = self._onset is not None and front.history.end - self._onset < _ANNOUNCEMENT_S * front.rate
        return announced or self.locked

    def step(self) -> list[Heard]:
        """What the newest block completes."""
        front = self._front
        self._earned = min(
            self._earned + self._wage * front.block, front.history.samples_read + self._savings
        )
        heard = []
        for reception in list(self.receptions):
            heard += self._follow(reception, front.history.end)
        return heard + self._search(last=False)

    def finish(self) -> list[Heard]:
        """No more samples will follow these."""
        heard, beyond = self._search(last=True), self._front.history.end + 256 * self._period
        for reception in list(self.receptions):
            heard += self._follow(reception, beyond, last=True)
        return heard

    @property
    def _effort_left(self) -> float:
        return self._earned - self._front.history.samples_read

    def _follow(self, reception: Reception, available: float, *, last: bool = False) -> list[Heard]:
        repair, track, was_locked = self._effort_left > 0, reception.track, reception.track.locked
        found = reception.advance(available, repair=repair)
        over = last or reception.is_over
        if over:
            found += reception.finish(repair=repair)
            self.receptions.remove(reception)
        if was_locked and not track.locked:
            self._explained_until, self._next_search = max(self._explained_until, track.sound_until), 0.0
        heard = self._accept_good(found, reception)
        for failure in (item for item in found if not item.is_good):
            if not self._overlaps_reported(failure):
                following = reception in self.receptions
                heard += self._look_again(reception, failure.stretch, available)
                if following == (reception in self.receptions):
                    heard += self._accept([failure])
        if over and (rest := reception.unexplained()):
            heard += self._look_again(reception, rest, available)
        return heard

    def _look_again(self, failed: Reception, stretch: Stretch, available: float) -> list[Heard]:
        """Decodes a stretch again, with estimates made from all of it."""
        start = max(stretch.start, self._front.history.start)
        window = self._maybe_window(start, stretch.stop, failed)
        if window is None:
            return []
        if self._effort_left <= 0:
            self.counts["second_looks_skipped"] += 1
            return []
        for number, fix in enumerate(islice(self._demodulator.second_looks(window), _MOST_LOOKS)):
            # Later looks use other detectors, whose figures do not compare.
            clearer = number == 0 and fix.snr > _CLEARER_SNR * stretch.snr
            reception = Reception(fix, start - _PRE_ROLL_SYMBOLS * self._period, self._framing)
            heard = self._accept_good(reception.advance(available, repair=True), reception)
            takes_over = reception.track.locked and (heard or (clearer and reception.in_frame))
            if takes_over and failed in self.receptions:
                # It has caught up, and does better than the reception that it takes over from.
                self.receptions[self.receptions.index(failed)] = reception
                return heard
            heard += self._accept_good(reception.finish(repair=True), reception)
            if heard or self._effort_left <= 0:
                return heard
        return []

    def _maybe_window(self, start: float, stop: float, reception: Reception) -> Window | None:
        """The part of a stretch to make estimates from."""
        shortest, longest = _SHORTEST_SEARCH_SYMBOLS * self._period, _SECOND_LOOK_SYMBOLS * self._period
        if stop - start < shortest / 2:
            return None
        seen_from, hump = min(reception.track.seen_from, stop - shortest), None
        if self._demodulator.needs_hump:
            margin, carrier = self._front.block // 2, self._carrier_of(reception)
            humps = self._front.gate.humps(int(start) - margin, max(int(stop) - margin, int(start) + margin))
            if not humps:
                return None
            hump = min(humps, key=lambda hump: abs(hump.carrier - carrier))
            seen_from = min(seen_from, hump.start)
        start = max(start, seen_from)
        return Window(int(start), int(min(stop, start + longest)), hump)

    def _carrier_of(self, reception: Reception) -> float:
        fix = reception.track.fix
        return fix.detector.measure(0.0, 0.0, fix.carrier.value, fix.clock.slope).carrier or 0.0

    def _accept_good(self, found: list[Heard], reception: Reception) -> list[Heard]:
        fresh = self._accept([heard for heard in found if heard.is_good])
        if fresh:
            self._decoded_until = max(self._decoded_until, fresh[-1].stretch.stop)
            self._demodulator.confirm(reception.track.fix)
        return fresh

    def _accept(self, found: list[Heard]) -> list[Heard]:
        """Those that no other reception or look has reported."""
        fresh = []
        for heard in found:
            if not self._overlaps_reported(heard):
                fresh.append(heard)
                self._reported.append(heard)
                self._reported_until = max(self._reported_until, heard.stretch.stop)
        return fresh

    def _overlaps_reported(self, heard: Heard) -> bool:
        start, stop = heard.stretch.start, heard.stretch.stop
        for other in reversed(self._reported) if start < self._reported_until else ():
            if other.stretch.stop > start:
                shared = min(stop, other.stretch.stop) - max(start, other.stretch.start)
                same = not heard.is_good or (
                    other.is_good and other.sighting.reading.data == heard.sighting.reading.data
                )
                if same and shared > 0.3 * min(stop - start, other.stretch.stop - other.stretch.start):
                    return True
        return False

    def _search(self, *, last: bool) -> list[Heard]:
        front, now = self._front, self._front.history.end
        locked = [reception for reception in self.receptions if reception.track.locked]
        fruitful = any(reception.has_frames or reception.in_frame for reception in locked)
        if fruitful:
            self._next_tone_check = now + front.steady_samples
        cleaned = now >= self._next_tone_check and self._cancel_tones(locked)
        if now < self._next_search and not last:
            return []
        self._next_search = now + _RIVAL_SEARCH_SYMBOLS * self._period if fruitful else now
        heard = []
        for window in self._windows(locked, front.steady_samples if cleaned else self._gate_window, last):
            self._next_search = max(self._next_search, now + (window.stop - window.start) / 2)
            if self._effort_left < -self._savings or len(self.receptions) >= _MOST_RECEPTIONS:
                self.counts["searches_skipped"] += 1
            elif fix := self._demodulator.acquire(window):
                heard += self._begin(fix, window)
        if any(reception.track.locked and reception not in locked for reception in self.receptions):
            self._onset = None
        return heard

    def _begin(self, fix: Fix, window: Window) -> list[Heard]:
        front, start = self._front, self._likely_start(window)
        reception = Reception(fix, start - _PRE_ROLL_SYMBOLS * self._period, self._framing)
        # Real audio near zero frequency passes for BPSK, whatever it is.
        if window.hump and front.is_audio and not front.gate.covers(self._carrier_of(reception)):
            return []
        self.receptions.append(reception)
        self.counts["locks"] += 1
        heard = self._follow(reception, front.history.end)
        if window.hump and (before := reception.unlike_before(start, 4 / 3 * front.block)):
            heard += self._look_again(reception, before, front.history.end)
        return heard

    def _likely_start(self, window: Window) -> float:
        """Of a signal that is first seen in `window`."""
        earliest = max(self._decoded_until, window.start - _LONGEST_PRE_ROLL_SYMBOLS * self._period)
        # Unless the gate saw it begin, it may have been there while something else was followed.
        if self._onset is None or self._onset < self._explained_until + self._front.block:
            return min(earliest, window.start)
        return max(self._onset - self._front.block / 3, earliest)

    def _cancel_tones(self, locked: list[Reception]) -> bool:
        front = self._front
        self._next_tone_check = front.history.end + front.steady_samples / 2
        if not front.cancel_steady_tone():
            return False
        # Whatever was locked to, the samples were not what they seemed.
        self.receptions = [reception for reception in self.receptions if reception not in locked]
        locked.clear()
        self._explained_until = min(self._explained_until, front.history.end - front.steady_samples)
        self._onset, self._next_search, self._next_tone_check = None, 0.0, 0.0
        self.counts["tones"] += 1
        return True

    def _windows(self, locked: list[Reception], span: int, last: bool) -> list[Window]:
        """Where in the last `span` samples a signal may be that no reception follows."""
        front, now = self._front, self._front.history.end
        longest = round(self._demodulator.window_symbols * self._period)
        shortest = _SHORTEST_SEARCH_SYMBOLS * self._period
        if not self._demodulator.needs_hump:
            start = max(now - longest, int(self._explained_until))
            return [Window(start, now, None)] if not locked and now - start >= shortest else []
        humps = front.gate.humps(max(now - span, int(self._explained_until)), now)
        humps = [hump for hump in humps if hump.power >= self._gate_power and self._is_free(hump, locked)]
        if not humps:
            self._onset = None
            return []
        if self._onset is None:
            self._onset = min(hump.start for hump in humps)
            self.counts["bursts"] += 1
        windows = []
        for hump in humps:
            length, is_over = hump.stop - hump.start, last or hump.stop < now or span > self._gate_window
            # The first block holds only the start of a burst, so wait for the next unless it is over.
            if hump.line_share < _PURE_TONE_SHARE and (is_over or length >= max(shortest, 2 * front.block)):
                stop = hump.stop - max(length - longest, 0) // 2 if is_over else hump.stop
                windows.append(Window(max(min(hump.start, stop - int(shortest)), stop - longest), stop, hump))
        return windows

    def _is_free(self, hump: Hump, locked: list[Reception]) -> bool:
        reach = max(0.4 * self._front.width, 1.5 * hump.spread)
        return all(abs(hump.carrier - self._carrier_of(reception)) > reach for reception in locked)
