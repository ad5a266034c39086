"""Searches one excerpt: measures, demodulates for each guess, deframes, and confirms with a receiver."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass

from gsd.arrays import Samples, Soft
from gsd.framing.registry import FRAMINGS
from gsd.identify import guesses
from gsd.identify.bands import Band, Spans, Spectrogram, find_bands
from gsd.identify.deframing import FramingTrial, try_framings
from gsd.identify.evidence import evidence_bits, needed_bits
from gsd.identify.guesses import Keys
from gsd.identify.measurement import Cutout, Measurement, coincide, is_same_baud, measure, separate_signals
from gsd.identify.soft_bits import demodulate
from gsd.identify.sync_word import LikelySyncWord, maybe_sync_word
from gsd.link.bandwidth import lowest_sample_rate
from gsd.link.frame import Frame
from gsd.link.model import Link
from gsd.link.receiver import Receiver

# These bound the work. They are counts and not times, so the same input always gives the same answer.
_MOST_BANDS = 4
_MOST_READINGS = 5  # of one band
_MOST_MODEMS = 64
_MOST_BITS_EACH, _MOST_BITS = 200_000, 500_000  # that are deframed for one modem, and for all
_LEAST_BITS_EACH = 20_000  # when those are used up
_MOST_SECOND_LOOKS, _MOST_SECOND_LOOKS_EACH = 6, 3  # by a receiver, at framings that showed only a sync word
_FRAMINGS_EACH = 256  # no fewer than are tried on one modem, with their layers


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
        self._bits_left, self._second_looks_left = _MOST_BITS, _MOST_SECOND_LOOKS

    def run(self) -> Findings:
        self._on_step("measuring")
        spectrogram, signals = Spectrogram.of(self._samples, self._sample_rate), []
        is_iq = self._samples.dtype.kind == "c"
        bands = find_bands(spectrogram, self._within, _MOST_BANDS) if is_iq else []
        first = None
        for band in (bands or [self._channel]) if is_iq else [None]:
            cutout = Cutout.of(self._samples, self._sample_rate, band)
            first = first or cutout
            signals += self._try_readings(cutout)
        assert first is not None
        for modem in guesses.usual_modems():
            if not self._links:
                self._try_modem(first, modem)
        unknown = [signal for signal in signals if not self._is_explained(signal.measurement)]
        return Findings(
            sorted(self._links, key=lambda found: -len(found.frames)),
            sorted(unknown, key=lambda signal: -signal.measurement.weight),
            spectrogram,
        )

    def _try_readings(self, cutout: Cutout) -> list[UnknownSignal]:
        readings, sync_words = measure(cutout), {}
        for reading in readings[:_MOST_READINGS]:
            for number, modem in enumerate(guesses.modems_for(reading)):
                if not self._is_explained(reading) and (reading.is_clear or not self._links):
                    runs = self._try_modem(cutout, modem)
                    if number == 0:
                        sync_words[reading] = maybe_sync_word(runs)
        return [UnknownSignal(each, sync_words.get(each)) for each in separate_signals(readings)]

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

    def _try_modem(self, cutout: Cutout, modem: Keys) -> list[Soft]:
        link = guesses.maybe_link(modem | {"framing": "ax25-g3ruh"})  # which every modem can carry
        if link is None or (cutout.band, modem) in self._tried or len(self._tried) == _MOST_MODEMS:
            return []
        if cutout.sample_rate < lowest_sample_rate(link, audio=cutout.is_audio):
            return []
        self._tried.append((cutout.band, modem))
        self._on_step(f"trying {link.baud:g} Bd {link.modulation.upper()}")
        runs = demodulate(cutout, link, min(max(self._bits_left, _LEAST_BITS_EACH), _MOST_BITS_EACH))
        self._bits_left -= sum(map(len, runs))
        if runs:
            self._try_runs(cutout, modem, runs)
        for name, framing in FRAMINGS.items():
            # Such bursts are too short for the usual search, and only their own receiver finds them.
            if framing.burst_preamble is not None and link.modem_settings.burst_search(
                framing.burst_preamble
            ):
                self._confirm(cutout, modem | {"framing": name}, 0.0)
        return runs

    def _try_runs(self, cutout: Cutout, modem: Keys, runs: list[Soft]) -> None:
        trials, taken = try_framings(modem, runs), list[FramingTrial]()
        for trial in trials:
            is_new = trial.good and not any(coincide(trial.places, other.places) for other in taken)
            if is_new and self._confirm(cutout, modem | trial.framing, trial.preamble_bits):
                taken.append(trial)
        # A receiver has retries and repairs, so it may decode what one look at the bits could not.
        for trial in [trial for trial in trials if not trial.good][:_MOST_SECOND_LOOKS_EACH]:
            if self._second_looks_left and not self._links:
                self._second_looks_left -= 1
                self._confirm(cutout, modem | trial.framing, 0.0)

    def _confirm(self, cutout: Cutout, keys: Keys, preamble_bits: float) -> bool:
        if (link := guesses.maybe_link(keys)) is None:
            return False
        self._on_step(f"decoding {link.baud:g} Bd {link.modulation.upper()} as {link.framing}")
        receiver = Receiver(link, cutout.sample_rate, audio=cutout.is_audio, search_hz=cutout.search_hz)
        frames = receiver.feed(cutout.samples) + receiver.flush()
        places = 2 * max(
            round(len(cutout.samples) / cutout.sample_rate * link.bit_rate), 1
        )  # both polarities
        bits, needed = (
            evidence_bits(link, frames, places, preamble_bits),
            needed_bits(_MOST_MODEMS * _FRAMINGS_EACH),
        )
        if bits < needed:
            return False
        offsets_hz = [frame.frequency_offset_hz or 0.0 for frame in frames]
        carrier_hz = None if cutout.is_audio else cutout.center_hz + statistics.median(offsets_hz)
        found = FoundLink(keys, tuple(frames), bits, needed, carrier_hz)
        known = {frame.data for other in self._links for frame in other.frames}
        if not known.isdisjoint(frame.data for frame in frames):
            return False
        self._links.append(found)
        return True
