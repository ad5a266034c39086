"""Every file of a station's plugin: one interface, and a target for each channel."""

from collections.abc import Iterable, Iterator, Sequence

from gsd.config.address import Address
from gsd.config.station import CoreConfig
from gsd.errors import GsdError
from gsd.ports.cosmos.plugin.definitions import Target, quote
from gsd.ports.cosmos.plugin.flavour import Flavour
from gsd.ports.cosmos.status_packet import STATUS
from gsd.protocols.gsd1 import LONGEST_BYTES, SYNC

_NOTICE = "# Written by `gsd cosmos-plugin`. Change the station's config and write it again."
_LENGTH_PROTOCOL = f"LENGTH 32 16 6 1 BIG_ENDIAN 6 0x{SYNC.hex().upper()} {LONGEST_BYTES} true"
_PLUMBING = ("KIND", "CHANNEL", "RX_SEC", "RX_USEC", "SPARE")
_COSMOS_OWN_TARGETS = ("SYSTEM", "UNKNOWN")

_GEMSPEC = """\
Gem::Specification.new do |s|
  s.name = 'openc3-cosmos-gsd'
  s.summary = 'A gsd ground station'
  s.description = 'Commands, telemetry and screens for the satellites of a gsd ground station'
  s.authors = ['gsd']
  s.licenses = ['MIT']
  s.version = ENV.fetch('VERSION', '1.0.0')
  s.files = Dir.glob('targets/**/*') + %w[plugin.txt Rakefile README.md]
end
"""
_RAKEFILE = """\
task :build do
  sh 'gem', 'build', 'openc3-cosmos-gsd.gemspec'
end
"""
_README = """\
# gsd for COSMOS

Build the plugin in this folder, then install the `.gem` from the Admin tool's Plugins tab:

    openc3.sh cli rake build VERSION=1.0.0

On Linux, COSMOS's containers cannot reach the host's loopback. Add Docker's bridge address,
usually "172.17.0.1:{port}", to `listen` in the station's `[cosmos]` table, with
`allow = ["172.16.0.0/12"]`.
"""
_COSMOS4_README = """\
# gsd for COSMOS 4

Copy `targets/` into your project's `config/`. Then append `system.txt` to `config/system/system.txt`,
and `cmd_tlm_server.txt` to `config/tools/cmd_tlm_server/cmd_tlm_server.txt`.
"""


def plugin_files(config: CoreConfig, flavour: Flavour) -> dict[str, str]:
    """The text of each file, by its path in the plugin."""
    addresses = config.listeners.get("cosmos", ())
    if not addresses or not addresses[0].port:
        raise GsdError('COSMOS needs a port to connect to: add [cosmos] with listen = ["127.0.0.1:8200"]')
    targets = [Target(index, channel, flavour) for index, channel in enumerate(config.channels)]
    names = [target.name for target in targets]
    for target in targets:
        if target.name in _COSMOS_OWN_TARGETS or names.count(target.name) > 1:
            raise GsdError(f"the COSMOS target {target.name} is taken: rename channel {target.channel.name}")
    if flavour is Flavour.COSMOS4:
        files = _cosmos4_files(names, addresses[0].reachable)
    else:
        files = _gem_files(names, next((a for a in addresses if not a.is_loopback), addresses[0]), flavour)
    for target in targets:
        folder = f"targets/{target.name}"
        files[f"{folder}/target.txt"] = _text(_target_lines(flavour))
        files[f"{folder}/cmd_tlm/cmd.txt"] = _text(target.commands())
        files[f"{folder}/cmd_tlm/tlm.txt"] = _text(target.telemetry())
        files[f"{folder}/screens/status.txt"] = _text(_screen(target))
    return files


def _gem_files(names: Sequence[str], address: Address, flavour: Flavour) -> dict[str, str]:
    host = "host.docker.internal" if address.reachable.is_loopback else address.host
    lines = [
        f"VARIABLE gsd_host {host}",
        f"VARIABLE gsd_port {address.port}",
        *(f"TARGET {name} {name}" for name in names),
        _interface(flavour, "<%= gsd_host %>", "<%= gsd_port %>"),
        *(f"  MAP_TARGET {name}" for name in names),
    ]
    return {
        "plugin.txt": _text(lines),
        "openc3-cosmos-gsd.gemspec": _GEMSPEC,
        "Rakefile": _RAKEFILE,
        "README.md": _README.format(port=address.port),
    }


def _cosmos4_files(names: Sequence[str], address: Address) -> dict[str, str]:
    interface = _interface(Flavour.COSMOS4, address.host, str(address.port))
    return {
        "system.txt": _text(f"DECLARE_TARGET {name}" for name in names),
        "cmd_tlm_server.txt": _text([interface, *(f"  TARGET {name}" for name in names)]),
        "README.md": _COSMOS4_README,
    }


def _interface(flavour: Flavour, host: str, port: str) -> str:
    client = flavour.file("interfaces", "tcpip_client_interface")
    no_read_timeout = "None" if flavour is Flavour.PYTHON else "nil"
    return f"INTERFACE GSD_INT {client} {host} {port} {port} 10.0 {no_read_timeout} {_LENGTH_PROTOCOL}"


def _target_lines(flavour: Flavour) -> Iterator[str]:
    # From 6.10, COSMOS sees for itself that OTHER has fewer ID items. In Python 5.20 the keyword crashes.
    yield "LANGUAGE python" if flavour is Flavour.PYTHON else "TLM_UNIQUE_ID_MODE"
    yield from (f"IGNORE_PARAMETER {name}" for name in ("KIND", "CHANNEL", "MAGIC"))
    yield from (f"IGNORE_ITEM {name}" for name in _PLUMBING)


def _screen(target: Target) -> Iterator[str]:
    yield "SCREEN AUTO AUTO 1.0"
    yield f"TITLE {quote(target.channel.name)}"
    yield "HORIZONTAL"
    for packet in [STATUS, *target.channel.packets]:
        yield f"  VERTICALBOX {quote('Ground station' if packet is STATUS else packet.name)}"
        for field in packet.fields:
            widget = "LABELVALUELIMITSBAR" if field.limits else "LABELVALUE"
            width = " WITH_UNITS 40" if field.type == "text" else ""
            yield f"    {widget} {target.name} {packet.name.upper()} {field.name.upper()}{width}"
        yield f"    LABELVALUE {target.name} {packet.name.upper()} PACKET_TIMEFORMATTED WITH_UNITS 24"
        yield "  END"
    yield "END"


def _text(lines: Iterable[str]) -> str:
    return "\n".join([_NOTICE, *lines, ""])
