"""Where SoapySDR's drivers differ. An unknown one gets the cautious defaults."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Driver:
    shifts_lo_offset: bool = False  # it can tune aside and shift back, which takes the DC spike away
    flushes_at_burst_end: bool = False  # else only whole buffers go out, so bursts are padded
    radiates_while_open: bool = False  # so the transmit stream may exist only during a burst
    has_true_timestamps: bool = True
    aborts_on_closing_lost_device: bool = False  # so only a new process can open it again
    tuner: bytes | None = None  # the one component to tune, where tuning all would upset another
    default_stream_args: str = ""


DRIVERS = {
    "uhd": Driver(shifts_lo_offset=True, flushes_at_burst_end=True, aborts_on_closing_lost_device=True),
    "bladerf": Driver(flushes_at_burst_end=True, radiates_while_open=True),
    # Its default buffers would arrive only twice a second at 240 kS/s.
    "rtlsdr": Driver(has_true_timestamps=False, tuner=b"RF", default_stream_args="bufflen=16384,buffers=128"),
}
