"""A mission's telemetry packets, defined once in the station's config for COSMOS and the console alike."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import pydantic
from pydantic import AfterValidator, model_validator

from gsd.protocols.csp import CspPacket
from gsd.settings import Settings

FieldType = Literal["u8", "i8", "u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64", "bytes", "text"]
Level = Literal["green", "yellow", "red"]

_STRUCT_CODES = dict(zip("u8 i8 u16 i16 u32 i32 u64 i64 f32 f64".split(), "BbHhIiQqfd", strict=True))  # noqa: SIM905


def _check_name(name: str) -> str:
    if not (name.isascii() and name.isidentifier() and name[0] != "_" and len(name) <= 64):
        raise ValueError(f"{name!r} must be a letter, then up to 63 letters, digits or underscores")
    if "__" in name or name.endswith("_"):
        raise ValueError(f"COSMOS allows no doubled or final underscore, as in {name!r}")
    return name


Name = Annotated[str, AfterValidator(_check_name)]


def require_distinct(what: str, names: Iterable[str]) -> None:
    """For validators. Case does not count, as COSMOS puts every name in capitals."""
    seen = set()
    for name in names:
        if name.upper() in seen:
            raise ValueError(f"two {what} are named {name!r}: rename one")
        seen.add(name.upper())


class Field(Settings):
    name: Name
    type: FieldType
    description: str = ""
    length: int | None = pydantic.Field(default=None, ge=1, le=4096)  # of bytes and text
    scale: float = 1
    offset: float = 0
    unit: str = ""
    limits: tuple[float, ...] | None = None  # red low, yellow low, yellow high, red high; after scaling
    states: dict[Name, int] = {}  # noqa: RUF012 (pydantic copies it)
    id: int | None = None  # the value that marks this packet among others on its port

    @property
    def struct_code(self) -> str:
        return _STRUCT_CODES.get(self.type) or f"{self.length}s"

    @property
    def size_bytes(self) -> int:
        return struct.calcsize(f">{self.struct_code}")

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @model_validator(mode="after")
    def _keys_suit_the_type(self) -> Self:
        is_number = self.type in _STRUCT_CODES
        if is_number == (self.length is not None):
            raise ValueError("bytes and text need a length, and the other types take none")
        if not is_number and (self.is_scaled or self.limits is not None):
            raise ValueError(f"{self.type} takes no scale, offset or limits")
        if self.limits is not None:
            limits = self.limits
            if len(limits) != 4 or not limits[0] <= limits[1] < limits[2] <= limits[3]:
                raise ValueError("limits are four rising numbers: red low, yellow low, yellow high, red high")
        if self.states and (self.is_scaled or self.limits):
            raise ValueError("a field with states takes no scale, offset or limits")
        for value in [*self.states.values(), *([] if self.id is None else [self.id])]:
            if self.type[0] not in "ui":
                raise ValueError(f"states and id are for integers, not {self.type}")
            try:
                struct.pack(f">{self.struct_code}", value)
            except struct.error:
                raise ValueError(f"{value} does not fit in a {self.type}") from None
        require_distinct("states", self.states)
        return self

    def read(self, raw: float | bytes) -> "FieldValue":
        if isinstance(raw, bytes):
            text = raw.partition(b"\0")[0].decode("ascii", "replace")
            return FieldValue(self, text if self.type == "text" else raw.hex())
        state = next((name for name, value in self.states.items() if value == raw), None)
        return FieldValue(self, state or (raw * self.scale + self.offset if self.is_scaled else raw))


@dataclass(frozen=True)
class FieldValue:
    """A field's value in its unit. Text comes from the air and may hold anything."""

    field: Field
    value: float | str

    @property
    def level(self) -> Level | None:
        if self.field.limits is None or isinstance(self.value, str):
            return None
        red_low, yellow_low, yellow_high, red_high = self.field.limits
        if yellow_low < self.value < yellow_high:
            return "green"
        return "yellow" if red_low < self.value < red_high else "red"

    def __str__(self) -> str:
        value = f"{self.value:.6g}" if isinstance(self.value, float) else self.value
        alarm = f"({self.level.upper()})" if self.level in ("yellow", "red") else ""
        return " ".join(filter(None, [f"{self.field.name}={value}", self.field.unit, alarm]))


class PacketDefinition(Settings):
    """The payload that CSP node `node` sends from its port `port`."""

    name: Name
    node: int = pydantic.Field(ge=0)
    port: int = pydantic.Field(ge=0, le=63)
    description: str = ""
    byte_order: Literal["big", "little"] = "big"
    fields: tuple[Field, ...] = ()

    @property
    def layout(self) -> struct.Struct:
        order = ">" if self.byte_order == "big" else "<"
        return struct.Struct(order + "".join(field.struct_code for field in self.fields))

    @property
    def identity(self) -> tuple[int, ...]:
        return (self.node, self.port, *(field.id for field in self.fields if field.id is not None))

    @model_validator(mode="after")
    def _fields_are_distinct(self) -> Self:
        require_distinct("fields", (field.name for field in self.fields))
        return self

    def maybe_read(self, packet: CspPacket) -> list[FieldValue] | None:
        """The values, or None if this is another packet or too short. Surplus bytes are ignored."""
        if (packet.source, packet.source_port) != (self.node, self.port):
            return None
        layout = self.layout
        if len(packet.payload) < layout.size:
            return None
        pairs = list(zip(self.fields, layout.unpack_from(packet.payload), strict=True))
        if any(field.id not in (None, raw) for field, raw in pairs):
            return None
        return [field.read(raw) for field, raw in pairs]
