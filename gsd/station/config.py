"""A station's config file. docs/station.md explains every key."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from gsd.errors import GsdError
from gsd.link.catalog import load_link
from gsd.link.model import Link
from gsd.protocols.csp import HEADER_FIELDS
from gsd.protocols.mission import Packet, require_distinct
from gsd.radio.settings import ConfigPath, Frequency, RadioSettings
from gsd.settings import HexBytes, Settings, load_toml
from gsd.station.address import CONSOLE_ADDRESS, COSMOS_ADDRESS, KISS_ADDRESS, WEB_ADDRESS, Address

MOST_CHANNELS = 16  # a KISS port number is one nibble
KissMode = Literal["ax25", "csp", "libcsp"]


def _load_link(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, str):
        return value  # a table written in place
    try:
        return load_link(value, (info.context or {}).get("base_dir"))
    except GsdError as error:
        raise ValueError(" ".join(str(error).split())) from None


def _parse_address(value: object) -> Address:
    try:
        address = Address.parse(str(value))
    except GsdError as error:
        raise ValueError(str(error)) from None
    try:
        ipaddress.ip_address(address.host)
    except ValueError:
        raise ValueError(f"listen on an IP address, such as 127.0.0.1, not on {address.host!r}") from None
    return address


def _check_channel_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,31}", name):
        raise ValueError(f"{name!r} must be 1 to 32 letters, digits, dots, hyphens or underscores")
    return name


def _check_callsign(callsign: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9/-]{0,15}", callsign):
        raise ValueError(f"{callsign!r} is not a callsign: use letters and digits, as in KL7ABC or KL7ABC-2")
    return callsign.upper()


_Link = Annotated[Link, BeforeValidator(_load_link)]
_Callsign = Annotated[str, AfterValidator(_check_callsign)]
_Listen = tuple[Annotated[Address, BeforeValidator(_parse_address)], ...]


class StationSettings(Settings):
    callsign: _Callsign = "N0CALL"
    data_dir: ConfigPath = Field(default=Path("data"), validate_default=True)
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    altitude_m: float = Field(default=0, ge=-500, le=50_000)

    @property
    def has_placeholder_callsign(self) -> bool:
        return self.callsign.partition("-")[0] in ("N0CALL", "NOCALL")


class RfOffSettings(Settings):
    packet: HexBytes
    repeats: int = Field(default=3, ge=1, le=100)
    interval_s: float = Field(default=1, ge=0, le=60)


class ChannelSettings(Settings):
    name: Annotated[str, AfterValidator(_check_channel_name)]
    link: _Link
    frequency_hz: Frequency
    gate_dbfs: float | None = Field(default=None, ge=-200, le=0)
    norad_id: int | None = Field(default=None, ge=1)
    transmit: bool = False
    destination: _Callsign = "CQ"
    uplink_link: _Link | None = None
    uplink_frequency_hz: Frequency | None = None
    full_duplex: bool = False
    satellite_node: int = Field(default=1, ge=0)
    ground_node: int = Field(default=10, ge=0)
    hmac_key_file: ConfigPath | None = None
    xtea_key_file: ConfigPath | None = None
    rf_off: RfOffSettings | None = None
    packets: tuple[Packet, ...] = ()

    @property
    def uplink(self) -> Link:
        return self.uplink_link or self.link

    @property
    def uplink_hz(self) -> float:
        return self.uplink_frequency_hz or self.frequency_hz

    @model_validator(mode="after")
    def _suits_its_links(self) -> Self:
        if self.packets and not self.link.csp:
            raise ValueError("packets are told apart by CSP node and port, but the link has no [csp] table")
        nodes = [self.satellite_node, self.ground_node, *(packet.node for packet in self.packets)]
        for csp in filter(None, (self.link.csp, self.uplink.csp)):
            highest = 2 ** dict(HEADER_FIELDS[csp.version])["source"] - 1
            if max(nodes) > highest:
                raise ValueError(f"a CSP v{csp.version} node is 0 to {highest}, not {max(nodes)}")
        if self.transmit and (sent := self.uplink.csp):
            if sent.hmac and not self.hmac_key_file:
                raise ValueError("the link signs its packets: set hmac_key_file")
            if sent.xtea and not self.xtea_key_file:
                raise ValueError("the link encrypts its packets: set xtea_key_file")
        if self.full_duplex and self.uplink_hz == self.frequency_hz:
            raise ValueError("full_duplex needs an uplink_frequency_hz away from frequency_hz")
        require_distinct("packets", (packet.name for packet in self.packets))
        if len({packet.identity for packet in self.packets}) < len(self.packets):
            raise ValueError("two packets share a node and port: give each a field with a different id")
        return self


class UplinkSettings(Settings):
    guard_s: float = Field(default=0.05, ge=0, le=10)
    reply_wait_s: float = Field(default=0.3, ge=0, le=60)
    expire_s: float = Field(default=60, ge=0.1, le=3600)
    queue_limit: int = Field(default=128, ge=1, le=10_000)


class CosmosSettings(Settings):
    listen: _Listen = (COSMOS_ADDRESS,)


class KissSettings(Settings):
    listen: _Listen = (KISS_ADDRESS,)
    mode: KissMode = "ax25"


class ConsoleSettings(Settings):
    listen: _Listen = (CONSOLE_ADDRESS,)


class WebSettings(Settings):
    listen: _Listen = (WEB_ADDRESS,)


class Config(Settings):
    station: StationSettings = Field(default={}, validate_default=True)
    radio: RadioSettings
    channels: tuple[ChannelSettings, ...]
    uplink: UplinkSettings = UplinkSettings()
    cosmos: CosmosSettings | None = None
    kiss: KissSettings | None = None
    console: ConsoleSettings | None = None
    web: WebSettings | None = None

    @property
    def listeners(self) -> dict[str, tuple[Address, ...]]:
        """The addresses of each port that is open."""
        tables = {"cosmos": self.cosmos, "kiss": self.kiss, "console": self.console, "web": self.web}
        return {name: table.listen for name, table in tables.items() if table and table.listen}

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if not 1 <= len(self.channels) <= MOST_CHANNELS:
            raise ValueError(f"a station has 1 to {MOST_CHANNELS} [[channels]], not {len(self.channels)}")
        require_distinct("channels", (channel.name for channel in self.channels))
        addresses = [address for listen in self.listeners.values() for address in listen if address.port]
        if twice := next((address for address in addresses if addresses.count(address) > 1), None):
            raise ValueError(f"two ports listen on {twice}: move one")
        if self.kiss and self.kiss.mode != "ax25" and not any(channel.link.csp for channel in self.channels):
            raise ValueError(f"kiss.mode is {self.kiss.mode!r}, but no channel's link has a [csp] table")
        return self


def load_config(path: str | Path) -> Config:
    return load_toml(path, Config)
