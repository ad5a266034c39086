"""`gsd check`: everything that `gsd run` would refuse, short of opening the radio and the ports."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer


def command(
    config: Annotated[
        Path, typer.Option("--config", "-c", metavar="FILE", help="The station's config file.")
    ],
) -> None:
    """Validate a config with its links and keys, and say what it would do. No radio or port is opened."""
    from gsd.station.config import load_config

    settings = load_config(config)

    from gsd.station.station import Station
    from gsd.station.tracker import make_catalog

    station = Station(settings)
    rate, center_mhz = station.radio.sample_rate, station.setup.tuning.center_hz / 1e6
    print(f"{'radio':<9}{settings.radio.kind}, {rate / 1e3:g} kS/s at {center_mhz:.10g} MHz")
    for channel in station.channels:
        link, frequency_mhz = channel.settings.link, channel.settings.frequency_hz / 1e6
        role = "receives only"
        if channel.name in station.setup.senders:
            role = f"transmits as {settings.station.callsign} on {channel.settings.uplink_hz / 1e6:.10g} MHz"
        signal = f"{link.baud:g} Bd {link.modulation} {link.framing} at {frequency_mhz:.10g} MHz"
        print(f"{'channel':<9}{channel.index}: {channel.name}, {signal}, {role}")
    for name, addresses in settings.listeners.items():
        print(f"{name:<9}{', '.join(map(str, addresses))}")
    print(f"{'data':<9}{settings.station.data_dir}")
    warnings = station.warnings()
    if settings.orbits and not settings.orbits.invented:
        catalog = make_catalog(settings)
        catalog.load()
        warnings += catalog.warnings(filter(None, (each.norad_id for each in settings.channels)), time.time())
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"{config} is valid")
