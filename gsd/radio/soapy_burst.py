"""Puts one burst through a SoapySDR stream, and leaves the transmitter silent whatever happens."""

import threading
import time

import numpy as np

from gsd.arrays import Samples
from gsd.radio import libsoapy
from gsd.radio.base import BurstError, BurstNotStartedError, RadioLostError
from gsd.radio.libsoapy import Device

_FLUSH_S = 0.002  # of zeros, to push the end of the signal through the radio's filters
_FADE_S = 0.001
_WRITE_TIMEOUT_S = 0.1
_STALL_S = 2.0
_ACKNOWLEDGEMENT_S = 0.03  # how long past the burst's end to wait for a driver that may never confirm it
_MOST_STALE_EVENTS = 1000


def send_burst(
    device: Device, stream: int, samples: Samples, sample_rate: float, unit: int, abort: threading.Event
) -> None:
    """Returns when the burst, padded to a multiple of `unit` samples, has left. Else raises."""
    if abort.is_set():
        raise BurstNotStartedError("the burst was called off before it began")
    rest = _padded(samples, 0, sample_rate, unit)
    written, cut_short = 0, False
    air_end_s = progress_s = time.monotonic()
    while len(rest):
        if abort.is_set() and not cut_short and written < len(samples):
            fade = rest[: round(_FADE_S * sample_rate)]
            fade = fade * np.cos(np.linspace(0, np.pi / 2, len(fade))) ** 2
            rest, cut_short = _padded(fade, written, sample_rate, unit), True
        # Drivers apply END_BURST only when they take the last sample offered.
        count = device.write(stream, rest.ctypes.data, len(rest), libsoapy.END_BURST, _WRITE_TIMEOUT_S)
        if count > 0:
            if not written:  # a driver that ignores END_BURST now reports the pause since the last burst
                _forget_events(device, stream)
            rest, written, progress_s = rest[count:], written + count, time.monotonic()
            air_end_s = max(air_end_s + count / sample_rate, progress_s)
        elif count not in (0, libsoapy.TIMEOUT, libsoapy.UNDERFLOW):
            raise RadioLostError(device.last_error() or f"writing failed with code {count}")
        elif time.monotonic() - progress_s > _STALL_S:
            raise RadioLostError(f"it took no samples to transmit for {_STALL_S:g} s")
        else:
            time.sleep(0.001)
    ran_dry = _wait_until_sent(device, stream, air_end_s + _ACKNOWLEDGEMENT_S)
    if cut_short:
        raise BurstError("the burst was cut short")
    if ran_dry:
        raise BurstError("the radio ran out of samples during the burst")


def _forget_events(device: Device, stream: int) -> None:
    for _ in range(_MOST_STALE_EVENTS):
        if device.status(stream, 0)[0] not in (0, libsoapy.UNDERFLOW, libsoapy.TIME_ERROR):
            return


def _padded(samples: Samples, written: int, sample_rate: float, unit: int) -> Samples:
    zeros = round(_FLUSH_S * sample_rate)
    zeros += -(written + len(samples) + zeros) % unit
    return np.concatenate([samples, np.zeros(zeros, np.complex64)], dtype=np.complex64)


def _wait_until_sent(device: Device, stream: int, deadline_s: float) -> bool:
    """Whether the radio reported a break in the burst. Writing only queues samples, hence the wait."""
    ran_dry = False
    while True:
        left_s = max(0, deadline_s - time.monotonic())
        code, flags = device.status(stream, left_s)
        if code in (libsoapy.UNDERFLOW, libsoapy.TIME_ERROR):
            ran_dry = True
        elif code == 0 and flags & libsoapy.END_BURST:
            return ran_dry
        elif code == libsoapy.STREAM_ERROR:
            raise RadioLostError(device.last_error() or "it failed during a burst")
        elif code != 0:
            time.sleep(max(0, deadline_s - time.monotonic()))
            return ran_dry
        if not left_s:
            return ran_dry
