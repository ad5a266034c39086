"""Builds the radio that a config names, without touching the device."""

import time
from collections.abc import Sequence

from gsd.config.station import Config
from gsd.core.channel import Channel
from gsd.core.sky import Sky
from gsd.radio.audio import AudioRadio
from gsd.radio.base import Radio
from gsd.radio.file import FileRadio
from gsd.radio.satellite import Profile
from gsd.radio.settings import AudioSettings, FileSettings, SimulatedSettings, SoapySettings
from gsd.radio.simulated import SimulatedRadio
from gsd.radio.soapy import SoapyRadio


def make_radio(config: Config, channels: Sequence[Channel], sky: Sky) -> Radio:
    match config.radio:
        case SoapySettings() as soapy:
            return SoapyRadio(soapy)
        case FileSettings() as file:
            return FileRadio(file)
        case AudioSettings() as audio:
            return AudioRadio(audio)
        case SimulatedSettings() as simulated:
            return SimulatedRadio(simulated, [_far_end(config, channel, sky) for channel in channels])


def _far_end(config: Config, channel: Channel, sky: Sky) -> Profile:
    settings = channel.settings
    return Profile(
        downlink=settings.link,
        uplink=settings.uplink,
        downlink_hz=settings.frequency_hz,
        uplink_hz=settings.uplink_hz,
        callsign=settings.destination,
        ground_callsign=config.station.callsign,
        node=settings.satellite_node,
        ground_node=settings.ground_node,
        keys=channel.keys,
        address=settings.files.satellite_address,
        password=channel.password,
        rf_off=settings.rf_off.packet if settings.rf_off else None,
        look=lambda: sky.look(channel, time.time()),
    )
