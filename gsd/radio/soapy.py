"""A radio behind SoapySDR: its streams, and the switch between receiving and transmitting."""

import contextlib
import threading
import time
from collections.abc import Iterator, Sequence

import numpy as np

from gsd.arrays import Samples
from gsd.errors import GsdError
from gsd.radio import libsoapy, rtl_sdr
from gsd.radio.base import Block, BurstNotStartedError, Radio, RadioAbsentError, RadioLostError
from gsd.radio.drivers import Driver, find_driver
from gsd.radio.libsoapy import RX, TX, Device, SoapyError, parse_arguments
from gsd.radio.profile import SatelliteProfile
from gsd.radio.soapy_burst import BurstWriter
from gsd.radio.soapy_controls import SoapyControls
from gsd.radio.soapy_settings import SoapyOptions

_READ_TIMEOUT_S = 0.1
_LO_OFFSET_HZ = 250_000
_LONGEST_CREDIBLE_GAP_S = 60


class SoapySettings(SoapyOptions):
    def make_radio(self, satellites: Sequence[SatelliteProfile]) -> Radio:
        return SoapyRadio(self)


class SoapyRadio(Radio):
    def __init__(self, settings: SoapyOptions, driver: Driver | None = None) -> None:
        self.sample_rate, self.center_hz = settings.sample_rate, settings.center_hz
        self._settings = settings
        self._driver = driver or find_driver(settings.hardware_driver, is_remote=settings.is_remote)
        self.can_transmit = not self._driver.receives_only
        self.can_reopen = not self._driver.aborts_on_closing_lost_device
        self.gain_db = settings.rx_gain_db
        self._rx_gain = (
            settings.rx_gain_db,
            settings.rx_gains,
        )  # as asked for, which a driver may not read back
        self._is_usable = True
        self._streams: dict[int, int] = {}
        self._controls: SoapyControls | None = None  # while it is open
        # Drivers expect one setting to change at a time. A half-duplex radio has one oscillator and one
        # amplifier, so it holds this for a whole burst.
        self._controls_lock = threading.RLock()
        # On a half-duplex radio a read would switch the transmitter off.
        self._antenna_lock = threading.Lock()
        self._antenna_is_free = threading.Event()
        self._antenna_is_free.set()

    def warnings(self) -> list[str]:
        ignored = [] if self._driver.takes_settings_as_arguments else parse_arguments(self._settings.device)
        found = [
            f"{key} does nothing among the device arguments: put it in [radio.settings]"
            for key in ignored
            if "bias" in key.lower()
        ]
        if self.sample_rate < self._driver.lowest_rate:
            found.append(f"this radio is made for a sample_rate of {self._driver.lowest_rate:_} or more")
        return found + list(self._controls.warnings.copy().values() if self._controls else ())

    def open(self, center_hz: float, uplink_hz: float | None) -> dict[str, object]:
        self._uplink_hz: float | None = None
        self._next_time_ns: float | None = None
        self._receiving, self._overflowed, self._full_duplex = False, False, True
        self._device = self._open_device()
        if self._settings.is_remote and not self._settings.hardware_driver:
            self._driver = find_driver(self._device.text("getDriverKey"), is_remote=True)
        self._lo_offset_hz = self._settings.lo_offset_hz
        if self._lo_offset_hz is None and self._driver.shifts_lo_offset:
            self._lo_offset_hz = max(_LO_OFFSET_HZ, 0.6 * self.sample_rate)
        with self._controls_lock:
            self._controls = SoapyControls(self._device, self._settings, self._driver)
            try:
                return self._configure(self._controls, center_hz, uplink_hz)
            except GsdError:
                self.close()
                raise

    def tune(self, center_hz: float) -> None:
        with self._controlled() as controls:
            controls.tune(RX, center_hz, self._lo_offset_hz)
            self._tuned_hz = center_hz

    def gain_range_db(self) -> tuple[float, float]:
        with self._controlled() as controls:
            return controls.gain_range_db(RX)

    def set_gain(self, gain_db: float) -> float:
        with self._controlled() as controls:
            self.gain_db, self._rx_gain = controls.set_gain(RX, gain_db, {}), (gain_db, {})
            return self.gain_db

    def read(self) -> Block | None:
        if not self._antenna_is_free.wait(_READ_TIMEOUT_S):
            return None
        with self._antenna_lock:
            if RX not in self._streams:
                raise RadioLostError("it could not be set to receive again after a burst")
            if not self._receiving:
                with _failure_means_lost():
                    self._activate(RX)
                self._receiving = True
            return self._read_block()

    def transmit(self, samples: Samples, frequency_hz: float, abort: threading.Event) -> None:
        if self._uplink_hz is None:
            raise BurstNotStartedError("the radio was opened to receive only")
        with _failure_means_lost(), self._receiver_off_if_half_duplex():
            self._prepare_burst(frequency_hz)
            with self._transmit_stream() as stream:
                closes = not self._keeps_transmit_stream
                BurstWriter(self._device, stream, self._driver, self.sample_rate, closes_after=closes).send(
                    samples, abort
                )

    def close(self) -> None:
        with self._controls_lock:
            controls, self._controls = self._controls, None
        for direction in sorted(self._streams):
            with contextlib.suppress(SoapyError):
                self._close_stream(direction)
        if controls:
            controls.turn_bias_tee_off()
        with contextlib.suppress(SoapyError):
            self._device.call("unmake")

    @contextlib.contextmanager
    def _controlled(self) -> Iterator[SoapyControls]:
        with self._controls_lock:
            if self._controls is None or not self._is_usable:
                raise GsdError("the radio is not open")
            yield self._controls

    def _open_device(self) -> Device:
        arguments, name = self._settings.device, self._settings.driver
        for found in libsoapy.find(arguments)[:1] if name == "rtlsdr" else ():
            if problem := rtl_sdr.why_deaf(found):
                raise GsdError(problem)
        try:
            return Device(arguments)
        except RadioAbsentError:
            if name not in libsoapy.installed_drivers():
                raise GsdError(
                    f"SoapySDR has no driver named {name!r}\n"
                    "Install its soapysdr0.8-module-* package; `gsd devices` says what is there."
                ) from None
            raise

    def _configure(
        self, controls: SoapyControls, center_hz: float, uplink_hz: float | None
    ) -> dict[str, object]:
        settings, device = self._settings, self._device
        if uplink_hz is not None and not device.call("getNumChannels", TX):
            raise GsdError(f"the radio {settings.device!r} only receives: remove transmit = true")
        controls.set_clock_source()
        self._tuned_hz = center_hz
        actual = self._prepare_receiver(controls)
        if uplink_hz is not None:
            actual |= self._prepare_transmitter(controls, uplink_hz)
            self._uplink_hz, self._full_duplex = uplink_hz, device.call("getFullDuplex", TX, 0)
            if not self._full_duplex:
                self._prepare_receiver(controls)
        self._set_up_receive_stream()
        if uplink_hz is not None and self._keeps_transmit_stream:
            self._open_transmit_stream()
        return actual

    @property
    def _bandwidth_hz(self) -> float | None:
        if self._settings.bandwidth_hz is None and self._lo_offset_hz:
            return 3 * abs(self._lo_offset_hz) + self.sample_rate
        return self._settings.bandwidth_hz

    def _prepare_receiver(self, controls: SoapyControls) -> dict[str, object]:
        controls.write_settings()  # here, as a HackRF turns its bias tee off whenever a stream stops
        rate = controls.set_rate(RX)
        controls.set_path(RX, self._bandwidth_hz, self._settings.rx_antenna)
        center_hz = controls.tune(RX, self._tuned_hz, self._lo_offset_hz)
        self.gain_db = controls.set_gain(RX, *self._rx_gain)
        return {"sample_rate": rate, "center_hz": center_hz, "rx_gain_db": self.gain_db}

    def _prepare_transmitter(self, controls: SoapyControls, frequency_hz: float) -> dict[str, object]:
        settings = self._settings
        controls.set_rate(TX)
        controls.set_path(TX, self._bandwidth_hz, settings.tx_antenna)
        uplink_hz = controls.tune(TX, frequency_hz)
        return {
            "uplink_hz": uplink_hz,
            "tx_gain_db": controls.set_gain(TX, settings.tx_gain_db, settings.tx_gains),
        }

    def _prepare_burst(self, frequency_hz: float) -> None:
        if self._full_duplex and frequency_hz == self._uplink_hz:
            return
        self._uplink_hz = 0  # unknown, should the tuning fail
        try:
            with self._controlled() as controls:
                if self._full_duplex:
                    controls.tune(TX, frequency_hz)
                else:  # this also finds a HackRF that has gone, whose driver would crash on starting a stream
                    self._prepare_transmitter(controls, frequency_hz)
        except GsdError as error:
            raise BurstNotStartedError(str(error).splitlines()[0]) from None
        self._uplink_hz = frequency_hz

    def _activate(self, direction: int) -> None:
        try:
            self._device.call("activateStream", self._streams[direction], 0, 0, 0)
        except SoapyError:
            if not self._full_duplex:  # SoapyHackRF has now freed its device, and would crash on any call
                self.can_reopen = self._is_usable = False
            raise
        with self._controlled() as controls:  # SoapyHackRF switches its AMP stage only while the stream runs
            controls.set_stages(direction, self._rx_gain[1] if direction == RX else self._settings.tx_gains)

    def _set_up_stream(self, direction: int, arguments: str = "") -> None:
        pairs = libsoapy.kwargs(parse_arguments(arguments))
        self._streams[direction] = self._device.call("setupStream", direction, b"CF32", None, 0, pairs)

    def _set_up_receive_stream(self) -> None:
        self._set_up_stream(RX, self._settings.rx_stream_args or self._driver.default_stream_args)

    def _open_transmit_stream(self) -> None:
        self._set_up_stream(TX)
        self._activate(TX)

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
        try:
            self._open_transmit_stream()
            yield self._streams[TX]
        finally:
            if TX in self._streams and self._is_usable:
                self._close_stream(TX)

    @contextlib.contextmanager
    def _receiver_off_if_half_duplex(self) -> Iterator[None]:
        """Such a radio shares its settings between the directions, but reads back those of each."""
        if self._full_duplex:
            yield
            return
        self._antenna_is_free.clear()
        with self._antenna_lock, self._controls_lock:
            try:
                self._close_stream(RX)  # or it would give samples from before the burst as if they were new
                yield
            finally:
                self._receiving, self._overflowed = False, True
                self._antenna_is_free.set()
                # A failure here is the reading thread's to report, as the burst itself may have been whole.
                with contextlib.suppress(GsdError), self._controlled() as controls:
                    self._prepare_receiver(controls)
                    self._set_up_receive_stream()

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
