"""Puts one burst through a SoapySDR stream, and leaves the transmitter silent whatever happens."""

import math
import threading
import time

import numpy as np

from gsd.arrays import Samples
from gsd.radio import libsoapy
from gsd.radio.base import BurstError, BurstNotStartedError, RadioLostError
from gsd.radio.drivers import Driver
from gsd.radio.libsoapy import Device

_FLUSH_S = 0.002  # of zeros, to push the end of the signal through the radio's filters
_FADE_S = 0.001
# UHD takes all that a write offers, however long that takes, so an abort is seen only between writes.
# They are one MTU each, or this long at high rates, where Python could not keep up with single MTUs.
_SHORTEST_WRITE_S = 0.02
_WRITE_TIMEOUT_S = 0.1
_STALL_S = 2.0
_ACKNOWLEDGEMENT_S = 0.03  # how long past the burst's end to wait for a driver that may never confirm it
_POLL_S = 0.01
_MOST_STALE_EVENTS = 1000
_BREAKS = (libsoapy.UNDERFLOW, libsoapy.TIME_ERROR)


class BurstWriter:
    """With `closes_after`, the stream is closed as soon as `send` returns, so its pipeline is flushed too."""

    def __init__(
        self, device: Device, stream: int, driver: Driver, sample_rate: float, *, closes_after: bool
    ) -> None:
        self._device, self._stream, self._driver, self._sample_rate = device, stream, driver, sample_rate
        mtu = max(device.call("getStreamMTU", stream), 1)
        buffer = driver.buffer_samples or mtu
        self._write_samples = mtu * math.ceil(_SHORTEST_WRITE_S * sample_rate / mtu)
        self._whole_samples = 1 if driver.flushes_at_burst_end else buffer
        pipeline = max(driver.pipeline_buffers * buffer, round(driver.pipeline_s * sample_rate))
        self._pipeline_samples = pipeline if closes_after else 0

    def send(self, samples: Samples, abort: threading.Event) -> None:
        """Returns when the whole burst has left. Else raises."""
        if abort.is_set():
            raise BurstNotStartedError("the burst was called off before it began")
        rest, written, is_cut, ran_dry = self._padded(samples, 0), 0, False, False
        air_end_s = progress_s = time.monotonic()
        while len(rest):
            if abort.is_set() and not is_cut and written < len(samples):
                fade = rest[: round(_FADE_S * self._sample_rate)]
                fade = fade * np.cos(np.linspace(0, np.pi / 2, len(fade))) ** 2
                rest, is_cut = self._padded(fade, written), True
            if count := self._write(rest):
                # Until a buffer is whole, a driver reports the pause before the burst, and not a break in it.
                has_begun = written >= (self._whole_samples if self._driver.underflows_when_drained else 1)
                ran_dry |= self._has_reported_break(has_begun) and has_begun and written < len(samples)
                rest, written, progress_s = rest[count:], written + count, time.monotonic()
                air_end_s = max(air_end_s + count / self._sample_rate, progress_s)
            elif time.monotonic() - progress_s > _STALL_S:
                raise RadioLostError(f"it took no samples to transmit for {_STALL_S:g} s")
        if self._driver.underflows_when_drained:
            is_cut |= not self._wait_until_drained(air_end_s, abort)
        else:
            ran_dry |= self._wait_until_confirmed(air_end_s + _ACKNOWLEDGEMENT_S)
        if is_cut:
            raise BurstError("the burst was cut short")
        if ran_dry:
            raise BurstError("the radio ran out of samples during the burst")

    def _padded(self, samples: Samples, written: int) -> Samples:
        zeros = round(_FLUSH_S * self._sample_rate) + self._pipeline_samples
        zeros += -(written + len(samples) + zeros) % self._whole_samples
        return np.concatenate([samples, np.zeros(zeros, np.complex64)], dtype=np.complex64)

    def _write(self, rest: Samples) -> int:
        """How many samples the driver took."""
        offered = min(len(rest), self._write_samples)
        # Drivers apply END_BURST only when they take the last sample offered.
        flags = libsoapy.END_BURST if offered == len(rest) else 0
        count = self._device.write(self._stream, rest.ctypes.data, offered, flags, _WRITE_TIMEOUT_S)
        if count > 0:
            return count
        if count not in (0, libsoapy.TIMEOUT, libsoapy.UNDERFLOW):
            raise RadioLostError(self._device.last_error() or f"writing failed with code {count}")
        time.sleep(0.001)  # some drivers do not wait
        return 0

    def _has_reported_break(self, has_begun: bool) -> bool:
        """Takes the stream's waiting events. Most drivers are asked only at the end, to save time here."""
        if has_begun and not self._driver.underflows_when_drained:
            return False
        codes = []
        for _ in range(_MOST_STALE_EVENTS):
            if (code := self._device.status(self._stream, 0)[0]) not in (0, *_BREAKS):
                break
            codes.append(code)
        return any(code in _BREAKS for code in codes)

    def _wait_until_confirmed(self, deadline_s: float) -> bool:
        """Whether the radio reported a break in the burst. Writing only queues samples, hence the wait."""
        ran_dry = False
        while True:
            left_s = max(0, deadline_s - time.monotonic())
            code, flags = self._device.status(self._stream, left_s)
            if code in _BREAKS:
                ran_dry = True
            elif code == 0 and flags & libsoapy.END_BURST:
                return ran_dry
            elif code == libsoapy.STREAM_ERROR:
                raise RadioLostError(self._device.last_error() or "it failed during a burst")
            elif code != 0:
                time.sleep(max(0, deadline_s - time.monotonic()))
                return ran_dry
            if not left_s:
                return ran_dry

    def _wait_until_drained(self, air_end_s: float, abort: threading.Event) -> bool:
        """Whether the whole burst has left. Its queue can hold a second, so an abort does not wait for it.

        The radio sends a pipeline of zeros before the burst, and we wrote one after it. So the burst ends on
        the air at `air_end_s` or later, and certainly once the driver has run out.
        """
        while time.monotonic() < air_end_s + _STALL_S:
            if abort.is_set():
                return False
            is_due = time.monotonic() >= air_end_s
            if self._device.status(self._stream, _POLL_S)[0] == libsoapy.UNDERFLOW and is_due:
                return True
        raise RadioLostError("it stopped taking samples during a burst")
