"""Builds every port. Each listens only while its table is in the config."""

from gsd.core.core import Core
from gsd.ports.console.port import ConsolePort
from gsd.ports.cosmos.port import CosmosPort
from gsd.ports.kiss import KissPort
from gsd.ports.rigctl import RigctlPort
from gsd.ports.server import Port
from gsd.ports.web import WebPort


def make_ports(core: Core) -> dict[str, Port]:
    cosmos = CosmosPort(core)
    ports = [cosmos, KissPort(core), ConsolePort(core, cosmos), WebPort(core), RigctlPort(core)]
    return {port.name: port for port in ports}
