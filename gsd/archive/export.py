"""Records as the bytes of a file, one piece a record, so that any number can be streamed."""

import csv
import io
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Literal

from gsd.archive.records import CommandRecord, FrameRecord, StationReception
from gsd.protocols.kiss import KissCommand, KissFrame
from gsd.recordings import pcap
from gsd.text import printable

Format = Literal["jsonl", "csv", "kiss", "pcap"]

_FRAME_COLUMNS = (
    *("id", "time", "channel", "origin", "norad_id", "pass_id", "valid", "failed"),
    *("snr_db", "rssi_dbfs", "frequency_hz", "doppler_hz", "frequency_offset_hz"),
    *("azimuth_deg", "elevation_deg", "corrected", "quality", "ax25_source", "ax25_destination"),
    *("csp_source", "csp_source_port", "csp_destination", "csp_destination_port", "csp_payload", "frame"),
)
_COMMAND_COLUMNS = ("id", "time", "source", "channel", "pass_id", "fate", "reason", "finished", "frame")
_HEX_COLUMNS = ("frame", "csp_payload")


def export_frames(
    records: Iterable[FrameRecord],
    format_name: Format,
    *,
    ax25: bool = False,
    receptions: Callable[[int], list[StationReception]] | None = None,
) -> Iterator[bytes]:
    """KISS and pcap cannot mark a frame as damaged, so they leave those out. `ax25` is pcap's link type.

    For a hub, `receptions` tells who heard the frame of an id.
    """
    good = (record for record in records if record.frame.valid)
    if format_name == "kiss":
        return (KissFrame(0, KissCommand.DATA, record.frame.data).to_bytes() for record in good)
    if format_name == "pcap":
        packets = (pcap.record(record.frame.data, record.time_s) for record in good)
        return itertools.chain([pcap.file_header(ax25=ax25)], packets)

    def describe(record: FrameRecord) -> dict[str, object]:
        if receptions is None:
            return record.as_json()
        if format_name == "csv":
            return record.as_json() | {"heard_by": " ".join(each.station for each in receptions(record.id))}
        return record.as_json() | {"hearings": [each.as_json() for each in receptions(record.id)]}

    objects, columns = map(describe, records), _FRAME_COLUMNS + (("heard_by",) if receptions else ())
    return _csv(objects, columns) if format_name == "csv" else _json_lines(objects)


def export_commands(
    records: Iterable[CommandRecord], format_name: Literal["jsonl", "csv"]
) -> Iterator[bytes]:
    objects = (record.as_json() for record in records)
    return _csv(objects, _COMMAND_COLUMNS) if format_name == "csv" else _json_lines(objects)


def _json_lines(objects: Iterable[Mapping[str, object]]) -> Iterator[bytes]:
    return (f"{json.dumps(item)}\n".encode() for item in objects)


def _csv(objects: Iterable[Mapping[str, object]], columns: Sequence[str]) -> Iterator[bytes]:
    yield _csv_line(columns)
    for item in objects:
        flat = dict(item)
        for layer, parts in item.items():
            if isinstance(parts, dict):
                flat |= {f"{layer}_{name}": value for name, value in parts.items()}
        yield _csv_line([_cell(column, flat.get(column)) for column in columns])


def _csv_line(cells: Sequence[object]) -> bytes:
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue().encode()


def _cell(column: str, value: object) -> object:
    """Something that a spreadsheet will neither run nor change."""
    if not isinstance(value, str) or not value:
        return value
    if column in _HEX_COLUMNS:
        return f"0x{value}"  # or 0012 would lose its zeros, and 12e4 become a number
    # Many locales split cells at semicolons, quoted or not, so a formula could begin after one.
    text = printable(value).replace(";", "\\x3b")
    return f"'{text}" if text.lstrip(' "').startswith(("=", "+", "-", "@")) else text
