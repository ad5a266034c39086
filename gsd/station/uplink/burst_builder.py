"""One channel's way up: from a request to a frame, and from a frame to a burst within the limits."""

from collections.abc import Sequence

from gsd.arrays import Samples
from gsd.config.station import Config
from gsd.core.channel import Channel
from gsd.core.command import Access, CommandKind
from gsd.errors import GsdError
from gsd.link.bandwidth import occupied_hz
from gsd.link.transmitter import Transmitter


class BurstBuilder:
    def __init__(self, config: Config, channel: Channel, sample_rate: float) -> None:
        self._channel, self._limits, self._sample_rate = channel, config.uplink, sample_rate
        settings = channel.settings
        try:
            self._transmitter = Transmitter(
                settings.uplink,
                sample_rate,
                source=config.station.callsign,
                destination=settings.destination,
                keys=channel.keys,
            )
            self._check_carrier(settings.uplink_trim_hz)
        except GsdError as error:
            raise GsdError(f"channel {channel.name} cannot transmit: {error}") from None
        try:
            if settings.rf_off:  # found out now, and not in the emergency
                self.frame(CommandKind.RF_OFF, b"")
        except GsdError as error:
            raise GsdError(f"channel {channel.name} cannot send its rf_off packet: {error}") from None

    def warm_up(self) -> None:
        self._transmitter.warm_up()

    def frame(self, kind: CommandKind, request: bytes) -> bytes:
        name, settings = self._channel.name, self._channel.settings
        if kind is CommandKind.RF_OFF:
            if settings.rf_off is None:
                raise GsdError(f"channel {name} has no RF-off packet: add a [channels.rf_off] table")
            kind, request = (
                CommandKind.PACKET if settings.uplink.csp else CommandKind.FRAME,
                settings.rf_off.packet,
            )
        if kind is CommandKind.FRAME:
            self._transmitter.check(request)
            return request
        if settings.uplink.csp is None:
            raise GsdError(f"channel {name} does not carry CSP: send a whole frame")
        return self._transmitter.frame(request)

    def burst(
        self, frames: Sequence[bytes], access: Access, shift_hz: float, drift_hz_per_s: float
    ) -> tuple[Samples, float]:
        """The samples, and the frequency to tune to. Raises GsdError if they would break a limit."""
        # The shift is digital, as moving an oscillator halts some radios, unless it would leave their band.
        room_hz = max(0, 0.45 * self._sample_rate - occupied_hz(self._channel.settings.uplink) / 2)
        offset_hz = min(max(shift_hz, -room_hz), room_hz)
        samples = self._transmitter.burst(
            frames,
            lead_s=access.lead_s,
            tail_s=access.tail_s,
            offset_hz=offset_hz,
            drift_hz_per_s=drift_hz_per_s,
        )
        duration_s = len(samples) / self._sample_rate
        if duration_s > (longest_s := self._limits.longest_burst_s):
            raise GsdError(f"its burst would last {duration_s:.2f} s, and longest_burst_s is {longest_s:g}")
        self._check_carrier(shift_hz)
        self._check_carrier(shift_hz + drift_hz_per_s * duration_s)
        return samples, self._channel.settings.uplink_hz + round(shift_hz - offset_hz)

    def _check_carrier(self, shift_hz: float) -> None:
        settings, bands = self._channel.settings, self._limits.bands_hz
        half_hz = occupied_hz(settings.uplink) / 2
        low_hz, high_hz = settings.uplink_hz + shift_hz - half_hz, settings.uplink_hz + shift_hz + half_hz
        if bands is not None and not any(low <= low_hz and high_hz <= high for low, high in bands):
            raise GsdError(f"its signal, {low_hz:.0f} to {high_hz:.0f} Hz, is outside bands_hz in [uplink]")
