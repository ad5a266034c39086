"""The station's objects as the API shows them. docs/console.md lists the keys."""

import dataclasses
import math
import time

from gsd.archive.records import FrameRecord, Hearing, format_time
from gsd.core.channel import Channel, Reception
from gsd.core.command import Command
from gsd.core.core import Core
from gsd.core.transfer import Transfer
from gsd.link.bandwidth import occupied_hz
from gsd.ports.web.messages import Json
from gsd.protocols.csp import HEADER_FIELDS
from gsd.protocols.mission import Reading
from gsd.station.station import Station

_LARGEST_EXACT = 2**53  # of integers in JavaScript


def now_s(station: Core) -> float:
    """A station that plays a recording lives in the recording's time."""
    return station.downlink.now_s() if isinstance(station, Station) else time.time()


def describe_station(station: Core) -> Json:
    """What only a reload can change."""
    site = station.config.station.site
    return {
        "callsign": station.config.station.callsign,
        "site": dataclasses.asdict(site) if site else None,
        "has_radio": isinstance(station, Station),
        "audio": isinstance(station, Station) and station.radio.audio,
        "channels": [_describe_channel(channel) for channel in station.channels],
    }


def _describe_channel(channel: Channel) -> Json:
    settings, link, sent = channel.settings, channel.settings.link, channel.settings.uplink.csp
    return {
        "name": channel.name,
        "frequency_hz": settings.frequency_hz,
        "bandwidth_hz": occupied_hz(link),
        "modulation": link.modulation,
        "baud": link.baud,
        "framing": link.framing,
        "carries_files": link.carries_files,
        "gate_dbfs": settings.gate_dbfs,
        "norad_id": settings.norad_id,
        "transmit": settings.transmit,
        "has_rf_off": settings.rf_off is not None,
        "satellite_node": settings.satellite_node,
        "uplink_csp_header": HEADER_FIELDS[sent.version] if sent else None,
        "packets": [packet.model_dump() for packet in settings.packets],
    }


def describe_status(station: Core, disk: dict[str, int] | None) -> Json:
    """What `gsd status --json` prints, and a little more."""
    status, time_s = dataclasses.asdict(station.status()), now_s(station)
    shifts_hz = {each.name: station.sky.downlink_shift_hz(each, time_s) for each in station.channels}
    for channel in status["channels"]:
        channel["shift_hz"] = shifts_hz[channel["name"]]
    gain_db = station.radio.gain_db if isinstance(station, Station) else None
    return status | {"time": format_time(time_s), "gain_db": gain_db, "disk": disk}


def describe_reception(reception: Reception) -> Json:
    return reception.as_json() | describe_telemetry(reception)


def describe_record(record: FrameRecord, channel: Channel | None, hearings: list[Hearing]) -> Json:
    """`channel` is None if it has left the config."""
    frame = record.as_json()
    if channel:
        frame |= describe_telemetry(Reception(channel, record.frame, record.time_s))
    if hearings:
        frame["hearings"] = [hearing.as_json() for hearing in hearings]
    return frame


def describe_telemetry(reception: Reception) -> Json:
    if reception.telemetry is None:
        return {}
    packet, readings = reception.telemetry
    values = {reading.field.name: _exact(reading) for reading in readings}
    levels = {reading.field.name: reading.level for reading in readings if reading.level}
    return {"telemetry": {"packet": packet.name, "values": values, "levels": levels}}


def _exact(reading: Reading) -> float | str:
    """As text where a browser's number could not hold it."""
    value = reading.value
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return str(value) if isinstance(value, int) and abs(value) > _LARGEST_EXACT else value


def describe_transfers(transfers: tuple[Transfer, ...]) -> Json:
    return {"transfers": [transfer.as_json() for transfer in transfers]}


def describe_command(command: Command) -> Json:
    return {
        "number": command.number,
        "time": format_time(command.time_s),
        "origin": command.origin,
        "channel": command.channel.name if command.channel else None,
        "kind": command.kind,
        "hex": command.request.hex(),
        "fate": command.fate,
        "reason": command.reason,
    }
