"""Builds every port. Each listens only while its table is in the config."""

from gsd.core.core import Core
from gsd.ports.console.port import ConsolePort
from gsd.ports.cosmos.port import CosmosPort
from gsd.ports.kiss import KissPort
from gsd.ports.rigctl import RigctlPort
from gsd.ports.server import Port
from gsd.ports.web import WebPort


def make_ports(station: Core) -> dict[str, Port]:
    cosmos = CosmosPort(station)
    ports = [cosmos, KissPort(station), ConsolePort(station, cosmos), WebPort(station), RigctlPort(station)]
    return {port.name: port for port in ports}
