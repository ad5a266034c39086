"""AFSK: FSK between two audio tones. A 1 is the mark tone."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gsd.arrays import Audio, Bits, Samples
from gsd.dsp.history import Source
from gsd.modems.base import Block, Demodulator, Fix, Measures, Window
from gsd.modems.cpm_detector import CpmDetector
from gsd.modems.cpm_search import CLEAR_CLOCK, CpmSearch, Guess
from gsd.modems.fsk import symbol_phases

_MEMORIES = (0.94, 0.8, 0.5, 0.0)
_TILTS = (0, 1, -1)


class AfskModulator:
    """Tones are in cycles a sample. With a `deviation` it makes FM on I/Q, and without one, audio."""

    bits_per_symbol = 1

    def __init__(self, period: float, mark: float, space: float, deviation: float | None) -> None:
        self._period, self._mark, self._space, self._deviation = period, mark, space, deviation

    def modulate(self, bits: Bits) -> Samples:
        swing = symbol_phases(bits, self._period, None) * self._period * (self._mark - self._space) / 2
        audio = np.sin(2 * np.pi * (swing + np.arange(len(swing)) * (self._mark + self._space) / 2))
        if self._deviation is None:
            return audio.astype(np.float32)
        carrier: Samples = np.exp(2j * np.pi * self._deviation * np.cumsum(audio)).astype(np.complex64)
        return carrier


class _Tilted:
    """Audio through 6 dB an octave of emphasis (+1) or de-emphasis (-1), without delay."""

    def __init__(self, source: Source, tilt: int, centre: float) -> None:
        self._source = source
        self._half = max(round(1.5 / centre), 2)
        frequencies = np.fft.rfftfreq(16 * self._half)
        gains = np.clip(frequencies / centre, 0.5, 1.6) ** tilt
        response = np.roll(np.fft.irfft(gains), self._half)[: 2 * self._half + 1]
        self._taps = (response * np.hanning(2 * self._half + 3)[1:-1]).astype(np.float32)

    def read(self, start: int, stop: int) -> Audio:
        return np.convolve(self._source.read(start - self._half, stop + self._half), self._taps, "valid")


class AfskDetector(CpmDetector):
    tilt = 0
    mark_is_upper = True

    def examine(self, first: float, period: float, count: int, carrier: float, carry: Any) -> Block:
        block = super().examine(first, period, count, carrier, carry)
        return block if self.mark_is_upper else Block((-block.lanes[0],), block.cells, block.points)

    def measure(self, signal: float, level: float, carrier: float, period: float) -> Measures:
        return replace(super().measure(signal, level, carrier, period), linear=not self.tilt)


class AfskDemodulator(Demodulator):
    """The FSK sequence detector, with its carrier midway between the tones."""

    needs_hump = False
    window_symbols = 256

    def __init__(
        self, source: Source, sample_rate: float, baud: float, mark_hz: float, space_hz: float
    ) -> None:
        super().__init__(source, sample_rate, baud)
        self._nominal = self._guess = Guess(
            abs(mark_hz - space_hz) / baud, (mark_hz + space_hz) / 2 / sample_rate
        )
        self._mark_is_upper = mark_hz > space_hz
        # Negative frequencies hold the signal's mirror image, and so do those above half the rate.
        centre = self._nominal.carrier
        self._widest_baud = min(centre, 0.5 - centre) * self.nominal_period + 0.1
        self._memory, self._tilt = _MEMORIES[0], _TILTS[0]

    def acquire(self, window: Window) -> Fix | None:
        search = self._search(window, self._tilt)
        clock, seen = search.survey(self._guess)
        if clock.strength < CLEAR_CLOCK:
            return None
        fix = search.settle(search.try_guess(self._guess, clock), self._memory)
        if not fix.is_locked and clock.strength > 2 * CLEAR_CLOCK:
            fix = search.best_of(
                [search.try_guess(guess, clock) for guess in (self._nominal, seen)], _MEMORIES[1], 1
            )
        return fix if fix.is_locked else None

    def second_looks(self, window: Window) -> Iterator[Fix]:
        fixes = []
        for tilt in _TILTS:
            search = self._search(window, tilt)
            clock, seen = search.survey(self._nominal)
            fixes.append(
                search.best_of([search.try_guess(g, clock) for g in (self._nominal, seen)], _MEMORIES[1], 1)
            )
        fixes = sorted((fix for fix in fixes if fix.is_locked), key=lambda fix: -fix.snr)
        for memory in _MEMORIES:
            for fix in fixes[: 2 if memory > 0.6 else 1]:
                assert isinstance(fix.detector, AfskDetector)
                yield fix.with_detector(self._detector(fix.detector.index, memory, fix.detector.tilt))

    def confirm(self, fix: Fix) -> None:
        super().confirm(fix)
        assert isinstance(fix.detector, AfskDetector)
        self._guess = Guess(fix.detector.index, fix.carrier.value)
        self._memory, self._tilt = fix.detector.memory, fix.detector.tilt

    def _detector(self, index: float, memory: float, tilt: int) -> AfskDetector:
        source = _Tilted(self.source, tilt, self._nominal.carrier) if tilt else self.source
        detector = AfskDetector(
            source, self.nominal_period, index=index, bt=None, memory=memory, widest_baud=self._widest_baud
        )
        detector.tilt, detector.mark_is_upper = tilt, self._mark_is_upper
        return detector

    def _search(self, window: Window, tilt: int) -> CpmSearch:
        return CpmSearch(
            lambda index, memory: self._detector(index, memory, tilt), window, self.period, self.sample_rate
        )
