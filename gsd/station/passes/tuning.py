"""Where to tune the receiver so that the channels that matter most fit, and none lies under the DC spike."""

from collections.abc import Sequence
from dataclasses import dataclass

from gsd.config.station import ChannelSettings, Config
from gsd.errors import GsdError
from gsd.link.bandwidth import SEARCH_HZ, occupied_hz
from gsd.radio.base import Radio

_FLAT_FRACTION = 0.8  # of the sample rate; a radio's filters roll off beyond
_DC_MARGIN_HZ = 5_000
_MOST_DOPPLER = 25e-6  # of the frequency, in low orbit


@dataclass(frozen=True)
class Tuning:
    center_hz: float
    names: frozenset[str]  # of the channels that are heard


def first_tuning(radio: Radio, config: Config) -> Tuning:
    """The tuning while no satellite is in view. Raises GsdError if a channel could never be heard."""
    channels = sorted(config.channels, key=lambda channel: (config.has_orbit(channel), -channel.priority))
    tuning = choose_tuning(radio, config, channels)
    can_retune = radio.can_tune and radio.center_hz is None
    for channel in channels:
        if channel.name in tuning.names:
            continue
        if can_retune and config.has_orbit(channel) and _maybe_center_hz(radio, [channel], 0):
            continue
        needed = 2 * abs(channel.frequency_hz - tuning.center_hz) + occupied_hz(channel.link)
        raise GsdError(
            f"channel {channel.name} at {channel.frequency_hz:.0f} Hz is outside the radio's band\n"
            f"Around {tuning.center_hz:.0f} Hz it needs a sample_rate of at least {needed:.0f}, "
            f"not {radio.sample_rate:.0f}. With an orbit and no center_hz, gsd retunes for its passes."
        )
    return tuning


def choose_tuning(radio: Radio, config: Config, channels: Sequence[ChannelSettings]) -> Tuning:
    """Takes each of `channels`, the most wanted first, that fits beside those before it."""
    can_retune = radio.can_tune and radio.center_hz is None
    chosen: list[ChannelSettings] = []
    center_hz = radio.center_hz or channels[0].frequency_hz
    for channel in channels:
        # Where it can have the radio to itself, a satellite is not squeezed in without room for its Doppler.
        doppler = _MOST_DOPPLER if chosen and can_retune and config.has_orbit(channel) else 0
        if found_hz := _maybe_center_hz(radio, [*chosen, channel], doppler):
            chosen, center_hz = [*chosen, channel], found_hz
    return Tuning(center_hz, frozenset(channel.name for channel in chosen))


def _maybe_center_hz(radio: Radio, channels: Sequence[ChannelSettings], doppler: float) -> float | None:
    center_hz = radio.center_hz
    if center_hz is None and radio.can_tune:
        center_hz = _maybe_beside_every_channel(channels, radio.sample_rate)
    if center_hz is None:
        frequencies = [channel.frequency_hz for channel in channels]
        center_hz = (min(frequencies) + max(frequencies)) / 2
    needed = max(
        2 * (abs(channel.frequency_hz - center_hz) + doppler * center_hz) + occupied_hz(channel.link)
        for channel in channels
    )
    return center_hz if radio.audio or needed <= radio.sample_rate else None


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
