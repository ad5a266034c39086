"""The station at one moment, as every port reports it."""

from dataclasses import dataclass
from enum import StrEnum


class RadioState(StrEnum):
    STARTING = "starting"
    RECEIVING = "receiving"
    TRANSMITTING = "transmitting"
    STALLED = "stalled"
    ENDED = "ended"
    LOST = "lost"


@dataclass(frozen=True, kw_only=True)
class ChannelStatus:
    name: str
    frequency_hz: float
    interlock: str | None  # why it may not transmit
    busy: bool
    noise_floor_dbfs: float | None
    frames: int
    counts: dict[str, int]  # the receiver's
    last_frame_time: str | None
    last_snr_db: float | None
    last_frequency_offset_hz: float | None

    @property
    def failures(self) -> int:
        return sum(count for name, count in self.counts.items() if name.startswith("failed_"))


@dataclass(frozen=True)
class CommandStatus:
    number: int
    origin: str
    fate: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Status:
    callsign: str
    uptime_s: int
    radio: RadioState
    radio_kind: str
    sample_rate: float
    center_hz: float
    channels: tuple[ChannelStatus, ...]
    commands_waiting: int
    commands_sent: int
    commands_refused: int
    last_command: CommandStatus | None
    clients: dict[str, int]  # by port
    drops: dict[str, int]  # by reason

    @property
    def is_healthy(self) -> bool:
        return self.radio in (RadioState.RECEIVING, RadioState.TRANSMITTING)

    def as_lines(self) -> list[str]:
        hours, seconds = divmod(self.uptime_s, 3600)
        rows = [
            ("station", f"{self.callsign}, up {hours}:{seconds // 60:02}:{seconds % 60:02}"),
            (
                "radio",
                f"{self.radio}, {self.radio_kind}, {self.sample_rate / 1e3:g} kS/s at {_mhz(self.center_hz)}",
            ),
        ]
        for channel in self.channels:
            floor = "unknown" if channel.noise_floor_dbfs is None else f"{channel.noise_floor_dbfs:.1f} dBFS"
            signal = "signal present" if channel.busy else "quiet"
            latest = f", the last at {channel.last_frame_time}" if channel.last_frame_time else ""
            rows += [
                ("channel", f"{channel.name}, {_mhz(channel.frequency_hz)}, {signal}, noise floor {floor}"),
                ("  frames", f"{channel.frames}{latest}; {channel.failures} failed"),
                ("  transmit", f"no, {channel.interlock}" if channel.interlock else "yes"),
            ]
        fates = f"{self.commands_waiting} waiting, {self.commands_sent} sent, {self.commands_refused} refused"
        rows.append(("uplink", fates))
        if last := self.last_command:
            reason = f": {last.reason}" if last.reason else ""
            rows.append(("  last", f"command {last.number} from {last.origin} {last.fate}{reason}"))
        rows += [("clients", _list(self.clients)), ("drops", _list(self.drops))]
        return [f"{label:<12}{text}" for label, text in rows]


def _mhz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.10g} MHz"


def _list(counts: dict[str, int]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {count}" for name, count in counts.items() if count) or "none"
