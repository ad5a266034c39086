"""How a framing declares itself to the rest of gsd. `registry` lists the declarations."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol

from pydantic import AfterValidator

from gsd.arrays import Bits
from gsd.framing.ax100_layers import Ax100Layers
from gsd.framing.base import Framing
from gsd.settings import HexBytes, Settings


def _check_sync_word(word: bytes) -> bytes:
    if not 3 <= len(word) <= 8:
        raise ValueError(f"it must be 3 to 8 bytes, not {len(word)}")
    return word


SyncWord = Annotated[HexBytes, AfterValidator(_check_sync_word)]


class FailureHint(NamedTuple):
    """It fills the sentences "3 frames failed {check}. {remedy}"."""

    check: str
    remedy: str


WEAK_SIGNAL_REMEDY = "The signal may be too weak; --keep-damaged shows the frames."
AX100_HINTS = {
    "crc32": FailureHint("the radio's CRC-32", "Check crc32, randomize and reed_solomon under [ax100]."),
    "reed_solomon": FailureHint(
        "Reed-Solomon", "The signal may be too weak; if not, check randomize and reed_solomon under [ax100]."
    ),
}


class ModemTraits(Protocol):
    """All that a framing may know of the link's modem."""

    @property
    def name(self) -> str: ...

    @property
    def bits_per_symbol(self) -> int: ...

    @property
    def needs_random_preamble(self) -> bool: ...


class FramingSettings(Settings):
    """A framing's part of a link file: each field of a subclass is a key or a table of that file.

    Pydantic's validators check the fields. Framings that share a key must give it the same type.
    """

    name: ClassVar[str]  # the value of `framing`
    summary: ClassVar[str]  # for `gsd links --help`
    example: ClassVar[Mapping[str, Any]] = {}  # keys that make a working link; the tests send frames on it
    carries_ax25: ClassVar[bool] = False  # frames begin with AX.25 addresses
    carries_files: ClassVar[bool] = False  # frames are CougSatNet packets
    # Where each frame is a short burst of its own: the bits that open it, for a modem to search for.
    burst_preamble: ClassVar[Bits | None] = None
    failure_hints: ClassVar[Mapping[str, FailureHint]] = {}  # by `DecodeResult.failed`
    no_sync_hint: ClassVar[str] = "framing and sync_word"  # what to check when a signal shows no frame

    @abstractmethod
    def build(self, modem: ModemTraits, *, repair_fcs: bool) -> Framing:
        """`repair_fcs` allows repairs that only a 16-bit checksum confirms."""

    def check_modem(self, modem: ModemTraits) -> None:
        """Raises ValueError if the framing cannot work on this modem."""

    def ax100_layers(self) -> Ax100Layers | None:
        """The layers of a GomSpace radio around each packet, if the frames have them."""
        return None
