"""A radio behind SoapySDR. Drivers round, clamp and ignore, so every setting is read back."""

import contextlib
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gsd.arrays import Samples
from gsd.errors import GsdError
from gsd.link.origin import Origin
from gsd.radio import libsoapy
from gsd.radio.base import Block, BurstNotStartedError, Radio, RadioAbsentError, RadioLostError
from gsd.radio.drivers import DRIVERS, Driver
from gsd.radio.libsoapy import RX, TX, Device, SoapyError, parse_arguments
from gsd.radio.profile import SatelliteProfile
from gsd.radio.settings import Frequency, RadioSettings, SampleRate
from gsd.radio.soapy_burst import send_burst

_READ_TIMEOUT_S = 0.1
_LO_OFFSET_HZ = 250_000
_RATE_TOLERANCE = 1e-5
_FREQUENCY_TOLERANCE_HZ = 1_000
_LONGEST_CREDIBLE_GAP_S = 60


class SoapySettings(RadioSettings):
    origin = Origin.AIR
    kind: Literal["soapy"]
    device: str
    sample_rate: SampleRate = 48_000
    center_hz: Frequency | None = None
    rx_gain_db: float | None = None
    tx_gain_db: float | None = None
    rx_antenna: str | None = None
    tx_antenna: str | None = None
    bandwidth_hz: float | None = Field(default=None, gt=0)
    lo_offset_hz: float | None = None
    ppm: float = Field(default=0, ge=-200, le=200)
    rx_stream_args: str = ""

    @property
    def driver(self) -> str:
        return parse_arguments(self.device).get("driver", "")

    @model_validator(mode="after")
    def _suits_the_driver(self) -> Self:
        if not self.driver:
            raise ValueError('device must name its driver, as in "driver=uhd", or every driver would search')
        if self.lo_offset_hz and self.driver in ("rtlsdr", "bladerf", "hackrf", "plutosdr"):
            raise ValueError(f"{self.driver} cannot shift an LO offset back: remove lo_offset_hz")
        return self

    def make_radio(self, satellites: Sequence[SatelliteProfile]) -> Radio:
        return SoapyRadio(self)


class SoapyRadio(Radio):
    can_transmit = True

    def __init__(self, settings: SoapySettings, driver: Driver | None = None) -> None:
        self.sample_rate, self.center_hz = settings.sample_rate, settings.center_hz
        self._settings = settings
        self._driver = driver or DRIVERS.get(settings.driver, Driver())
        self.can_reopen = not self._driver.aborts_on_closing_lost_device
        self.gain_db = settings.rx_gain_db
        self._lo_offset_hz = settings.lo_offset_hz
        if self._lo_offset_hz is None and self._driver.shifts_lo_offset:
            self._lo_offset_hz = max(_LO_OFFSET_HZ, 0.6 * self.sample_rate)
        self._streams: dict[int, int] = {}
        self._controls = threading.Lock()  # drivers expect one setting to be changed at a time
        self._is_open = False
        # On a half-duplex radio a read would switch the transmitter off.
        self._antenna = threading.Lock()
        self._antenna_is_free = threading.Event()
        self._antenna_is_free.set()

    def open(self, center_hz: float, uplink_hz: float | None) -> dict[str, object]:
        self._uplink_hz: float | None = None
        self._next_time_ns: float | None = None
        self._receiving, self._overflowed, self._full_duplex = False, False, True
        try:
            self._device = Device(self._settings.device)
        except RadioAbsentError:
            if (name := self._settings.driver) not in libsoapy.installed_drivers():
                raise GsdError(
                    f"SoapySDR has no driver named {name!r}\n"
                    "Install its soapysdr0.8-module-* package; `gsd devices` says what is there."
                ) from None
            raise
        try:
            actual = self._configure(center_hz, uplink_hz)
        except GsdError:
            self.close()
            raise
        self._is_open = True
        return actual

    def tune(self, center_hz: float) -> None:
        with self._controls:
            self._tune(RX, center_hz, self._lo_offset_hz)

    def set_gain(self, gain_db: float) -> float:
        with self._controls:
            if not self._is_open:
                raise GsdError("the radio is not open")
            self.gain_db = self._set_gain(RX, "rx_gain_db", gain_db)
            return self.gain_db

    def read(self) -> Block | None:
        if not self._antenna_is_free.wait(_READ_TIMEOUT_S):
            return None
        with self._antenna:
            if not self._receiving:
                with _failure_means_lost():
                    self._device.call("activateStream", self._streams[RX], 0, 0, 0)
                self._receiving = True
            return self._read_block()

    def transmit(self, samples: Samples, frequency_hz: float, abort: threading.Event) -> None:
        if self._uplink_hz is None:
            raise BurstNotStartedError("the radio was opened to receive only")
        if frequency_hz != self._uplink_hz:
            self._uplink_hz = 0  # unknown, should the tuning fail
            try:
                with self._controls:
                    self._tune(TX, frequency_hz)
            except GsdError as error:
                raise BurstNotStartedError(str(error)) from None
            self._uplink_hz = frequency_hz
        with _failure_means_lost(), self._antenna_for_a_burst(), self._transmit_stream() as stream:
            unit = 1 if self._driver.flushes_at_burst_end else self._device.call("getStreamMTU", stream)
            send_burst(self._device, stream, samples, self.sample_rate, max(unit, 1), abort)

    def close(self) -> None:
        with self._controls:
            self._is_open = False
        for direction in sorted(self._streams):
            with contextlib.suppress(SoapyError):
                self._close_stream(direction)
        with contextlib.suppress(SoapyError):
            self._device.call("unmake")

    def _configure(self, center_hz: float, uplink_hz: float | None) -> dict[str, object]:
        settings, device = self._settings, self._device
        if uplink_hz is not None and not device.call("getNumChannels", TX):
            raise GsdError(f"the radio {settings.device!r} only receives: remove transmit = true")
        lo_offset_hz, bandwidth_hz = self._lo_offset_hz, settings.bandwidth_hz
        if bandwidth_hz is None and lo_offset_hz:
            bandwidth_hz = 3 * abs(lo_offset_hz) + self.sample_rate
        actual: dict[str, object] = {"sample_rate": self._set_up(RX, bandwidth_hz, settings.rx_antenna)}
        actual["center_hz"] = self._tune(RX, center_hz, lo_offset_hz)
        actual["rx_gain_db"] = self.gain_db = self._set_gain(RX, "rx_gain_db", self.gain_db)
        if uplink_hz is not None:
            self._set_up(TX, bandwidth_hz, settings.tx_antenna)
            actual["uplink_hz"] = self._tune(TX, uplink_hz)
            actual["tx_gain_db"] = self._set_gain(TX, "tx_gain_db", settings.tx_gain_db)
            self._uplink_hz = uplink_hz
            self._full_duplex = device.call("getFullDuplex", TX, 0)
        self._set_up_stream(RX, settings.rx_stream_args or self._driver.default_stream_args)
        if uplink_hz is not None and self._keeps_transmit_stream:
            self._open_transmit_stream()
        return actual

    def _set_up(self, direction: int, bandwidth_hz: float | None, antenna: str | None) -> float:
        self._device.call("setSampleRate", direction, 0, self.sample_rate)
        rate: float = self._device.call("getSampleRate", direction, 0)
        if not abs(rate / self.sample_rate - 1) <= _RATE_TOLERANCE:
            raise GsdError(
                f"the radio cannot do {self.sample_rate:.10g} samples a second and chose {rate:.10g}: "
                "set sample_rate to a rate that it has, and gsd will convert"
            )
        if bandwidth_hz is not None:
            self._device.call("setBandwidth", direction, 0, bandwidth_hz)
        if antenna is not None:
            self._device.call("setAntenna", direction, 0, antenna.encode())
        return rate

    def _tune(self, direction: int, frequency_hz: float, lo_offset_hz: float | None = None) -> float:
        crystal = 1 + self._settings.ppm * 1e-6
        arguments = libsoapy.kwargs({"OFFSET": f"{lo_offset_hz:.0f}"} if lo_offset_hz else {})
        if tuner := self._driver.tuner:
            self._device.call("setFrequencyComponent", direction, 0, tuner, frequency_hz / crystal, arguments)
        else:
            self._device.call("setFrequency", direction, 0, frequency_hz / crystal, arguments)
        actual_hz: float = self._device.call("getFrequency", direction, 0) * crystal
        if not abs(actual_hz - frequency_hz) <= _FREQUENCY_TOLERANCE_HZ:
            raise GsdError(f"the radio cannot tune to {frequency_hz:.0f} Hz: it went to {actual_hz:.0f} Hz")
        return round(actual_hz)

    def _set_gain(self, direction: int, key: str, gain_db: float | None) -> float:
        limits = self._device.call("getGainRange", direction, 0)
        if gain_db is None:
            # A B210 starts deaf, so listen at a middling gain; but never guess a transmitter's power.
            gain_db = round((limits.minimum + limits.maximum) / 2) if direction == RX else limits.minimum
        elif not limits.minimum <= gain_db <= limits.maximum:
            raise GsdError(f"this radio's {key} is {limits.minimum:g} to {limits.maximum:g}, not {gain_db:g}")
        if direction == RX and self._device.call("hasGainMode", RX, 0):
            self._device.call("setGainMode", RX, 0, False)  # automatic gain would move the noise floor
        self._device.call("setGain", direction, 0, gain_db)
        return float(self._device.call("getGain", direction, 0))

    def _set_up_stream(self, direction: int, arguments: str = "") -> int:
        pairs = libsoapy.kwargs(parse_arguments(arguments))
        self._streams[direction] = self._device.call("setupStream", direction, b"CF32", None, 0, pairs)
        return self._streams[direction]

    def _open_transmit_stream(self) -> None:
        self._device.call("activateStream", self._set_up_stream(TX), 0, 0, 0)

    def _close_stream(self, direction: int) -> None:
        stream = self._streams.pop(direction)
        with contextlib.suppress(SoapyError):  # some drivers object if it never ran
            self._device.call("deactivateStream", stream, 0, 0)
        self._device.call("closeStream", stream)

    @property
    def _keeps_transmit_stream(self) -> bool:
        return self._full_duplex and not self._driver.radiates_while_open

    @contextlib.contextmanager
    def _transmit_stream(self) -> Iterator[int]:
        if self._keeps_transmit_stream:
            yield self._streams[TX]
            return
        self._open_transmit_stream()
        try:
            yield self._streams[TX]
        finally:
            self._close_stream(TX)

    @contextlib.contextmanager
    def _antenna_for_a_burst(self) -> Iterator[None]:
        if self._full_duplex:
            yield
            return
        self._antenna_is_free.clear()
        with self._antenna:
            try:
                yield
            finally:
                self._overflowed = True
                self._antenna_is_free.set()

    def _read_block(self) -> Block | None:
        samples = np.empty(self.block_samples, np.complex64)
        filled = 0
        lost: int | None = 0
        while filled < len(samples):
            started_s, rest = time.monotonic(), samples[filled:]
            count, time_ns = self._device.read(
                self._streams[RX], rest.ctypes.data, len(rest), _READ_TIMEOUT_S
            )
            if count in (libsoapy.OVERFLOW, libsoapy.CORRUPTION):
                self._overflowed = True
                break
            if count in (0, libsoapy.TIMEOUT):
                time.sleep(max(0, started_s + 0.002 - time.monotonic()))  # some drivers do not wait
                break
            if count < 0:
                raise RadioLostError(self._device.last_error() or f"reading failed with code {count}")
            if self._overflowed:
                lost, self._overflowed = self._measure_gap(time_ns), False
            self._next_time_ns = None if time_ns is None else time_ns + count * 1e9 / self.sample_rate
            filled += count
        return Block(samples[:filled], lost) if filled else None

    def _measure_gap(self, time_ns: int | None) -> int | None:
        if time_ns is None or self._next_time_ns is None or not self._driver.has_true_timestamps:
            return None
        gap_s = (time_ns - self._next_time_ns) * 1e-9
        if not 0 < gap_s < _LONGEST_CREDIBLE_GAP_S:
            return None
        return round(gap_s * self.sample_rate) or None


@contextlib.contextmanager
def _failure_means_lost() -> Iterator[None]:
    try:
        yield
    except SoapyError as error:
        raise RadioLostError(str(error)) from None
