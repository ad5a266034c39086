"""WAV, RF64 and big-endian RIFX, read forwards only and without trusting their size fields.

After 12 bytes of header come chunks: a four-letter name, a 32-bit size, and the body, padded to
an even length. Recorders that crash, write to a pipe or pass 4 GiB leave the sizes wrong.
"""

import re
import struct
from dataclasses import replace
from datetime import UTC, datetime
from typing import Literal

from gsd.errors import GsdError
from gsd.recordings.pcm import PcmSource, SampleFormat
from gsd.recordings.source import MOST_CHANNELS, Metadata
from gsd.recordings.stream import ByteStream

ByteOrder = Literal["<", ">"]

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MOST_METADATA_BYTES = 16 << 20
_MOST_CHUNKS = 256
_PLACEHOLDER_SIZES = (0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)  # from programs writing to a pipe
_CHUNK_NAME = re.compile(rb"[\w ]{4}")


def is_wav(head: bytes) -> bool:
    return head[:4].upper() in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12].upper() == b"WAVE"


def maybe_open_wav(stream: ByteStream, notes: list[str]) -> tuple[PcmSource, Metadata] | None:
    """None, with the stream untouched, if the samples are compressed."""
    order: ByteOrder = ">" if stream.peek(4).upper() == b"RIFX" else "<"
    chunks, start, size = _read_chunks(stream, order)
    if len(chunks.get(b"fmt ", b"")) < 16:
        raise GsdError("its WAV header does not describe the samples: no `fmt` chunk comes before them")
    sample_format, sample_rate = _read_format(chunks[b"fmt "], order)
    if sample_format is None:
        return None
    if size == 0xFFFFFFFF and len(chunks.get(b"ds64", b"")) >= 16:
        (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    stream.skip(start)
    source = PcmSource(_DataChunk(stream, size, order, notes), sample_format, notes)
    return source, replace(_read_auxi(chunks.get(b"auxi", b"")), sample_rate=sample_rate or None)


def _read_chunks(stream: ByteStream, order: ByteOrder) -> tuple[dict[bytes, bytes], int, int]:
    """The opening bytes of each chunk ahead of the samples; where those start; their stated size."""
    chunks: dict[bytes, bytes] = {}
    position = 12
    for _ in range(_MOST_CHUNKS):
        header = stream.peek(position + 8)[position:]
        if len(header) < 8:
            break
        name, size = struct.unpack(f"{order}4sI", header)
        position += 8
        if name.lower() == b"data":
            return chunks, position, size
        if position + size > _MOST_METADATA_BYTES:
            break
        body = stream.peek(position + size + 1)[position:]
        chunks[name.lower()] = body[: min(size, 64)]
        # Some writers forget the padding.
        position += size + (size % 2 == 1 and not body[size:].isalnum())
    # A chunk's size led astray, so look for the samples by name.
    if found := re.search(rb"data(....)", stream.peek(1 << 16), re.DOTALL):
        return chunks, found.end(), struct.unpack(f"{order}I", found[1])[0]
    raise GsdError("its WAV header is cut off or damaged: no `data` chunk was found")


def _read_format(chunk: bytes, order: ByteOrder) -> tuple[SampleFormat | None, int]:
    tag, channels, sample_rate, _, row_bytes, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if tag == _EXTENSIBLE and len(chunk) >= 26:
        (tag,) = struct.unpack_from(f"{order}H", chunk, 24)
    if tag not in (_PCM, _FLOAT):
        return None, sample_rate
    width_bytes = (bits + 7) // 8
    if width_bytes == 3 and row_bytes == 4 * channels:
        width_bytes = 4
    if not 1 <= channels <= MOST_CHANNELS or width_bytes not in (
        (4, 8) if tag == _FLOAT else (1, 2, 3, 4, 8)
    ):
        raise GsdError(f"its WAV header is damaged: it claims {channels} channels of {bits} bits")
    if width_bytes == 1:
        return SampleFormat("u", 1, channels, zero=128), sample_rate
    return SampleFormat("f" if tag == _FLOAT else "i", width_bytes, channels, order), sample_rate


def _read_auxi(chunk: bytes) -> Metadata:
    """The chunk of SDR#, HDSDR and SDRuno: Windows times for start and stop, then the centre frequency."""
    try:
        year, month, _, day, hour, minute, second, ms, center_hz = struct.unpack_from("<8H16xI", chunk)
        start = datetime(year, month, day, hour, minute, second, ms * 1000, UTC)
    except (struct.error, ValueError):
        return Metadata()
    return Metadata(center_hz=center_hz or None, times=((0, start),) if year >= 1970 else None)


class _DataChunk:
    """The samples end where the header says only if nothing but other chunks lies beyond."""

    def __init__(self, stream: ByteStream, stated_bytes: int, order: ByteOrder, notes: list[str]) -> None:
        self._stream = stream
        self._notes = notes
        self._order = order
        self._left_bytes = None if stated_bytes in _PLACEHOLDER_SIZES else stated_bytes

    @property
    def fraction_read(self) -> float | None:
        return self._stream.fraction_read

    def readinto(self, buffer: memoryview) -> int:
        if self._left_bytes == 0:
            if self._only_chunks_follow(0) or self._only_chunks_follow(1):
                return 0
            self._left_bytes = None
        count = self._stream.readinto(buffer[: self._left_bytes])
        if self._left_bytes is not None:
            self._left_bytes -= count
            if not count:
                self._notes.append("it is shorter than its header says; all that is there was read")
                self._left_bytes = None
        return count

    def _only_chunks_follow(self, position: int) -> bool:
        for _ in range(_MOST_CHUNKS):
            header = self._stream.peek(position + 8)[position:]
            if not header:
                return len(self._stream.peek(position)) >= position - 1  # the last padding is optional
            if len(header) < 8 or not _CHUNK_NAME.match(header) or header[:4] in (b"RIFF", b"data"):
                break
            (size,) = struct.unpack_from(f"{self._order}I", header, 4)
            position += 8 + size + size % 2
            if position > _MOST_METADATA_BYTES:
                break
        return False
