"""The table of each port. docs/ports.md explains every key."""

import ipaddress
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator

from gsd.config.address import (
    CONSOLE_ADDRESS,
    COSMOS_ADDRESS,
    KISS_ADDRESS,
    RIGCTL_ADDRESS,
    WEB_ADDRESS,
    Address,
)
from gsd.errors import GsdError
from gsd.settings import Settings

KissMode = Literal["ax25", "csp", "libcsp"]


def _parse_address(value: object) -> Address:
    try:
        return Address.parse(str(value))
    except GsdError as error:
        raise ValueError(str(error)) from None


def _parse_own_address(value: object) -> Address:
    address = _parse_address(value)
    try:
        ipaddress.ip_address(address.host)
    except ValueError:
        raise ValueError(f"listen on an IP address, such as 127.0.0.1, not on {address.host!r}") from None
    return address


def _parse_network(value: object) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        return ipaddress.ip_network(str(value))
    except ValueError:
        raise ValueError(f"{value!r} is not a network: write 192.168.1.0/24, or one host's address") from None


def _check_host_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,253}", name):
        raise ValueError(f"{name!r} is not a host name: write it alone, as in station.example.org")
    return name.lower()


PeerAddress = Annotated[Address, BeforeValidator(_parse_address)]
_Listen = tuple[Annotated[Address, BeforeValidator(_parse_own_address)], ...]
_Network = Annotated[ipaddress.IPv4Network | ipaddress.IPv6Network, BeforeValidator(_parse_network)]


class PortSettings(Settings):
    """Any table of a config that derives from this is a port."""

    listen: _Listen = ()
    allow: tuple[_Network, ...] | None = None
    read_only: bool = False

    def admits(self, host: str) -> bool:
        # No list may lock the station's own operator out of `gsd inhibit`.
        if self.allow is None or host in ("127.0.0.1", "::1"):
            return True
        try:
            address = ipaddress.ip_address(host)
        except ValueError:
            return False
        return any(address in network for network in self.allow)


class CosmosSettings(PortSettings):
    listen: _Listen = (COSMOS_ADDRESS,)


class KissSettings(PortSettings):
    listen: _Listen = (KISS_ADDRESS,)
    mode: KissMode = "ax25"


class ConsoleSettings(PortSettings):
    listen: _Listen = (CONSOLE_ADDRESS,)


class WebSettings(PortSettings):
    listen: _Listen = (WEB_ADDRESS,)
    hosts: tuple[Annotated[str, AfterValidator(_check_host_name)], ...] = ()


class RigctlSettings(PortSettings):
    listen: _Listen = (RIGCTL_ADDRESS,)
    channel: str | None = None
