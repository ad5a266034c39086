"""What every modem offers.

A *demodulator* searches a window of samples and returns a *fix*: estimates of the symbol clock and
the carrier, with a *detector* set up for the signal. A `SignalTracker` then follows it block by block.
Times are in samples of the channel, and frequencies in cycles a sample.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

from gsd.arrays import Array, Bits, Samples, Soft
from gsd.dsp.energy_detector import EnergyDetection
from gsd.dsp.history import Source
from gsd.dsp.kalman_loop import ErrorSums, KalmanLoop
from gsd.dsp.line_estimator import SymbolClock
from gsd.modems.metrics import GROUP_SYMBOLS, MetricSummary, summarize

LOCK_SCORE = 12.0  # the evidence that starts a track, and the counter-evidence that ends its lock
_STRONG_SNR = 8.0
_DISTORTION_SNR = 40.0  # that a sound transmitter reaches


@dataclass(frozen=True)
class DetectorOutput:
    """A detector's result for a run of symbols."""

    hypotheses: tuple[Soft, ...]  # the soft bits, once for each phase that only a deframer can rule out
    metrics: Array
    points: Array  # one for each symbol, to show: complex for a constellation, or else real
    state: Any = None  # for the same detector's next block


@dataclass(frozen=True)
class SignalMeasurements:
    """What a detector knows of its signal. None where its input cannot tell."""

    power: float | None = None
    carrier: float | None = None
    deviation: float | None = None
    linear: bool = True  # False if a discriminator or filter stands between the samples and the detector


class Detector(ABC):
    bits_per_symbol = 1
    hypothesis_count = 1
    lookahead_symbols: float  # read beyond the last symbol of a block

    @abstractmethod
    def detect(self, first: float, period: float, count: int, carrier: float, state: Any) -> DetectorOutput:
        """Decides `count` symbols, a whole number of cells, of which the first is centred on `first`."""

    def adapt(self, summary: MetricSummary, period: float) -> None:  # noqa: B027
        """Learns what it can from its last block."""

    @abstractmethod
    def measure(self, signal: float, level: float, carrier: float, period: float) -> SignalMeasurements:
        """From the mean SIGNAL and LEVEL of some cells, and the carrier and period used for them."""


@dataclass
class SyncEstimate:
    """A signal found. The trends' time is in symbols, and `clock.value` is the centre of symbol 0."""

    detector: Detector
    clock: KalmanLoop
    carrier: KalmanLoop
    count: int  # symbols in the window
    summary: MetricSummary | None = None
    state: Any = None  # for the first block

    @classmethod
    def from_clock(
        cls,
        detector: Detector,
        window: "SearchWindow",
        clock: SymbolClock,
        period: float,
        carrier: float,
        rate: float,
    ) -> Self:
        """`clock` was measured over `window` at `period` samples a symbol; `rate` is in samples a second."""
        true_period = period * clock.period
        before = int(clock.centre / clock.period)
        count = max(int((window.stop - window.start) / true_period) // GROUP_SYMBOLS, 1) * GROUP_SYMBOLS
        rate_error = 0.3 / count if clock.measured_rate else min(0.3 / count, 3e-4)
        timing = KalmanLoop(
            window.start + clock.centre * period,
            true_period,
            value_variance=(0.3 * period) ** 2,
            slope_variance=(rate_error * period) ** 2,
            # A hundredth of a symbol, and 10 ppm, in every hundred symbols.
            value_wander=1e-6 * period**2,
            slope_wander=1e-12 * period**2,
        )
        timing.advance(-before)
        hertz, symbol_s = 1 / rate, period / rate
        tuning = KalmanLoop(
            carrier,
            0.0,
            value_variance=(0.05 / period) ** 2,
            # Doppler in low orbit changes by up to 200 Hz a second at UHF.
            slope_variance=(150 * hertz * symbol_s) ** 2,
            value_wander=(30 * hertz) ** 2 * symbol_s,
            slope_wander=(50 * hertz * symbol_s) ** 2 * symbol_s,
        )
        return cls(detector, timing, tuning, count)

    @property
    def score(self) -> float:
        return self.summary.score if self.summary else 0.0

    @property
    def snr(self) -> float:
        return self.summary.snr if self.summary else 0.0

    @property
    def is_locked(self) -> bool:
        return self.score > LOCK_SCORE

    def with_detector(self, detector: Detector) -> "SyncEstimate":
        return replace(self, detector=detector, clock=self.clock.copy(), carrier=self.carrier.copy())

    def detect(self, count: int, state: Any = None) -> DetectorOutput:
        return self.detector.detect(
            self.clock.value, self.clock.slope, count, self.carrier.at(count / 2), state
        )

    def correct(self, summary: MetricSummary, count: int, *, fresh: bool = True) -> None:
        """Corrects the estimates by the errors seen in the block just examined."""
        w, wt, wtt, we, wte = summary.turn
        # The block was tuned to one frequency, while the trend expected it to drift.
        drift, middle = self.carrier.slope * self.clock.slope, count / 2
        turn = ErrorSums(w, wt, wtt, we - drift * (wt - middle * w), wte - drift * (wtt - middle * wt))
        self.carrier.correct(turn, 1 / self.clock.slope, fresh=fresh)
        self.clock.correct(summary.timing, self.clock.slope, fresh=fresh)
        self.detector.adapt(summary, self.clock.slope)

    def refine(self, passes: int = 1) -> Self:
        """Detects the window and corrects the estimates, so many times over."""
        for _ in range(passes):
            self.summary = summarize(self.detect(self.count).metrics, whole_if_empty=True)
            self.correct(self.summary, self.count, fresh=False)
            # One window says little about drift, so that starts from none.
            self.carrier.value, self.carrier.slope = self.carrier.at(self.count / 2), 0.0
        return self


def with_best_memory(
    estimate: SyncEstimate, energy_snr: float, quicker_detectors: Iterable[Detector]
) -> SyncEstimate:
    """Where a strong signal detects far worse than its power promises, its phase wanders.

    Detectors with ever shorter memories are then tried, for as long as each does clearly better.
    """
    for detector in quicker_detectors:
        if energy_snr < _STRONG_SNR or estimate.snr > 0.5 * min(energy_snr, _DISTORTION_SNR):
            break
        other = estimate.with_detector(detector).refine()
        if other.snr < 1.25 * estimate.snr:
            break
        estimate = other
    return estimate


@dataclass(frozen=True)
class SearchWindow:
    """Where to search. `detection` is the gate's view of it, if the gate is in use."""

    start: int
    stop: int
    detection: EnergyDetection | None


class Demodulator(ABC):
    """It remembers the baud rate and the like of the last good frame, and tries those first."""

    window_symbols = 512  # the most that one search needs
    needs_energy_detection = True  # False where a signal is no louder than noise, as in FM audio

    def __init__(self, source: Source, sample_rate: float, baud: float) -> None:
        self.source, self.sample_rate = source, sample_rate
        self.nominal_period = self.period = sample_rate / baud

    @abstractmethod
    def acquire(self, window: SearchWindow) -> SyncEstimate | None:
        """The quick search."""

    @abstractmethod
    def retry_estimates(self, window: SearchWindow) -> Iterator[SyncEstimate]:
        """The thorough search, then other detectors, for a signal whose frame failed."""

    def confirm(self, estimate: SyncEstimate) -> None:
        """A good frame came from `estimate`."""
        # Clocks this close to the mark cannot be told from it in one window.
        near = abs(estimate.clock.slope / self.nominal_period - 1) < 2e-4
        self.period = self.nominal_period if near else estimate.clock.slope


class BurstSearch(Protocol):
    """Finds bursts by a known preamble, in place of a `Demodulator`."""

    period: float  # samples a symbol
    reach: float  # samples that it reads beyond `stop`

    def find(self, start: float, stop: float, carrier: float) -> Iterator[SyncEstimate]:
        """The bursts near `carrier` that begin between two samples."""


class Modulator(Protocol):
    bits_per_symbol: int

    def modulate(self, bits: Bits) -> Samples:
        """Peaks at 1. Complex, or real where the modulator was made for audio."""
