"""The keys in `[radio]` of a radio behind SoapySDR."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gsd.link.origin import Origin
from gsd.radio.libsoapy import parse_arguments
from gsd.radio.settings import Frequency, RadioSettings, SampleRate


def _as_text(value: Any) -> Any:
    """SoapySDR takes every setting as text, but `biastee = true` is what people write."""
    return str(value).lower() if isinstance(value, bool | int | float) else value


def _check_printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it must be one line of plain text")
    return text


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a gain is a number of dB, and not true or false")
    return value


_Text = Annotated[str, AfterValidator(_check_printable)]
_Gains = dict[_Text, Annotated[float, BeforeValidator(_not_a_switch)]]


class SoapyOptions(RadioSettings):
    origin = Origin.AIR
    kind: Literal["soapy"]
    device: str
    sample_rate: SampleRate = 48_000
    center_hz: Frequency | None = None
    rx_gain_db: float | None = None
    tx_gain_db: float | None = None
    rx_gains: _Gains = Field(default_factory=dict)
    tx_gains: _Gains = Field(default_factory=dict)
    rx_antenna: str | None = None
    tx_antenna: str | None = None
    bandwidth_hz: float | None = Field(default=None, gt=0)
    lo_offset_hz: float | None = None
    ppm: float = Field(default=0, ge=-200, le=200)
    clock_source: _Text | None = None
    settings: dict[_Text, Annotated[_Text, BeforeValidator(_as_text)]] = Field(default_factory=dict)
    rx_stream_args: str = ""

    @property
    def driver(self) -> str:
        """The one on this machine."""
        return parse_arguments(self.device).get("driver", "")

    @property
    def is_remote(self) -> bool:
        return self.driver == "remote"

    @property
    def hardware_driver(self) -> str:
        """The one that has the radio. Empty behind SoapyRemote, unless `remote:driver` names it."""
        return parse_arguments(self.device).get("remote:driver", "") if self.is_remote else self.driver

    @property
    def label(self) -> str:
        return f"a radio with the driver {self.hardware_driver or self.driver}"

    @model_validator(mode="after")
    def _suits_the_driver(self) -> Self:
        if not self.driver:
            raise ValueError('device must name its driver, as in "driver=uhd", or every driver would search')
        if self.lo_offset_hz and self.driver in ("rtlsdr", "bladerf", "hackrf", "plutosdr"):
            raise ValueError(f"{self.driver} cannot shift an LO offset back: remove lo_offset_hz")
        return self
