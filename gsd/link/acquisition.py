"""The receiver's strategy: when to search for a signal, follow it, and look at it again.

After each block it advances every reception, gives each failed frame a second look with better
estimates and other detectors, and searches whatever no reception accounts for.

Effort is counted in samples read from the history, and earned with each block. When it runs
short, second looks and repairs stop first and searches last, so no signal can make the receiver
fall behind. Times are in samples.
"""

from collections import Counter, deque
from itertools import islice

from gsd.dsp.energy_detector import EnergyDetection
from gsd.framing.base import Framing
from gsd.link.front_end import FrontEnd
from gsd.link.tracked_signal import MeasuredFrame, TrackedSignal
from gsd.modems.base import Demodulator, SearchWindow, SyncEstimate
from gsd.modems.tracker import MeasuredSpan

_READS_PER_SAMPLE = 40
_MOST_READS_PER_S = 2.5e6
_RESERVE_S = 3.0
_PRE_ROLL_SYMBOLS = 128  # a sync word and the preamble that vouches for it
_LONGEST_PRE_ROLL_SYMBOLS = 1536
_ENERGY_WINDOW_SYMBOLS = 512  # enough to see a signal 3 dB under the noise
_SHORTEST_SEARCH_SYMBOLS = 128
_RETRY_WINDOW_SYMBOLS = 1536  # the most that its estimates are made from
_SEARCH_INTERVAL_SYMBOLS = 768  # between searches for other signals while one is followed
_CLEARER_SNR = 1.6  # times that of a reception, shows that it was locked to the wrong thing
_MOST_RETRIES = 9  # at one stretch; FALSE_ACCEPT_BUDGET counts on it
_MOST_SIGNALS = 3
_PURE_TONE_SHARE = 0.9
_ONSET_BUSY_S = 0.25  # new power counts as a frame on its way for this long


class Acquisition:
    def __init__(self, front: FrontEnd, demodulator: Demodulator, framing: Framing, min_power: float) -> None:
        self._front, self._demodulator, self._framing = front, demodulator, framing
        self._min_power = min_power
        self._period = demodulator.nominal_period
        self._energy_window = max(
            round(max(demodulator.window_symbols, _ENERGY_WINDOW_SYMBOLS) * self._period), 2 * front.block
        )
        self._reads_per_sample = min(_READS_PER_SAMPLE, _MOST_READS_PER_S / front.rate)
        self._reserve_reads = self._reads_per_sample * front.rate * _RESERVE_S
        self._allowed_reads = self._reserve_reads
        self.counts: Counter[str] = Counter()
        self.clear()

    def clear(self) -> None:
        """The history has begun again."""
        self.signals: list[TrackedSignal] = []
        self._reported: deque[MeasuredFrame] = deque(maxlen=64)
        self._explained_until = self._decoded_until = self._next_search = self._next_tone_check = 0.0
        self._reported_until = 0.0
        self._onset: float | None = None  # of power that no reception explains

    @property
    def locked(self) -> bool:
        return any(signal.tracker.locked for signal in self.signals)

    @property
    def busy(self) -> bool:
        front = self._front
        just_appeared = (
            self._onset is not None and front.history.end - self._onset < _ONSET_BUSY_S * front.rate
        )
        return just_appeared or self.locked

    def step(self) -> list[MeasuredFrame]:
        """What the newest block completes."""
        front = self._front
        self._allowed_reads = min(
            self._allowed_reads + self._reads_per_sample * front.block,
            front.history.samples_read + self._reserve_reads,
        )
        frames = []
        for signal in list(self.signals):
            frames += self._follow(signal, front.history.end)
        return frames + self._search(last=False)

    def finish(self) -> list[MeasuredFrame]:
        """No more samples will follow these."""
        frames, beyond = self._search(last=True), self._front.history.end + 256 * self._period
        for signal in list(self.signals):
            frames += self._follow(signal, beyond, last=True)
        return frames

    @property
    def _reads_left(self) -> float:
        return self._allowed_reads - self._front.history.samples_read

    def _follow(self, signal: TrackedSignal, available: float, *, last: bool = False) -> list[MeasuredFrame]:
        repair, tracker, was_locked = self._reads_left > 0, signal.tracker, signal.tracker.locked
        found = signal.advance(available, repair=repair)
        over = last or signal.is_over
        if over:
            found += signal.finish(repair=repair)
            self.signals.remove(signal)
        if was_locked and not tracker.locked:
            self._explained_until, self._next_search = max(self._explained_until, tracker.present_until), 0.0
        frames = self._accept_good(found, signal)
        for failure in (frame for frame in found if not frame.is_good):
            if not self._overlaps_reported(failure):
                following = signal in self.signals
                frames += self._retry(signal, failure.span, available)
                if following == (signal in self.signals):
                    frames += self._accept([failure])
        if over and (rest := signal.unexplained()):
            frames += self._retry(signal, rest, available)
        return frames

    def _retry(self, failed: TrackedSignal, span: MeasuredSpan, available: float) -> list[MeasuredFrame]:
        """Decodes a stretch again, with estimates made from all of it."""
        start = max(span.start, self._front.history.start)
        window = self._maybe_window(start, span.stop, failed)
        if window is None:
            return []
        if self._reads_left <= 0:
            self.counts["second_looks_skipped"] += 1
            return []
        for number, estimate in enumerate(islice(self._demodulator.retry_estimates(window), _MOST_RETRIES)):
            # Later looks use other detectors, whose figures do not compare.
            clearer = number == 0 and estimate.snr > _CLEARER_SNR * span.snr
            signal = TrackedSignal(estimate, start - _PRE_ROLL_SYMBOLS * self._period, self._framing)
            frames = self._accept_good(signal.advance(available, repair=True), signal)
            takes_over = signal.tracker.locked and (frames or (clearer and signal.in_frame))
            if takes_over and failed in self.signals:
                # It has caught up, and does better than the reception that it takes over from.
                self.signals[self.signals.index(failed)] = signal
                return frames
            frames += self._accept_good(signal.finish(repair=True), signal)
            if frames or self._reads_left <= 0:
                return frames
        return []

    def _maybe_window(self, start: float, stop: float, signal: TrackedSignal) -> SearchWindow | None:
        """The part of a stretch to make estimates from."""
        shortest, longest = _SHORTEST_SEARCH_SYMBOLS * self._period, _RETRY_WINDOW_SYMBOLS * self._period
        if stop - start < shortest / 2:
            return None
        seen_from, detection = min(signal.tracker.seen_from, stop - shortest), None
        if self._demodulator.needs_energy_detection:
            margin, carrier = self._front.block // 2, self._carrier_of(signal)
            detections = self._front.energy_detector.detect(
                int(start) - margin, max(int(stop) - margin, int(start) + margin)
            )
            if not detections:
                return None
            detection = min(detections, key=lambda detection: abs(detection.carrier - carrier))
            seen_from = min(seen_from, detection.start)
        start = max(start, seen_from)
        return SearchWindow(int(start), int(min(stop, start + longest)), detection)

    def _carrier_of(self, signal: TrackedSignal) -> float:
        estimate = signal.tracker.estimate
        return (
            estimate.detector.measure(0.0, 0.0, estimate.carrier.value, estimate.clock.slope).carrier or 0.0
        )

    def _accept_good(self, found: list[MeasuredFrame], signal: TrackedSignal) -> list[MeasuredFrame]:
        fresh = self._accept([frame for frame in found if frame.is_good])
        if fresh:
            self._decoded_until = max(self._decoded_until, fresh[-1].span.stop)
            self._demodulator.confirm(signal.tracker.estimate)
        return fresh

    def _accept(self, found: list[MeasuredFrame]) -> list[MeasuredFrame]:
        """Those that no other reception or look has reported."""
        fresh = []
        for frame in found:
            if not self._overlaps_reported(frame):
                fresh.append(frame)
                self._reported.append(frame)
                self._reported_until = max(self._reported_until, frame.span.stop)
        return fresh

    def _overlaps_reported(self, frame: MeasuredFrame) -> bool:
        start, stop = frame.span.start, frame.span.stop
        for other in reversed(self._reported) if start < self._reported_until else ():
            if other.span.stop > start:
                shared = min(stop, other.span.stop) - max(start, other.span.start)
                same = not frame.is_good or (
                    other.is_good and other.deframed.result.data == frame.deframed.result.data
                )
                if same and shared > 0.3 * min(stop - start, other.span.stop - other.span.start):
                    return True
        return False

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
            if self._reads_left < -self._reserve_reads or len(self.signals) >= _MOST_SIGNALS:
                self.counts["searches_skipped"] += 1
            elif estimate := self._demodulator.acquire(window):
                frames += self._begin(estimate, window)
        if any(signal.tracker.locked and signal not in locked for signal in self.signals):
            self._onset = None
        return frames

    def _begin(self, estimate: SyncEstimate, window: SearchWindow) -> list[MeasuredFrame]:
        front, start = self._front, self._likely_start(window)
        signal = TrackedSignal(estimate, start - _PRE_ROLL_SYMBOLS * self._period, self._framing)
        # Real audio near zero frequency passes for BPSK, whatever it is.
        if window.detection and front.is_audio and not front.energy_detector.covers(self._carrier_of(signal)):
            return []
        self.signals.append(signal)
        self.counts["locks"] += 1
        frames = self._follow(signal, front.history.end)
        if window.detection and (before := signal.unlike_before(start, 4 / 3 * front.block)):
            frames += self._retry(signal, before, front.history.end)
        return frames

    def _likely_start(self, window: SearchWindow) -> float:
        """Of a signal that is first seen in `window`."""
        earliest = max(self._decoded_until, window.start - _LONGEST_PRE_ROLL_SYMBOLS * self._period)
        # Unless the gate saw it begin, it may have been there while something else was followed.
        if self._onset is None or self._onset < self._explained_until + self._front.block:
            return min(earliest, window.start)
        return max(self._onset - self._front.block / 3, earliest)

    def _cancel_tones(self, locked: list[TrackedSignal]) -> bool:
        front = self._front
        self._next_tone_check = front.history.end + front.steady_samples / 2
        if not front.cancel_steady_tone():
            return False
        # Whatever was locked to, the samples were not what they seemed.
        self.signals = [signal for signal in self.signals if signal not in locked]
        locked.clear()
        self._explained_until = min(self._explained_until, front.history.end - front.steady_samples)
        self._onset, self._next_search, self._next_tone_check = None, 0.0, 0.0
        self.counts["tones"] += 1
        return True

    def _windows(self, locked: list[TrackedSignal], span: int, last: bool) -> list[SearchWindow]:
        """Where in the last `span` samples a signal may be that no reception follows."""
        front, now = self._front, self._front.history.end
        longest = round(self._demodulator.window_symbols * self._period)
        shortest = _SHORTEST_SEARCH_SYMBOLS * self._period
        if not self._demodulator.needs_energy_detection:
            start = max(now - longest, int(self._explained_until))
            return [SearchWindow(start, now, None)] if not locked and now - start >= shortest else []
        detections = front.energy_detector.detect(max(now - span, int(self._explained_until)), now)
        detections = [
            detection
            for detection in detections
            if detection.power >= self._min_power and self._is_free(detection, locked)
        ]
        if not detections:
            self._onset = None
            return []
        if self._onset is None:
            self._onset = min(detection.start for detection in detections)
            self.counts["bursts"] += 1
        windows = []
        for detection in detections:
            length, is_over = (
                detection.stop - detection.start,
                last or detection.stop < now or span > self._energy_window,
            )
            # The first block holds only the start of a burst, so wait for the next unless it is over.
            if detection.line_share < _PURE_TONE_SHARE and (
                is_over or length >= max(shortest, 2 * front.block)
            ):
                stop = detection.stop - max(length - longest, 0) // 2 if is_over else detection.stop
                windows.append(
                    SearchWindow(
                        max(min(detection.start, stop - int(shortest)), stop - longest), stop, detection
                    )
                )
        return windows

    def _is_free(self, detection: EnergyDetection, locked: list[TrackedSignal]) -> bool:
        reach = max(0.4 * self._front.width, 1.5 * detection.spread)
        return all(abs(detection.carrier - self._carrier_of(signal)) > reach for signal in locked)
