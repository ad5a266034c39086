"""The `repeat-accumulate` framing of SMOG-P, ATL-1, SMOG-1 and MRC-100.

    preamble of AA | sync word | codeword

Nothing on the air gives the size of a frame, so each size is tried. A CRC, if any, is part of the frame.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

from gsd.arrays import Bits, Soft
from gsd.coding import crc
from gsd.coding.bits import bytes_differing, to_bits, to_bytes, to_levels
from gsd.coding.repeat_accumulate import RepeatAccumulateCode, code_for
from gsd.framing.base import DecodeResult
from gsd.framing.evidence import LEAST_EVIDENCE_BITS, body_evidence_bits
from gsd.framing.settings import WEAK_SIGNAL_REMEDY, FailureHint, FramingSettings, ModemTraits
from gsd.framing.short_sync import ShortSyncFraming
from gsd.settings import Settings

# A codeword that can just be decoded scores about 7. Noise passes this once in 4000 times.
_LEAST_PARITY_SCORE = 3.5


@dataclass(frozen=True)
class _RaVariant:
    sync_word: bytes
    sizes: tuple[int, ...]
    with_crc: Callable[[bytes], bytes] | None = None  # the frame with its CRC made right


_VARIANTS = {
    "smog-p": _RaVariant(bytes.fromhex("2DD4"), (128, 256)),
    "smog-1": _RaVariant(
        bytes.fromhex("2DD463C53599"), (128, 256), lambda frame: frame[:-2] + crc.ARC.of(frame[:-2], "little")
    ),
    "mrc-100": _RaVariant(
        bytes.fromhex("E31C9DAE"),
        (126,),
        lambda frame: frame[:1] + crc.CCITT.of(frame[:1] + frame[3:], "little") + frame[3:],
    ),
}


class RepeatAccumulateFraming(ShortSyncFraming):
    preamble = b"\xaa"
    weak_match = 0.6  # the code still works where one bit in ten is wrong

    def __init__(self, variant: _RaVariant) -> None:
        self._variant = variant
        self.sync = to_levels(to_bits(variant.sync_word))
        self.shortest_frame_bytes, self.longest_frame_bytes = min(variant.sizes), max(variant.sizes)

    def body(self, frame: bytes) -> Bits:
        return code_for(len(frame)).encode(frame)

    def body_bits(self, body: Soft) -> int:
        return self._code_of(body).code_bits

    def could_be_filler(self, frame: bytes) -> bool:
        """Nothing is whitened, so a plain carrier is the codeword of a frame of zeros."""
        return not any(frame)

    def read(self, body: Soft, sync: Soft, *, repair: bool) -> tuple[DecodeResult, int]:
        code = self._code_of(body)
        if code.parity_score(body) < _LEAST_PARITY_SCORE:
            return DecodeResult(b"", failed="repeat_accumulate"), len(body)
        frame, is_settled = code.decode(body)
        codeword = code.encode(frame)
        evidence = body_evidence_bits(body, codeword, len(codeword) - 8 * len(frame), is_corrected=True)
        if not is_settled or evidence < LEAST_EVIDENCE_BITS:
            return DecodeResult(frame, failed="repeat_accumulate"), len(body)
        checks, with_crc = ("repeat_accumulate",), self._variant.with_crc
        if with_crc and with_crc(frame) != frame:
            return DecodeResult(frame, failed="crc16", checks=checks), len(body)
        corrected = bytes_differing(to_bytes(body), to_bytes(codeword))
        return DecodeResult(frame, checks=checks + ("crc16",) * bool(with_crc), corrected=corrected), len(
            body
        )

    def _code_of(self, body: Soft) -> RepeatAccumulateCode:
        """The shortest code that `body` does not rule out, or else the longest."""
        *shorter, longest = map(code_for, self._variant.sizes)
        for code in shorter:
            if len(body) < code.code_bits or code.parity_score(body[: code.code_bits]) >= _LEAST_PARITY_SCORE:
                return code
        return longest


class RepeatAccumulate(Settings):
    """The `[repeat_accumulate]` table of a link file."""

    variant: Literal["smog-p", "smog-1", "mrc-100"] = "smog-p"


class RepeatAccumulateSettings(FramingSettings):
    name = "repeat-accumulate"
    summary = "The repeat-accumulate code of SMOG-P, ATL-1, SMOG-1 and MRC-100"
    has_strong_code = True
    is_binary_only = True
    failure_hints: ClassVar = {
        "repeat_accumulate": FailureHint("the repeat-accumulate code", WEAK_SIGNAL_REMEDY),
        "crc16": FailureHint("the CRC", "Check variant under [repeat_accumulate]."),
    }
    no_sync_hint = "framing, and variant under [repeat_accumulate]"

    repeat_accumulate: RepeatAccumulate = RepeatAccumulate()

    def conform(self, frame: bytes) -> bytes:
        variant = _VARIANTS[self.repeat_accumulate.variant]
        frame = frame.ljust(min(size for size in variant.sizes if size >= len(frame)), b"\0")
        return variant.with_crc(frame) if variant.with_crc else frame

    def build(self, modem: ModemTraits, *, repair_fcs: bool) -> RepeatAccumulateFraming:
        return RepeatAccumulateFraming(_VARIANTS[self.repeat_accumulate.variant])
