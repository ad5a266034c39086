"""`gsd rotator`: manual control, through a running station's console port."""

from pathlib import Path
from typing import Annotated

import typer

from gsd.cli._console import AddressOption, ConfigOption, Console

command = typer.Typer(
    help="Turn a running station's rotator by hand. It then follows no pass until `gsd rotator auto`.",
    rich_markup_mode=None,
)


@command.command(context_settings={"ignore_unknown_options": True})  # so that -10 is an angle
def point(
    azimuth: Annotated[float, typer.Argument(metavar="AZ", help="Degrees from north, through east.")],
    elevation: Annotated[float, typer.Argument(metavar="EL", help="Degrees above the horizon.")],
    config: ConfigOption = None,
    address: AddressOption = None,
) -> None:
    """Start turning to an azimuth and elevation, and stay there."""
    _order(f"point {azimuth} {elevation}", config, address)


@command.command()
def park(config: ConfigOption = None, address: AddressOption = None) -> None:
    """Go to the park position, and stay there."""
    _order("park", config, address)


@command.command()
def stop(config: ConfigOption = None, address: AddressOption = None) -> None:
    """Stop turning, and stay there."""
    _order("stop", config, address)


@command.command()
def auto(config: ConfigOption = None, address: AddressOption = None) -> None:
    """Follow the passes again."""
    _order("auto", config, address)


def _order(words: str, config: Path | None, address: str | None) -> None:
    with Console(config, address) as console:
        print(console.request(f"rotator {words}"))
