"""FSK, GFSK and GMSK on I/Q. A 1 is the upper tone."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from gsd.arrays import Array, Bits, Samples
from gsd.dsp import pulses
from gsd.dsp.history import Source
from gsd.dsp.line_estimator import SymbolClock
from gsd.errors import GsdError
from gsd.modems.base import Demodulator, SearchWindow, SyncEstimate, with_best_memory
from gsd.modems.cpm_detector import CpmDetector
from gsd.modems.cpm_search import CLEAR_CLOCK, CpmCandidate, CpmSearch
from gsd.modems.pam import PamDemodulator
from gsd.modems.settings import ModemSettings
from gsd.modems.through_fm import ThroughFm

_USUAL_INDICES = (0.5, 2 / 3, 1.0)
_DEFAULT_INDEX = 2 / 3  # where the link gives no deviation: the middle one of those
_MEMORIES = (0.94, 0.8, 0.5)  # for a clean oscillator, a restless one, and a bad one
_WIDE_SPREAD_BAUD = 0.62  # from here the gate's bump may have settled on one of the two tones
_ONE_TONE_SHARE = 0.45  # of the power in one line: a long run of equal bits has pulled the hump aside
_SHORT_WINDOW_SYMBOLS = 256
_CLEAR_SNR = 6.0  # at which a discriminator begins to work


def symbol_phases(bits: Bits, period: float, bt: float | None) -> Array:
    """The phase at every sample, in steps of one symbol's worth."""
    levels = np.pad(2.0 * bits - 1, 3)
    time = np.arange(math.ceil(len(bits) * period)) / period
    symbol = time.astype(int)
    # Symbols more than two away have made all of their step, or none of it.
    phases: Array = np.cumsum(levels)[symbol]
    grid = np.linspace(-0.5, 0.5, 129)
    for distance in range(-2, 3) if bt else (0,):
        ramp = np.interp(time - symbol - 0.5, grid, pulses.phase_ramp(grid - distance, bt))
        phases += levels[symbol + 3 + distance] * ramp
    return phases if bt else phases + levels[symbol + 1] + levels[symbol + 2]


class FskModulator:
    """As audio, it makes what an FM receiver would put out."""

    bits_per_symbol = 1

    def __init__(self, period: float, index: float, bt: float | None, *, audio: bool) -> None:
        self._period, self._index, self._bt, self._audio = period, index, bt, audio

    def modulate(self, bits: Bits) -> Samples:
        phases = symbol_phases(bits, self._period, self._bt)
        if self._audio:
            return (np.diff(phases, append=phases[-1]) * self._period).astype(np.float32)
        angles = (np.pi * (self._index * phases % 2)).astype(np.float32)
        return np.stack((np.cos(angles), np.sin(angles)), axis=1).view(np.complex64).ravel()


class FskDemodulator(Demodulator):
    """The sequence detector, with a discriminator in reserve for transmitters whose phase is no use."""

    def __init__(
        self, source: Source, sample_rate: float, baud: float, index: float | None, bt: float | None
    ) -> None:
        super().__init__(source, sample_rate, baud)
        self._hint = index
        self._index, self._bt, self._memory = index or _DEFAULT_INDEX, bt, _MEMORIES[0]
        self._confirmed = False
        self._discriminator = ThroughFm(source, sample_rate, baud, PamDemodulator, self._index / 2 + 0.5)

    def acquire(self, window: SearchWindow) -> SyncEstimate | None:
        assert window.detection is not None
        candidate, snr = (
            CpmCandidate(self._index, window.detection.carrier),
            window.detection.snr(self.period),
        )
        if self._confirmed and (estimate := self._reacquire(window, candidate, snr)):
            return estimate
        estimate, clock = self._search_candidates(self._search(window), candidate, thorough=False)
        if estimate.is_locked:
            assert isinstance(estimate.detector, CpmDetector)
            index = estimate.detector.index
            return with_best_memory(
                estimate, snr, (self._detector(index, memory) for memory in _MEMORIES[1:])
            )
        return (
            self._discriminator.acquire(window) if snr > _CLEAR_SNR and clock.strength > CLEAR_CLOCK else None
        )

    def retry_estimates(self, window: SearchWindow) -> Iterator[SyncEstimate]:
        assert window.detection is not None
        estimate, _ = self._search_candidates(
            self._search(window), CpmCandidate(self._index, window.detection.carrier), thorough=True
        )
        assert isinstance(estimate.detector, CpmDetector)
        index = estimate.detector.index
        if estimate.is_locked:
            for memory in _MEMORIES if estimate.snr > _CLEAR_SNR else _MEMORIES[:2]:
                yield estimate.with_detector(self._detector(index, memory))
        if window.detection.snr(self.period) > _CLEAR_SNR:
            self._discriminator.half_width_baud = index / 2 + 0.5
            yield from self._discriminator.retry_estimates(window)

    def confirm(self, estimate: SyncEstimate) -> None:
        super().confirm(estimate)
        if isinstance(estimate.detector, CpmDetector):
            self._index, self._memory, self._confirmed = (
                estimate.detector.index,
                estimate.detector.memory,
                True,
            )
        else:
            self._discriminator.confirm(estimate)

    def _detector(self, index: float, memory: float) -> CpmDetector:
        period = self.nominal_period
        return CpmDetector(
            self.source, period, index=index, bt=self._bt, memory=memory, widest_baud=period / 2
        )

    def _search(self, window: SearchWindow) -> CpmSearch:
        return CpmSearch(self._detector, window, self.period, self.sample_rate)

    def _reacquire(self, window: SearchWindow, candidate: CpmCandidate, snr: float) -> SyncEstimate | None:
        """The cheap way: the transmitter is the one last heard."""
        if is_strong := snr > 2 * _CLEAR_SNR:
            start = max(window.stop - round(_SHORT_WINDOW_SYMBOLS * self.period), window.start)
            window = SearchWindow(start, window.stop, window.detection)
        search = self._search(window)
        clock, seen = search.coarse_estimate(candidate)
        if clock.strength < CLEAR_CLOCK:
            return None
        if is_strong:  # the tones then place the carrier better than the gate, which a preamble pulls aside
            candidate = CpmCandidate(candidate.index, seen.carrier)
        estimate = search.settle(search.try_candidate(candidate, clock), self._memory)
        assert isinstance(estimate.detector, CpmDetector)
        fits = abs(estimate.detector.index - candidate.index) < 0.04 and estimate.snr > 0.5 * min(snr, 30)
        return estimate if estimate.is_locked and fits else None

    def _search_candidates(
        self, search: CpmSearch, candidate: CpmCandidate, *, thorough: bool
    ) -> tuple[SyncEstimate, SymbolClock]:
        detection = search.window.detection
        assert detection is not None
        clock, seen = search.coarse_estimate(candidate)
        usual = _USUAL_INDICES if candidate.index < 3 else ()
        candidates = [
            candidate,
            *(CpmCandidate(index, candidate.carrier) for index in (self._hint, *usual) if index),
        ]
        candidates = [
            g for n, g in enumerate(candidates) if all(abs(g.index - h.index) > 0.06 for h in candidates[:n])
        ]
        if detection.line_share > _ONE_TONE_SHARE:
            candidates += [
                CpmCandidate(candidate.index, detection.line + side * candidate.index / 2 / self.period)
                for side in (-1, 1)
            ]
        if detection.spread * self.period > _WIDE_SPREAD_BAUD:
            wide_clock, wide = search.coarse_estimate(
                CpmCandidate(min(2 * detection.spread, 1) * self.period, detection.centroid)
            )
            if wide_clock.strength > 0.7 * clock.strength and wide.index > 1.2:
                clock, seen = wide_clock, wide
        delays: tuple[float, ...] = (0.0,)
        if clock.strength > CLEAR_CLOCK:
            candidates.append(seen)
        else:
            delays = (0.0, 1 / 3, -1 / 3)
        estimates = [
            search.try_candidate(candidate, clock, delay) for candidate in candidates for delay in delays
        ]
        if thorough:
            first = max(estimates, key=lambda estimate: estimate.score)
            assert isinstance(first.detector, CpmDetector)
            for bauds in (-0.06, 0.06):
                estimates.append(
                    search.try_candidate(
                        CpmCandidate(first.detector.index, candidate.carrier + bauds / self.period), clock
                    )
                )
        return search.best_of(estimates, self._memory, 3 if thorough else 2), clock


class FskSettings(ModemSettings):
    name = "fsk"
    summary = "FSK, GFSK and GMSK"
    example: ClassVar = {"baud": 9600, "deviation_hz": 3200}
    audio_receiver = "FM"
    audio_is_baseband = True

    deviation_hz: float | None = Field(default=None, gt=0)
    bt: float | None = Field(default=None, ge=0.25, le=10)
    subcarrier_hz: float | None = Field(default=None, gt=0, le=1e6)

    @model_validator(mode="after")
    def _deviation_is_possible(self) -> Self:
        if self.deviation_hz and not 0.1 <= self.deviation_hz / self.baud <= 10:
            raise ValueError("deviation_hz must be between 0.1 and 10 times the baud rate")
        if self.subcarrier_hz and not 0 < (self.deviation_hz or 0) < self.subcarrier_hz:
            raise ValueError("subcarrier_hz needs a deviation_hz that is less than it")
        return self

    def modulator(self, sample_rate: float, *, audio: bool) -> FskModulator:
        if self.deviation_hz is None and not audio:
            raise GsdError(f"to transmit FSK the link needs deviation_hz ({self.baud / 4:g} makes it MSK)")
        return FskModulator(sample_rate / self.baud, self._index or 0, self.bt, audio=audio)

    def demodulator(self, source: Source, sample_rate: float, *, audio: bool) -> Demodulator:
        if audio:
            return PamDemodulator(source, sample_rate, self.baud)
        return FskDemodulator(source, sample_rate, self.baud, self._index, self.bt)

    def keys_to_transmit(self) -> dict[str, Any]:
        return {} if self.deviation_hz else {"deviation_hz": self.baud / 4}

    @property
    def _index(self) -> float | None:
        return 2 * self.deviation_hz / self.baud if self.deviation_hz else None

    @property
    def data_width_hz(self) -> float:
        """Carson's rule."""
        return 2 * (self.deviation_hz or _DEFAULT_INDEX / 2 * self.baud) + self.baud

    @property
    def data_offset_hz(self) -> float:
        return self.subcarrier_hz or 0

    @property
    def lowest_audio_rate(self) -> float:
        return 2 * self.baud

    @property
    def line_spacing_hz(self) -> float:
        return 2 * self.deviation_hz if self.deviation_hz else self.baud
