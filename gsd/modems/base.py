"""What every modem offers.

A *demodulator* searches a window of samples and returns a *fix*: estimates of the symbol clock and
the carrier, with a *detector* set up for the signal. A `Track` then follows it block by block.
Times are in samples of the channel, and frequencies in cycles a sample.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

from gsd.arrays import Array, Bits, Samples, Soft
from gsd.dsp.energy_detector import Hump
from gsd.dsp.history import Source
from gsd.dsp.kalman_loop import Evidence, Trend
from gsd.dsp.line_estimator import SymbolClock
from gsd.modems.metrics import CELL_SYMBOLS, Summary, summarize

LOCK_SCORE = 12.0  # the evidence that starts a track, and the counter-evidence that ends its lock
_STRONG_SNR = 8.0
_DISTORTION_SNR = 40.0  # that a sound transmitter reaches


@dataclass(frozen=True)
class Block:
    """A detector's result for a run of symbols."""

    lanes: tuple[Soft, ...]  # the soft bits, once for each phase that only a deframer can rule out
    cells: Array
    points: Array  # one for each symbol, to show: complex for a constellation, or else real
    carry: Any = None  # for the same detector's next block


@dataclass(frozen=True)
class Measures:
    """What a detector knows of its signal. None where its input cannot tell."""

    power: float | None = None
    carrier: float | None = None
    deviation: float | None = None
    linear: bool = True  # False if a discriminator or filter stands between the samples and the detector


class Detector(ABC):
    bits_per_symbol = 1
    lane_count = 1
    lookahead_symbols: float  # read beyond the last symbol of a block

    @abstractmethod
    def examine(self, first: float, period: float, count: int, carrier: float, carry: Any) -> Block:
        """Decides `count` symbols, a whole number of cells, of which the first is centred on `first`."""

    def adapt(self, summary: Summary, period: float) -> None:  # noqa: B027
        """Learns what it can from its last block."""

    @abstractmethod
    def measure(self, signal: float, level: float, carrier: float, period: float) -> Measures:
        """From the mean SIGNAL and LEVEL of some cells, and the carrier and period used for them."""


@dataclass
class Fix:
    """A signal found. The trends' time is in symbols, and `clock.value` is the centre of symbol 0."""

    detector: Detector
    clock: Trend
    carrier: Trend
    count: int  # symbols in the window
    summary: Summary | None = None
    carry: Any = None  # for the first block

    @classmethod
    def from_clock(
        cls,
        detector: Detector,
        window: "Window",
        clock: SymbolClock,
        period: float,
        carrier: float,
        rate: float,
    ) -> Self:
        """`clock` was measured over `window` at `period` samples a symbol; `rate` is in samples a second."""
        true_period = period * clock.period
        before = int(clock.centre / clock.period)
        count = max(int((window.stop - window.start) / true_period) // CELL_SYMBOLS, 1) * CELL_SYMBOLS
        rate_error = 0.3 / count if clock.measured_rate else min(0.3 / count, 3e-4)
        timing = Trend(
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
        tuning = Trend(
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

    def with_detector(self, detector: Detector) -> "Fix":
        return replace(self, detector=detector, clock=self.clock.copy(), carrier=self.carrier.copy())

    def examine(self, count: int, carry: Any = None) -> Block:
        return self.detector.examine(
            self.clock.value, self.clock.slope, count, self.carrier.at(count / 2), carry
        )

    def steer(self, summary: Summary, count: int, *, fresh: bool = True) -> None:
        """Corrects the estimates by the errors seen in the block just examined."""
        w, wt, wtt, we, wte = summary.turn
        # The block was tuned to one frequency, while the trend expected it to drift.
        drift, middle = self.carrier.slope * self.clock.slope, count / 2
        turn = Evidence(w, wt, wtt, we - drift * (wt - middle * w), wte - drift * (wtt - middle * wt))
        self.carrier.correct(turn, 1 / self.clock.slope, fresh=fresh)
        self.clock.correct(summary.timing, self.clock.slope, fresh=fresh)
        self.detector.adapt(summary, self.clock.slope)

    def refine(self, passes: int = 1) -> Self:
        """Detects the window and corrects the estimates, so many times over."""
        for _ in range(passes):
            self.summary = summarize(self.examine(self.count).cells, whole_if_empty=True)
            self.steer(self.summary, self.count, fresh=False)
            # One window says little about drift, so that starts from none.
            self.carrier.value, self.carrier.slope = self.carrier.at(self.count / 2), 0.0
        return self


def steadiest(fix: Fix, gate_snr: float, quicker_detectors: Iterable[Detector]) -> Fix:
    """Where a strong signal detects far worse than its power promises, its phase wanders.

    Detectors with ever shorter memories are then tried, for as long as each does clearly better.
    """
    for detector in quicker_detectors:
        if gate_snr < _STRONG_SNR or fix.snr > 0.5 * min(gate_snr, _DISTORTION_SNR):
            break
        other = fix.with_detector(detector).refine()
        if other.snr < 1.25 * fix.snr:
            break
        fix = other
    return fix


@dataclass(frozen=True)
class Window:
    """Where to search. `hump` is the gate's view of it, if the gate is in use."""

    start: int
    stop: int
    hump: Hump | None


class Demodulator(ABC):
    """It remembers the baud rate and the like of the last good frame, and tries those first."""

    window_symbols = 512  # the most that one search needs
    needs_hump = True  # False where a signal is no louder than noise, as in FM audio

    def __init__(self, source: Source, sample_rate: float, baud: float) -> None:
        self.source, self.sample_rate = source, sample_rate
        self.nominal_period = self.period = sample_rate / baud

    @abstractmethod
    def acquire(self, window: Window) -> Fix | None:
        """The quick search."""

    @abstractmethod
    def second_looks(self, window: Window) -> Iterator[Fix]:
        """The thorough search, then other detectors, for a signal whose frame failed."""

    def confirm(self, fix: Fix) -> None:
        """A good frame came from `fix`."""
        # Clocks this close to the mark cannot be told from it in one window.
        near = abs(fix.clock.slope / self.nominal_period - 1) < 2e-4
        self.period = self.nominal_period if near else fix.clock.slope


class Modulator(Protocol):
    bits_per_symbol: int

    def modulate(self, bits: Bits) -> Samples:
        """Peaks at 1. Complex, or real where the modulator was made for audio."""
