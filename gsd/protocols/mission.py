"""A mission's telemetry packets, defined once in the station's config for COSMOS and the console alike."""

import pydantic

from gsd.protocols.csp import CspPacket
from gsd.protocols.fields import FieldValue
from gsd.protocols.layout import Structure


class PacketDefinition(Structure):
    """The payload that CSP node `node` sends from its port `port`."""

    node: int = pydantic.Field(ge=0)
    port: int = pydantic.Field(ge=0, le=63)

    @property
    def identity(self) -> tuple[int, ...]:
        return (self.node, self.port, *(field.id for field in self.fields if field.id is not None))

    def maybe_read(self, packet: CspPacket) -> list[FieldValue] | None:
        """The values, or None if this is another packet or too short. Surplus bytes are ignored."""
        if (packet.source, packet.source_port) != (self.node, self.port):
            return None
        if len(packet.payload) < self.layout.size_bytes:
            return None
        values = self.layout.unpack(packet.payload)
        return values if all(each.field.id in (None, each.raw) for each in values) else None
