"""`gsd links`: the built-in links, or one link's file."""

import inspect
import json
from typing import Annotated, Any

import typer

from gsd.framing.registry import FRAMINGS
from gsd.link.link_group import LinkGroup
from gsd.link.loader import (
    builtin_links,
    chosen_transmitters,
    distinct,
    is_satellite_file,
    load_link,
    load_links,
    locate_link,
)
from gsd.link.satellite_file import SatelliteTransmitter
from gsd.modems.registry import MODEMS
from gsd.settings import read_text


def command(
    name: Annotated[
        str | None,
        typer.Argument(metavar="LINK", help="A built-in name, a TOML file, or a gr-satellites file."),
    ] = None,
) -> None:
    """List the built-in links, or check one link and print its file.

    \b
    To start a link of your own:
    gsd links ccp > mine.toml

    \b
    {modulations}

    \b
    {framings}
    """
    if name is not None:
        link, (path, choice) = load_links(name), locate_link(name)
        if is_satellite_file(path):
            found = distinct(chosen_transmitters(path, choice))
            is_group = isinstance(link, LinkGroup)
            print("\n\n".join(_transmitter_as_toml(each, is_group=is_group) for each in found))
        else:
            print(read_text(path).rstrip("\n"))
        return
    rows = [("NAME", "MODULATION", "BAUD", "FRAMING", "DESCRIPTION")]
    for builtin, path in builtin_links().items():
        link = load_link(path)
        rows.append((builtin, link.modulation, f"{link.baud:.10g}", link.framing, link.description))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _transmitter_as_toml(transmitter: SatelliteTransmitter, *, is_group: bool) -> str:
    assert transmitter.link
    keys = {"description": transmitter.link.description} | (transmitter.keys or {})
    if not is_group:
        return _as_toml(keys)
    pairs = (_pair(key, value) for key, value in keys.items())
    return "\n".join([f"[links.{json.dumps(transmitter.label)}]", *pairs])


def _as_toml(keys: dict[str, Any]) -> str:
    lines = [_pair(key, value) for key, value in keys.items() if not isinstance(value, dict)]
    for name, table in keys.items():
        if isinstance(table, dict):
            lines += ["", f"[{name}]", *(_pair(key, value) for key, value in table.items())]
    return "\n".join(lines)


def _pair(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return f"{key} = {{ {', '.join(_pair(*each) for each in value.items())} }}"
    return f"{key} = {json.dumps(value).removesuffix('.0')}"


def _choices(key: str, summaries: dict[str, str]) -> str:
    width = max(map(len, summaries))
    lines = [f"  {name.ljust(width)}  {summary}" for name, summary in summaries.items()]
    return "\n".join([f"In a link file, {key} is one of:", *lines])


command.__doc__ = inspect.cleandoc(command.__doc__ or "").format(
    modulations=_choices("modulation", {name: modem.summary for name, modem in MODEMS.items()}),
    framings=_choices("framing", {name: framing.summary for name, framing in FRAMINGS.items()}),
)
