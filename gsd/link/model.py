"""A link file: the description of a transmitter. docs/links.md explains every key."""

from typing import Literal, Self

from pydantic import Field, model_validator

from gsd.protocols.csp import FLAG_CRC32, FLAG_HMAC, FLAG_XTEA, CspCodec, CspKeys
from gsd.settings import HexBytes, Settings

Modulation = Literal["fsk", "afsk", "bpsk", "qpsk", "8psk"]
FramingName = Literal["ax25", "ax25-g3ruh", "ax100-asm", "ax100-rs", "u482c", "ccsds", "cougsat"]

_PSK = ("bpsk", "qpsk", "8psk")
_SYNC_WORD_FRAMINGS = ("ax100-asm", "ax100-rs", "u482c", "ccsds")
_KEY_MODULATIONS = {
    "deviation_hz": ("fsk", "afsk"),
    "bt": ("fsk",),
    "subcarrier_hz": ("fsk",),
    "mark_hz": ("afsk",),
    "space_hz": ("afsk",),
    "rolloff": _PSK,
}


class Ax100(Settings):
    """The layers that a GomSpace radio adds. None means the framing's default."""

    crc32: bool = False
    randomize: bool | None = None
    reed_solomon: bool | None = None
    convolutional: bool = False


class Csp(Settings):
    version: Literal[1, 2] = 1
    reversed_header: bool = False
    crc32: bool = False
    crc32_covers_header: bool = False
    hmac: bool = False
    xtea: bool = False

    @model_validator(mode="after")
    def _xtea_needs_version_1(self) -> Self:
        if self.xtea and self.version != 1:
            raise ValueError("xtea exists only in CSP version 1")
        return self

    def codec(self, keys: CspKeys) -> CspCodec:
        flags = FLAG_CRC32 * self.crc32 | FLAG_HMAC * self.hmac | FLAG_XTEA * self.xtea
        return CspCodec(self.version, self.reversed_header, self.crc32_covers_header, flags, keys)


class Ccsds(Settings):
    frame_bytes: int = Field(default=223, ge=1)
    basis: Literal["conventional", "dual"] = "dual"
    interleave: int = Field(default=1, ge=1, le=8)
    convolutional: Literal["ccsds", "nasa-dsn"] | None = None
    differential: bool = False

    @model_validator(mode="after")
    def _frame_fills_the_codewords(self) -> Self:
        if self.frame_bytes % self.interleave or self.frame_bytes > 223 * self.interleave:
            raise ValueError(
                f"with interleave = {self.interleave}, frame_bytes must be a multiple of {self.interleave} "
                f"up to {223 * self.interleave}, not {self.frame_bytes}"
            )
        return self


class CougSat(Settings):
    """The specification's polynomials, read as Koopman's notation and turned into the usual one."""

    crc16_polynomial: int = Field(default=0xA2EB, ge=1, le=0xFFFF)
    crc32_polynomial: int = Field(default=0x93A409EB, ge=1, le=0xFFFFFFFF)


class Link(Settings):
    description: str = ""
    modulation: Modulation
    baud: float = Field(ge=50, le=1_000_000)
    deviation_hz: float | None = Field(default=None, gt=0)
    bt: float | None = Field(default=None, ge=0.25, le=10)
    subcarrier_hz: float | None = Field(default=None, gt=0, le=1e6)
    mark_hz: float | None = Field(default=None, gt=0, le=100_000)
    space_hz: float | None = Field(default=None, gt=0, le=100_000)
    rolloff: float | None = Field(default=None, ge=0.1, le=1)
    framing: FramingName
    sync_word: HexBytes | None = None
    ax100: Ax100 | None = None
    csp: Csp | None = None
    ccsds: Ccsds | None = None
    cougsat: CougSat | None = None

    @property
    def is_ax25(self) -> bool:
        """Whether frames begin with AX.25 addresses."""
        return self.framing in ("ax25", "ax25-g3ruh")

    @property
    def bit_rate(self) -> float:
        return self.baud * {"qpsk": 2, "8psk": 3}.get(self.modulation, 1)

    @property
    def message_polynomial(self) -> int:
        """Of the CRC-32 that ends a CougSatNet message."""
        return (self.cougsat or CougSat()).crc32_polynomial

    @property
    def carries_files(self) -> bool:
        """Whether it is CougSatNet's two-way link, and not its beacon."""
        return self.framing == "cougsat" and not self.subcarrier_hz

    @model_validator(mode="after")
    def _keys_suit_the_modulation(self) -> Self:
        for key, modulations in _KEY_MODULATIONS.items():
            if getattr(self, key) is not None and self.modulation not in modulations:
                raise ValueError(f"{key} is for {', '.join(modulations)}, not {self.modulation}: remove it")
        if self.modulation == "fsk" and self.deviation_hz and not 0.1 <= self.deviation_hz / self.baud <= 10:
            raise ValueError("deviation_hz must be between 0.1 and 10 times the baud rate")
        if self.subcarrier_hz and not 0 < (self.deviation_hz or 0) < self.subcarrier_hz:
            raise ValueError("subcarrier_hz needs a deviation_hz that is less than it")
        if self.modulation == "afsk":
            if self.mark_hz is None or self.space_hz is None:
                raise ValueError("afsk needs mark_hz and space_hz (Bell 202 is 1200 and 2200)")
            if not 0.3 <= abs(self.mark_hz - self.space_hz) / self.baud <= 20:
                raise ValueError("mark_hz and space_hz must differ by 0.3 to 20 times the baud rate")
            if min(self.mark_hz, self.space_hz) < 0.45 * self.baud:
                raise ValueError("the lower tone must be at least about half the baud rate")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_framing(self) -> Self:
        if self.sync_word is not None:
            if self.framing not in _SYNC_WORD_FRAMINGS:
                raise ValueError(f"{self.framing} has no sync_word to set: remove it")
            if not 3 <= len(self.sync_word) <= 8:
                raise ValueError(f"sync_word must be 3 to 8 bytes, not {len(self.sync_word)}")
        if (self.framing == "ccsds") != (self.ccsds is not None):
            raise ValueError('framing = "ccsds" and a [ccsds] table with frame_bytes go together')
        if self.ax100 is not None:
            if self.framing in ("ccsds", "cougsat"):
                raise ValueError(f"[ax100] does not apply to the {self.framing} framing: remove it")
            if self.ax100.convolutional and self.framing != "u482c":
                raise ValueError("[ax100] convolutional is only for the u482c framing")
            if self.framing == "ax100-rs" and self.ax100.reed_solomon is False:
                raise ValueError("the ax100-rs framing always has Reed-Solomon")
        if self.cougsat is not None and self.framing != "cougsat":
            raise ValueError('[cougsat] is only for framing = "cougsat"')
        if self.framing == "cougsat" and self.modulation not in ("qpsk", "fsk"):
            raise ValueError(
                f"cougsat's short preamble can be found in qpsk or fsk, not in {self.modulation}"
            )
        if self.framing == "ax25" and self.modulation in ("qpsk", "8psk"):
            raise ValueError(
                f"unscrambled ax25 cannot settle the phase of {self.modulation}, as its flags look alike "
                'in several rotations: use framing = "ax25-g3ruh"'
            )
        return self
