"""Builds the ports that a config opens."""

from gsd.ports.console import ConsolePort
from gsd.ports.cosmos import CosmosPort
from gsd.ports.kiss import KissPort
from gsd.ports.server import TcpPort
from gsd.ports.web import WebPort
from gsd.station.station import Station


def make_ports(station: Station) -> dict[str, TcpPort]:
    config = station.config
    ports = [
        config.cosmos and CosmosPort(station, config.cosmos.listen),
        config.kiss and KissPort(station, config.kiss.listen, config.kiss.mode),
        config.console and ConsolePort(station, config.console.listen),
        config.web and WebPort(station, config.web.listen),
    ]
    return {port.name: port for port in ports if port}
