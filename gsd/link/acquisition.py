"""Acquisition: when to search for a signal, track it, and try a failed frame again. Times are in samples.

After each block, `step` advances every tracked signal and then searches what none of them explains.
The search has two states. (FM audio has no energy detection: it is searched while no signal is locked.)

    QUIET   -> ENERGY    the energy detector finds power that no locked signal explains
    ENERGY  -> ENERGY    the demodulator searches it in vain, and will again after half a window
    ENERGY  -> QUIET     it locks, and a new signal starts; or the power ends, or is cancelled as a tone

Each signal, of three at most, has states of its own. `TrackedSignal.is_over` decides when it ends.

    LOCKED   -> LOCKED   a frame fails and is retried; a retry that does better replaces the signal
    LOCKED   -> COASTING the lock is lost within a frame, which may outlast the fade
    LOCKED   -> ENDED    the lock is lost between frames, or no frame has come for a long time
    COASTING -> ENDED    the frame ends, or the fade lasts too long. The lock never comes back
    LOCKED   -> dropped  a steady tone is cancelled, which changes the samples that it was locked to

When a signal has ENDED, what followed its last frame is retried too. `CpuBudget` limits retries and searches.

The time marks:

    _energy_onset     when the unexplained power began; None in QUIET
    _search_from      the end of the last signal that lost its lock, so that it is not found again
    _decoded_until    the end of the last good frame; a new signal is not taken to begin before it
    _next_search      no search is made until then; 0 asks for one at once
    _next_tone_check  likewise for steady tones; it is put off while frames are arriving

`DuplicateFilter` keeps one more, the end of the last frame that was reported.
"""

from collections import Counter
from itertools import islice

from gsd.dsp.energy_detector import EnergyDetection
from gsd.framing.base import Framing
from gsd.link.cpu_budget import CpuBudget
from gsd.link.duplicate_filter import DuplicateFilter
from gsd.link.front_end import FrontEnd
from gsd.link.tracked_signal import FLUSH_SYMBOLS, MeasuredFrame, TrackedSignal
from gsd.modems.base import Demodulator, SearchWindow, SyncEstimate
from gsd.modems.tracker import MeasuredSpan

_PRE_ROLL_SYMBOLS = 128  # tracking starts this early, to include a sync word and some preamble
_LONGEST_PRE_ROLL_SYMBOLS = 1536
_ENERGY_WINDOW_SYMBOLS = 512  # enough to see a signal 3 dB under the noise
_SHORTEST_SEARCH_SYMBOLS = 128
_RETRY_WINDOW_SYMBOLS = 1536  # the most that a retry's estimates are made from
_SEARCH_INTERVAL_SYMBOLS = 768  # between searches for other signals while one gives frames
_CLEARER_SNR = 1.6  # a retry with this many times the SNR shows that the tracker had a false lock
_MOST_RETRIES = 9  # of one span; FALSE_ACCEPT_BUDGET counts on it
_MOST_SIGNALS = 3
_PURE_TONE_SHARE = 0.9  # with more of its power in one line, a detection is a carrier and not data
_ONSET_BUSY_S = 0.25  # new power counts as a frame on its way for this long
# Power belongs to a locked signal if that one's carrier is within this share of the link's bandwidth, or
# within this many of the power's own RMS widths. Empirical: smaller values track one signal twice.
_SAME_SIGNAL_WIDTHS, _SAME_SIGNAL_SPREADS = 0.4, 1.5


class Acquisition:
    def __init__(self, front: FrontEnd, demodulator: Demodulator, framing: Framing, min_power: float) -> None:
        self._front, self._demodulator, self._framing = front, demodulator, framing
        self._min_power = min_power
        self._period = demodulator.nominal_period
        self._energy_window = max(
            round(max(demodulator.window_symbols, _ENERGY_WINDOW_SYMBOLS) * self._period), 2 * front.block
        )
        self._budget = CpuBudget(front.history, front.rate, front.widening)
        self.counts: Counter[str] = Counter()
        self.clear()

    def clear(self) -> None:
        """The history has begun again."""
        self.signals: list[TrackedSignal] = []
        self._duplicates = DuplicateFilter()
        self._energy_onset: float | None = None
        self._search_from = self._decoded_until = self._next_search = self._next_tone_check = 0.0

    @property
    def locked(self) -> bool:
        return any(signal.tracker.locked for signal in self.signals)

    @property
    def busy(self) -> bool:
        front, onset = self._front, self._energy_onset
        return (onset is not None and front.history.end - onset < _ONSET_BUSY_S * front.rate) or self.locked

    def step(self) -> list[MeasuredFrame]:
        """What the newest block completes."""
        front = self._front
        self._budget.add(front.block)
        frames = []
        for signal in list(self.signals):
            frames += self._advance(signal, front.history.end)
        return frames + self._search(last=False)

    def finish(self) -> list[MeasuredFrame]:
        """No more samples will follow these."""
        frames, beyond = self._search(last=True), self._front.history.end + FLUSH_SYMBOLS * self._period
        for signal in list(self.signals):
            frames += self._advance(signal, beyond, last=True)
        return frames

    def _advance(self, signal: TrackedSignal, available: float, *, last: bool = False) -> list[MeasuredFrame]:
        repair, tracker, was_locked = self._budget.allows_retries, signal.tracker, signal.tracker.locked
        found = signal.advance(available, repair=repair)
        over = last or signal.is_over
        if over:
            found += signal.finish(repair=repair)
            self.signals.remove(signal)
        if was_locked and not tracker.locked:
            self._search_from, self._next_search = max(self._search_from, tracker.present_until), 0.0
        frames = self._accept_good(found, signal)
        for failure in (frame for frame in found if not frame.is_good):
            if not self._duplicates.is_duplicate(failure):
                was_tracked = signal in self.signals
                frames += self._retry(signal, failure.span, available)
                if was_tracked == (signal in self.signals) or failure.deframed.result.is_partial:
                    frames += self._duplicates.keep_new([failure])
        if over and (rest := signal.unexplained()):
            frames += self._retry(signal, rest, available)
        return frames

    def _retry(self, failed: TrackedSignal, span: MeasuredSpan, available: float) -> list[MeasuredFrame]:
        """Decodes a span again, with estimates made from all of it."""
        start = max(span.start, self._front.history.start)
        window = self._maybe_window(start, span.stop, failed)
        if window is None:
            return []
        if not self._budget.allows_retries:
            self.counts["second_looks_skipped"] += 1
            return []
        for number, estimate in enumerate(islice(self._demodulator.retry_estimates(window), _MOST_RETRIES)):
            # Later retries use other detectors, whose figures do not compare.
            clearer = number == 0 and estimate.snr > _CLEARER_SNR * span.snr
            signal = TrackedSignal(estimate, start - _PRE_ROLL_SYMBOLS * self._period, self._framing)
            frames = self._accept_good(signal.advance(available, repair=True), signal)
            takes_over = signal.tracker.locked and (frames or (clearer and signal.in_frame))
            if takes_over and failed in self.signals:
                # It has caught up, and does better than the signal that it replaces.
                self.signals[self.signals.index(failed)] = signal
                return frames
            frames += self._accept_good(signal.finish(repair=True), signal)
            if frames or not self._budget.allows_retries:
                return frames
        return []

    def _maybe_window(self, start: float, stop: float, signal: TrackedSignal) -> SearchWindow | None:
        """The part of a span to make estimates from."""
        shortest, longest = _SHORTEST_SEARCH_SYMBOLS * self._period, _RETRY_WINDOW_SYMBOLS * self._period
        if stop - start < shortest / 2:
            return None
        seen_from, detection = min(signal.tracker.seen_from, stop - shortest), None
        if self._demodulator.needs_energy_detection:
            margin, carrier = self._front.block // 2, signal.carrier
            detections = self._front.energy_detector.detect(
                int(start) - margin, max(int(stop) - margin, int(start) + margin)
            )
            if not detections:
                return None
            detection = min(detections, key=lambda detection: abs(detection.carrier - carrier))
            seen_from = min(seen_from, detection.start)
        start = max(start, seen_from)
        return SearchWindow(int(start), int(min(stop, start + longest)), detection)

    def _accept_good(self, found: list[MeasuredFrame], signal: TrackedSignal) -> list[MeasuredFrame]:
        new = self._duplicates.keep_new([frame for frame in found if frame.is_good])
        if new:
            self._decoded_until = max(self._decoded_until, new[-1].span.stop)
            self._demodulator.confirm(signal.tracker.estimate)
        return new

    def _search(self, *, last: bool) -> list[MeasuredFrame]:
        front, now = self._front, self._front.history.end
        locked = [signal for signal in self.signals if signal.tracker.locked]
        decoding = any(signal.has_frames or signal.in_frame for signal in locked)
        if decoding:
            self._next_tone_check = now + front.steady_samples
        cleaned = now >= self._next_tone_check and self._cancel_tones(locked)
        if now < self._next_search and not last:
            return []
        self._next_search = now + _SEARCH_INTERVAL_SYMBOLS * self._period if decoding else now
        frames = []
        for window in self._windows(locked, front.steady_samples if cleaned else self._energy_window, last):
            self._next_search = max(self._next_search, now + (window.stop - window.start) / 2)
            if not self._budget.allows_searches or len(self.signals) >= _MOST_SIGNALS:
                self.counts["searches_skipped"] += 1
            elif estimate := self._demodulator.acquire(window):
                frames += self._begin(estimate, window)
        if any(signal.tracker.locked and signal not in locked for signal in self.signals):
            self._energy_onset = None
        return frames

    def _begin(self, estimate: SyncEstimate, window: SearchWindow) -> list[MeasuredFrame]:
        front, start = self._front, self._likely_start(window)
        signal = TrackedSignal(estimate, start - _PRE_ROLL_SYMBOLS * self._period, self._framing)
        # Real audio near zero frequency passes for BPSK, whatever it is.
        if window.detection and front.is_audio and not front.energy_detector.covers(signal.carrier):
            return []
        self.signals.append(signal)
        self.counts["locks"] += 1
        frames = self._advance(signal, front.history.end)
        if window.detection and (before := signal.other_signal_before(start, 4 / 3 * front.block)):
            frames += self._retry(signal, before, front.history.end)
        return frames

    def _likely_start(self, window: SearchWindow) -> float:
        """Of a signal that is first seen in `window`."""
        earliest = max(self._decoded_until, window.start - _LONGEST_PRE_ROLL_SYMBOLS * self._period)
        # Unless its onset was seen, it may have been there while another signal was tracked.
        if self._energy_onset is None or self._energy_onset < self._search_from + self._front.block:
            return min(earliest, window.start)
        # The onset is the first block with three tenths of the power, so the block before may hold as much.
        return max(self._energy_onset - self._front.block / 3, earliest)

    def _cancel_tones(self, locked: list[TrackedSignal]) -> bool:
        front = self._front
        self._next_tone_check = front.history.end + front.steady_samples / 2
        if not front.cancel_steady_tone():
            return False
        # The tone was in the samples that these signals were locked to, so they are searched again.
        self.signals = [signal for signal in self.signals if signal not in locked]
        locked.clear()
        self._search_from = min(self._search_from, front.history.end - front.steady_samples)
        self._energy_onset, self._next_search, self._next_tone_check = None, 0.0, 0.0
        self.counts["tones"] += 1
        return True

    def _windows(self, locked: list[TrackedSignal], span: int, last: bool) -> list[SearchWindow]:
        """Where in the last `span` samples there may be a signal that is not tracked yet."""
        front, now = self._front, self._front.history.end
        longest = round(self._demodulator.window_symbols * self._period)
        shortest = _SHORTEST_SEARCH_SYMBOLS * self._period
        if not self._demodulator.needs_energy_detection:
            start = max(now - longest, int(self._search_from))
            return [SearchWindow(start, now, None)] if not locked and now - start >= shortest else []
        detections = front.energy_detector.detect(max(now - span, int(self._search_from)), now)
        detections = [d for d in detections if d.power >= self._min_power and self._is_free(d, locked)]
        if not detections:
            self._energy_onset = None
            return []
        if self._energy_onset is None:
            self._energy_onset = min(detection.start for detection in detections)
            self.counts["bursts"] += 1
        windows = []
        for detection in detections:
            start, stop = detection.start, detection.stop
            is_over = last or stop < now or span > self._energy_window
            # The first block holds only the start of a burst, so wait for the next unless it is over.
            is_ready = is_over or stop - start >= max(shortest, 2 * front.block)
            if is_ready and detection.line_share < _PURE_TONE_SHARE:
                stop -= max(stop - start - longest, 0) // 2 if is_over else 0
                start = max(min(start, stop - int(shortest)), stop - longest)
                windows.append(SearchWindow(start, stop, detection))
        return windows

    def _is_free(self, detection: EnergyDetection, locked: list[TrackedSignal]) -> bool:
        reach = max(_SAME_SIGNAL_WIDTHS * self._front.width, _SAME_SIGNAL_SPREADS * detection.spread)
        return all(abs(detection.carrier - signal.carrier) > reach for signal in locked)
