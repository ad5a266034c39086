"""Searches one excerpt: measures, demodulates for each guess, deframes, and confirms with a receiver."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass

from gsd.arrays import Samples
from gsd.framing.registry import FRAMINGS
from gsd.identify import guesses
from gsd.identify.bands import Band, Spans, Spectrogram, find_bands
from gsd.identify.ccsds_search import ccsds_framings
from gsd.identify.deframing import FramingTrial, try_framings
from gsd.identify.evidence import checks_stand_out, evidence_bits, needed_bits
from gsd.identify.guesses import Keys
from gsd.identify.measurement import Cutout, Measurement, coincide, is_same_baud, measure, separate_signals
from gsd.identify.soft_bits import SoftRun, demodulate, first_bits
from gsd.identify.sync_word import LikelySyncWord, maybe_sync_word
from gsd.link.bandwidth import lowest_sample_rate
from gsd.link.frame import Frame
from gsd.link.model import Link
from gsd.link.receiver import Receiver

# These bound the work, in the unit of `demodulate`. They are counts and not times, so that the same input
# always gives the same answer.
_MOST_BANDS = 4
_MOST_READINGS, _MOST_FAINT_READINGS = 5, 2  # of one band
_LINE_CODE_READINGS = 2  # the others get only the plain modem
_MOST_MODEMS = 64
_FRAMINGS_EACH = 256  # no fewer than are tried on one modem, with their layers
_SIGNAL_WORK, _ALL_SIGNALS_WORK = 100_000, 150_000  # for the likeliest reading of a signal, and of them all
_OTHER_WORK, _ALL_OTHERS_WORK, _LEAST_WORK = 25_000, 75_000, 8000  # for other guesses
_MOST_RETRIES, _RETRY_WORK = 2, 30_000  # of a likeliest reading, with other detectors
_SYNC_WORD_BITS = 10_000  # on which the framings are tried again behind a new sync word
_UNSEEN_BAND_S = 4.0  # a signal that shows no band is weak and lasting, or fills the spectrum
_MOST_SECOND_LOOKS, _SECOND_LOOK_SYMBOLS, _LONGEST_SECOND_LOOK_S = 3, 12_000, 5.0
_LEAD_SYMBOLS = 2000  # before a burst, for its preamble and for the receiver to see the noise
_SURE_OPENING = 0.5  # the usual modems are not tried on a signal with such an eye


@dataclass(frozen=True)
class FoundLink:
    keys: Keys
    frames: tuple[Frame, ...]
    evidence_bits: float
    needed_bits: float
    carrier_hz: float | None  # from the centre of I/Q

    @property
    def link(self) -> Link:
        return Link(**self.keys)

    @property
    def spans_s(self) -> Spans:
        return [(frame.offset_s, frame.offset_s + frame.duration_s) for frame in self.frames]


@dataclass(frozen=True)
class UnknownSignal:
    measurement: Measurement
    sync_word: LikelySyncWord | None


@dataclass(frozen=True)
class Findings:
    """Times are from the start of the excerpt."""

    links: list[FoundLink]  # the one with the most frames first
    signals: list[UnknownSignal]  # those that no link explains, the clearest first
    spectrogram: Spectrogram


class LinkSearch:
    """In I/Q, signals are sought `within` a band. `channel` is tried even if it shows no energy.

    `on_step` is told of each step before it is taken.
    """

    def __init__(
        self,
        samples: Samples,
        sample_rate: float,
        within: Band,
        channel: Band,
        on_step: Callable[[str], None],
    ) -> None:
        self._samples, self._sample_rate, self._within, self._channel = samples, sample_rate, within, channel
        self._on_step = on_step
        self._links: list[FoundLink] = []
        self._tried: list[tuple[Band | None, Keys]] = []
        self._signals_work, self._others_work = (
            float(_ALL_SIGNALS_WORK),
            float(_ALL_OTHERS_WORK),
        )  # that is left
        self._retries_left, self._second_looks_left = _MOST_RETRIES, _MOST_SECOND_LOOKS

    def run(self) -> Findings:
        self._on_step("measuring")
        spectrogram, signals, unsure = Spectrogram.of(self._samples, self._sample_rate), [], None
        is_iq = self._samples.dtype.kind == "c"
        bands = find_bands(spectrogram, self._within, _MOST_BANDS) if is_iq else []
        for band in (bands or [self._channel]) if is_iq else [None]:
            cutout = Cutout.of(self._samples, self._sample_rate, band)
            found = self._try_readings(
                cutout, measure(cutout.part(0, _UNSEEN_BAND_S) if band is self._channel else cutout)
            )
            signals += found
            if not unsure and all(each.measurement.opening < _SURE_OPENING for each in found):
                unsure = cutout
        for modem in guesses.usual_modems():
            if unsure and not self._links:
                self._try_modem(unsure, modem, 0.0, is_likeliest=False)
        unknown = [signal for signal in signals if not self._is_explained(signal.measurement)]
        return Findings(
            sorted(self._links, key=lambda found: -len(found.frames)),
            sorted(unknown, key=lambda signal: -signal.measurement.weight),
            spectrogram,
        )

    def _try_readings(self, cutout: Cutout, readings: list[Measurement]) -> list[UnknownSignal]:
        signals, sync_words = separate_signals(readings), {}
        for rank, reading in enumerate(readings):
            most = _MOST_READINGS if reading.is_clear else 0 if self._links else _MOST_FAINT_READINGS
            if rank >= most and reading not in signals:
                continue
            modems = guesses.modems_for(reading)
            start_s = max(reading.bursts_s, key=lambda span: span[1] - span[0])[0]
            for number, modem in enumerate(
                modems if rank < _LINE_CODE_READINGS or reading in signals else modems[:1]
            ):
                is_likeliest = number == 0 and (rank == 0 or reading in signals)
                if not self._is_explained(reading):
                    runs = self._try_modem(cutout, modem, start_s, is_likeliest=is_likeliest)
                    if is_likeliest and not self._is_explained(reading):
                        sync_words[reading] = self._try_sync_word(cutout, modem, runs)
        return [UnknownSignal(each, sync_words.get(each)) for each in signals]

    def _is_explained(self, reading: Measurement) -> bool:
        """Whether it is a reading, right or wrong, of a link that has been found."""
        for found in self._links:
            distance_hz = (
                0.0 if found.carrier_hz is None else abs(found.carrier_hz - (reading.carrier_hz or 0))
            )
            is_alike = is_same_baud(reading.baud, found.keys["baud"]) or coincide(
                reading.bursts_s, found.spans_s
            )
            if is_alike and distance_hz < found.link.modem_settings.occupied_hz:
                return True
        return False

    def _try_modem(self, cutout: Cutout, modem: Keys, start_s: float, *, is_likeliest: bool) -> list[SoftRun]:
        """`start_s` is where its signal is likeliest to be."""
        link = guesses.maybe_link(modem | {"framing": "ax25-g3ruh"})  # which every modem can carry
        if link is None or (cutout.band, modem) in self._tried or len(self._tried) == _MOST_MODEMS:
            return []
        if cutout.sample_rate < lowest_sample_rate(link, audio=cutout.is_audio):
            return []
        self._tried.append((cutout.band, modem))
        self._on_step(f"trying {link.baud:g} Bd {link.modulation.upper()}")
        allowed = (
            min(self._signals_work, _SIGNAL_WORK) if is_likeliest else min(self._others_work, _OTHER_WORK)
        )
        first_s = start_s - _LEAD_SYMBOLS / link.baud
        runs, work = demodulate(cutout, link, first_s, max(allowed, _LEAST_WORK))
        if is_likeliest:
            self._signals_work -= work
        else:
            self._others_work -= work
        known = len(self._links)
        trials = self._try_runs(cutout, modem, runs)
        if runs and is_likeliest and len(self._links) == known and self._retries_left:
            self._retries_left -= 1
            again, _ = demodulate(cutout, link, first_s, _RETRY_WORK, retries=True)
            trials = self._try_runs(cutout, modem, first_bits(again, _RETRY_WORK)) or trials
        self._look_again(cutout, modem, trials)
        for name, framing in FRAMINGS.items():
            # Such bursts are too short for the usual search, and only their own receiver finds them.
            if framing.burst_preamble is not None and link.modem_settings.burst_search(
                framing.burst_preamble
            ):
                self._confirm(cutout, modem | {"framing": name}, 0.0)
        return runs

    def _try_runs(self, cutout: Cutout, modem: Keys, runs: list[SoftRun]) -> list[FramingTrial]:
        if not runs:
            return []
        every = (*guesses.framings(), *ccsds_framings(modem, [run.soft for run in runs]))
        trials = try_framings(modem, every, runs)
        self._confirm_trials(cutout, modem, trials)
        return trials

    def _try_sync_word(self, cutout: Cutout, modem: Keys, runs: list[SoftRun]) -> LikelySyncWord | None:
        if word := maybe_sync_word([run.soft for run in runs], guesses.known_sync_words()):
            self._on_step(f"trying the sync word {word.readings[0].hex().upper()}")
            framings = guesses.behind_sync_word(word.readings)
            trials = try_framings(modem, framings, first_bits(runs, _SYNC_WORD_BITS))
            self._confirm_trials(cutout, modem, trials, rivals=len(framings))
        return word

    def _confirm_trials(
        self, cutout: Cutout, modem: Keys, trials: list[FramingTrial], rivals: int = 1
    ) -> None:
        """Several framings may read the same frames. Only the best of those is kept."""
        judged: list[FramingTrial] = []
        for trial in trials:
            if trial.good and not any(coincide(trial.good_s, other.good_s) for other in judged):
                judged.append(trial)
                self._confirm(cutout, modem | trial.framing, trial.preamble_bits, rivals)

    def _look_again(self, cutout: Cutout, modem: Keys, trials: list[FramingTrial]) -> None:
        """A receiver has retries and repairs, so it may decode a frame that failed in these soft bits."""
        if self._links or not self._second_looks_left or not trials or trials[0].good:
            return
        self._second_looks_left -= 1
        keys, start_s = modem | trials[0].framing, trials[0].failed_s[0][0] - _LEAD_SYMBOLS / modem["baud"]
        part = cutout.part(start_s, min(_SECOND_LOOK_SYMBOLS / modem["baud"], _LONGEST_SECOND_LOOK_S))
        if any(frame.checks for frame in self._decode(part, Link(**keys))[0]):
            self._confirm(cutout, keys, 0.0)

    def _confirm(self, cutout: Cutout, keys: Keys, preamble_bits: float, rivals: int = 1) -> None:
        """Keeps the link if a receiver's frames give enough evidence."""
        if (link := guesses.maybe_link(keys)) is None:
            return
        frames, failures = self._decode(cutout, link)
        if frames and link.modulation == "fsk" and not cutout.is_audio:
            # No measurement tells Gaussian filtering, but a detector that expects it rightly errs less.
            shaped_keys = guesses.with_gaussian_filter(keys)
            shaped = self._decode(cutout, Link(**shaped_keys))
            if _merit(shaped[0]) > _merit(frames):
                keys, (frames, failures) = shaped_keys, shaped
        if not checks_stand_out(link, frames, failures, rivals):
            return
        places = 2 * math.ceil(len(cutout.samples) / cutout.sample_rate * link.bit_rate)  # both polarities
        bits = evidence_bits(link, frames, places, preamble_bits)
        needed = needed_bits(_MOST_MODEMS * _FRAMINGS_EACH)
        known = {frame.data for other in self._links for frame in other.frames}
        if bits >= needed and known.isdisjoint(frame.data for frame in frames):
            offset_hz = statistics.median(frame.frequency_offset_hz or 0.0 for frame in frames)
            carrier_hz = None if cutout.is_audio else cutout.center_hz + offset_hz
            self._links.append(FoundLink(keys, tuple(frames), bits, needed, carrier_hz))

    def _decode(self, cutout: Cutout, link: Link) -> tuple[list[Frame], int]:
        """The good frames, and how many failed."""
        self._on_step(f"decoding {link.baud:g} Bd {link.modulation.upper()} as {link.framing}")
        receiver = Receiver(link, cutout.sample_rate, audio=cutout.is_audio, search_hz=cutout.search_hz)
        frames = receiver.feed(cutout.samples) + receiver.flush()
        return frames, receiver.counts["syncs"] - len(frames)


def _merit(frames: list[Frame]) -> tuple[int, float]:
    return len(frames), sum(frame.snr_db or 0.0 for frame in frames)
