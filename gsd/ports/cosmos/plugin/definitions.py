"""One channel's commands and telemetry, in COSMOS's language. Packets begin at GSD1's kind byte."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from gsd.config.station import ChannelSettings
from gsd.errors import GsdError
from gsd.ports.cosmos.plugin.flavour import Flavour
from gsd.ports.cosmos.status_packet import BLANK_HEADER_BYTES, STATUS
from gsd.protocols.csp import HEADER_BYTES, HEADER_FIELDS
from gsd.protocols.fields import Field
from gsd.protocols.gsd1 import Kind
from gsd.protocols.mission import PacketDefinition
from gsd.protocols.services import CLIENT_PORTS, NORMAL_PRIORITY, REBOOT_MAGIC, CspService

_HEADER_NAMES = {
    "priority": "CSP_PRIO",
    "source": "CSP_SRC",
    "destination": "CSP_DST",
    "destination_port": "CSP_DPORT",
    "source_port": "CSP_SPORT",
    "flags": "CSP_FLAGS",
}
_TAKEN_ITEMS = re.compile(
    r"KIND|CHANNEL|RX_U?SEC|CSP_(PRIO|SRC|DST|DPORT|SPORT|FLAGS)|COSMOS_(DATA_TAG|EXTRA)"
    r"|PACKET_TIME|(PACKET|RECEIVED)_TIME(SECONDS|FORMATTED)|RECEIVED_COUNT"
)
_TAKEN_PACKETS = ("STATUS", "PONG", "OTHER", "LATEST")
_TYPES = {"u": "UINT", "i": "INT", "f": "FLOAT", "b": "BLOCK", "t": "STRING"}
_DATA_PARAMETER = '  APPEND_PARAMETER DATA 0 BLOCK "" "{}"'
_DATA_ITEM = "  APPEND_ITEM DATA 0 BLOCK"


def quote(text: str) -> str:
    """`text` as one ASCII word that neither COSMOS's parser nor the ERB before it can take for code."""
    text = unicodedata.normalize("NFKD", text.replace("°", "deg").replace("µ", "u").replace("Ω", "ohm"))
    text = " ".join(re.sub(r"[^ -~]", "", re.sub(r"\s", " ", text)).split())
    text = text.replace('"', "'").replace("\\", "/").replace("<%", "< %").replace("%>", "% >")
    return f'"{text}"'


class Target:
    def __init__(self, index: int, channel: ChannelSettings, flavour: Flavour) -> None:
        self.name = re.sub(r"[^A-Z0-9]+", "_", channel.name.upper()).strip("_")
        self.channel = channel
        self._index, self._flavour = index, flavour
        self.packets = [*channel.packets, *self._service_replies()]
        for packet in channel.packets:
            taken = [field.name for field in packet.fields if _TAKEN_ITEMS.fullmatch(field.name.upper())]
            taken += [packet.name] if packet.name.upper() in _TAKEN_PACKETS else []
            if taken:
                raise GsdError(
                    f"channel {channel.name}: the plugin needs the name {taken[0]!r}: choose another"
                )

    def commands(self) -> Iterator[str]:
        if self.channel.uplink.csp:
            yield from self._service_commands()
        yield from self._command("RF_OFF", "Send the mission's RF-off packet, ahead of all else", Kind.RF_OFF)
        yield '  HAZARDOUS "The satellite stops transmitting"'
        if self.channel.uplink.csp:
            yield from self._command("SEND", "Any CSP packet", Kind.CSP)
            yield from self._header_parameters(None)
            yield _DATA_PARAMETER.format("The payload; gsd adds any CRC, HMAC and encryption")
        else:
            yield from self._command("SEND", "Any frame", Kind.FRAME)
            yield _DATA_PARAMETER.format("The frame, as gsd decode reports them")

    def telemetry(self) -> Iterator[str]:
        # Where COSMOS tries packets in turn, the most particular must come first.
        for packet in sorted(self.packets, key=lambda packet: -len(packet.identity)):
            items = [line for field in packet.fields for line in _item(field, packet)]
            ids = {"source": packet.node, "source_port": packet.port}
            yield from self._telemetry(packet.name, packet.description, Kind.CSP, ids, items)
        csp = self.channel.link.csp
        spare_bytes = BLANK_HEADER_BYTES - (HEADER_BYTES[csp.version] if csp else 0)
        items = [f"  APPEND_ITEM SPARE {8 * spare_bytes} BLOCK"] if spare_bytes else []
        items += [line for field in STATUS.fields for line in _item(field, STATUS)]
        yield from self._telemetry(
            "STATUS", STATUS.description, Kind.STATUS, {"source": 0, "source_port": 0}, items
        )
        if csp:
            ids = {"source": self.channel.satellite_node, "source_port": CspService.PING}
            yield from self._telemetry("PONG", "The reply to PING", Kind.CSP, ids, [_DATA_ITEM])
            yield from self._telemetry("OTHER", "Any other CSP packet", Kind.CSP, {}, [_DATA_ITEM])
        else:
            yield from self._telemetry("FRAME", "Any frame", Kind.FRAME, {}, [_DATA_ITEM])

    def _service_replies(self) -> Iterator[PacketDefinition]:
        """Except where the mission has defined the same packet, or used the name, itself."""
        node, defined = self.channel.satellite_node, self.channel.packets
        for service, name, unit in (
            (CspService.UPTIME, "SECONDS", "s"),
            (CspService.MEMORY, "FREE_BYTES", "B"),
        ):
            clashes = (p.name.upper() == service.name or (p.node, p.port) == (node, service) for p in defined)
            if self.channel.link.csp and not any(clashes):
                description, field = f"The reply to {service.name}", Field(name=name, type="u32", unit=unit)
                yield PacketDefinition(
                    name=service.name, node=node, port=service, description=description, fields=(field,)
                )

    def _service_commands(self) -> Iterator[str]:
        yield from self._command("PING", "Ask a node to echo some bytes", Kind.CSP)
        yield from self._header_parameters(CspService.PING)
        yield _DATA_PARAMETER.format("The bytes to echo")
        yield from self._command("UPTIME", "Ask how long a node has been running", Kind.CSP)
        yield from self._header_parameters(CspService.UPTIME)
        yield from self._command("MEMORY", "Ask how much memory a node has free", Kind.CSP)
        yield from self._header_parameters(CspService.MEMORY)
        yield from self._command("REBOOT", "Restart a node", Kind.CSP)
        yield '  HAZARDOUS "The node restarts"'
        yield from self._header_parameters(CspService.REBOOT)
        yield "  APPEND_PARAMETER MAGIC 32 UINT" + f" 0x{REBOOT_MAGIC:X}" * 3

    def _command(self, name: str, description: str, kind: Kind) -> Iterator[str]:
        yield f"\nCOMMAND {self.name} {name} BIG_ENDIAN {quote(description)}"
        yield "  APPEND_ID_PARAMETER KIND 8 UINT" + f" {kind:d}" * 3
        yield "  APPEND_ID_PARAMETER CHANNEL 8 UINT" + f" {self._index}" * 3

    def _header_parameters(self, service: CspService | None) -> Iterator[str]:
        assert self.channel.uplink.csp
        defaults = {
            "priority": NORMAL_PRIORITY,
            "source": self.channel.ground_node,
            "destination": self.channel.satellite_node,
            "destination_port": CspService.PING,
            "source_port": CLIENT_PORTS.start,
            "flags": 0,
        }
        for field, bits in HEADER_FIELDS[self.channel.uplink.csp.version]:
            start, meaning = f"{_HEADER_NAMES[field]} {bits} UINT", quote(f"CSP {field.replace('_', ' ')}")
            if field == "destination_port" and service is not None:
                yield f"  APPEND_ID_PARAMETER {start}" + f" {service:d}" * 3 + f" {meaning}"
            else:
                yield f"  APPEND_PARAMETER {start} 0 {2**bits - 1} {defaults[field]:d} {meaning}"
                if field == "destination_port":
                    yield "    REQUIRED"

    def _telemetry(
        self, name: str, description: str, kind: Kind, ids: Mapping[str, int], items: Sequence[str]
    ) -> Iterator[str]:
        yield f"\nTELEMETRY {self.name} {name.upper()} BIG_ENDIAN {quote(description)}"
        yield f"  APPEND_ID_ITEM KIND 8 UINT {kind:d}"
        yield f"  APPEND_ID_ITEM CHANNEL 8 UINT {self._index}"
        yield "  APPEND_ITEM RX_SEC 32 UINT"
        yield "  APPEND_ITEM RX_USEC 32 UINT"
        for field, bits in HEADER_FIELDS[self.channel.link.csp.version] if self.channel.link.csp else ():
            start = f"{_HEADER_NAMES[field]} {bits} UINT"
            yield f"  APPEND_ID_ITEM {start} {ids[field]:d}" if field in ids else f"  APPEND_ITEM {start}"
        yield from items
        yield "  ITEM PACKET_TIME 0 0 DERIVED"
        conversion = self._flavour.file("conversions", "unix_time_conversion")
        yield f"    READ_CONVERSION {conversion} RX_SEC RX_USEC"


def _item(field: Field, packet: PacketDefinition) -> Iterator[str]:
    shape = f"{field.name.upper()} {field.size_bits} {_TYPES[field.type[0]]}"
    start = f"APPEND_ITEM {shape}" if field.id is None else f"APPEND_ID_ITEM {shape} {field.id}"
    is_little = packet.byte_order == "little" and field.length is None and field.size_bits > 8
    yield f"  {start} {quote(field.description)}" + " LITTLE_ENDIAN" * is_little
    if field.is_scaled:
        yield f"    POLY_READ_CONVERSION {_number(field.offset)} {_number(field.scale)}"
    if field.type[0] == "f":
        yield '    FORMAT_STRING "%.6g"'
    elif 0 < abs(field.scale) < 1:
        yield f'    FORMAT_STRING "%.{math.ceil(-math.log10(abs(field.scale)) - 1e-9)}f"'
    if field.unit:
        yield f"    UNITS {quote(field.unit)} {quote(field.unit)}"
    if field.limits:
        yield f"    LIMITS DEFAULT 1 ENABLED {' '.join(map(_number, field.limits))}"
    for name, value in field.states.items():
        yield f"    STATE {name.upper()} {value}"


def _number(value: float) -> str:
    """With a point before any exponent, as COSMOS's parser wants."""
    return re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value)))
