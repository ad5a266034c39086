"""Where to tune the receiver so that every channel fits and none lies under the DC spike."""

from collections.abc import Sequence

from gsd.errors import GsdError
from gsd.link.bandwidth import SEARCH_HZ, occupied_hz
from gsd.radio.base import Radio
from gsd.station.config import ChannelSettings

_FLAT_FRACTION = 0.8  # of the sample rate; a radio's filters roll off beyond
_DC_MARGIN_HZ = 5_000


def choose_center_hz(radio: Radio, channels: Sequence[ChannelSettings]) -> float:
    """Raises GsdError if a channel would lie outside the radio's band."""
    center_hz = radio.center_hz
    if center_hz is None and radio.can_tune:
        center_hz = _maybe_beside_every_channel(channels, radio.sample_rate)
    if center_hz is None:
        frequencies = [channel.frequency_hz for channel in channels]
        center_hz = (min(frequencies) + max(frequencies)) / 2
    for channel in [] if radio.audio else channels:
        needed = 2 * abs(channel.frequency_hz - center_hz) + occupied_hz(channel.link)
        if needed > radio.sample_rate:
            raise GsdError(
                f"channel {channel.name} at {channel.frequency_hz:.0f} Hz is outside the radio's band\n"
                f"Around {center_hz:.0f} Hz it needs a sample_rate of at least {needed:.0f}, "
                f"not {radio.sample_rate:.0f}."
            )
    return center_hz


def _maybe_beside_every_channel(channels: Sequence[ChannelSettings], sample_rate: float) -> float | None:
    spans = []
    for channel in channels:
        half_hz = occupied_hz(channel.link) / 2 + SEARCH_HZ
        spans.append((channel.frequency_hz - half_hz, channel.frequency_hz + half_hz))
    lowest, highest = min(low for low, _ in spans), max(high for _, high in spans)
    middle = (lowest + highest) / 2
    candidates = [middle]
    for low, high in spans:
        candidates += [low - _DC_MARGIN_HZ, high + _DC_MARGIN_HZ]
    usable = [
        center
        for center in candidates
        if not any(low - _DC_MARGIN_HZ / 2 < center < high + _DC_MARGIN_HZ / 2 for low, high in spans)
        and max(center - lowest, highest - center) <= _FLAT_FRACTION * sample_rate / 2
    ]
    return round(min(usable, key=lambda center: abs(center - middle))) if usable else None
