"""The `[radio]` table, one model for each kind. docs/station.md explains every key."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from gsd.settings import Settings


def _beside_the_config(path: Path, info: ValidationInfo) -> Path:
    base_dir: Path = (info.context or {}).get("base_dir", Path())
    return base_dir / (path.expanduser() if path.parts[:1] == ("~",) else path)


def _check_frequency(frequency_hz: float) -> float:
    if not 1e5 <= frequency_hz <= 1e11:
        raise ValueError(
            f"{frequency_hz:g} is not a radio frequency in hertz: write 437.25 MHz as 437_250_000"
        )
    return frequency_hz


ConfigPath = Annotated[Path, AfterValidator(_beside_the_config)]
Frequency = Annotated[float, AfterValidator(_check_frequency)]
SampleRate = Annotated[float, Field(ge=8_000, le=20_000_000)]


class SoapySettings(Settings):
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


class FileSettings(Settings):
    kind: Literal["file"]
    path: ConfigPath
    sample_rate: SampleRate | None = None
    center_hz: Frequency | None = None
    realtime: bool = True
    loop: bool = False


class AudioSettings(Settings):
    kind: Literal["audio"]
    device: str | None = None  # part of its name; None is the system's default input
    sample_rate: SampleRate = 48_000
    stereo: Literal["iq", "left", "right"] | None = None  # None records mono audio
    center_hz: Frequency | None = None

    @model_validator(mode="after")
    def _only_iq_has_a_center(self) -> Self:
        if self.center_hz is not None and self.stereo != "iq":
            raise ValueError('center_hz is only for stereo = "iq": audio is tuned by the rig')
        return self


class SimulatedSettings(Settings):
    kind: Literal["simulated"]
    sample_rate: SampleRate = 48_000
    center_hz: Frequency | None = None
    snr_db: float = Field(default=20, ge=-10, le=40)
    doppler_hz: float = Field(default=9_000, ge=-50_000, le=50_000)
    beacon_interval_s: float = Field(default=5, ge=0.2)


RadioSettings = Annotated[
    SoapySettings | FileSettings | AudioSettings | SimulatedSettings, Field(discriminator="kind")
]


def parse_arguments(text: str) -> dict[str, str]:
    """SoapySDR's `key=value,key=value`."""
    pairs = (item.partition("=") for item in text.split(",") if item.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}
