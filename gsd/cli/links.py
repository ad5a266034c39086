"""`gsd links`: the built-in links, or one link's file."""

from typing import Annotated

import typer

from gsd.link.loader import builtin_links, find_link, load_link
from gsd.settings import read_text


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="LINK", help="A built-in name or a TOML file.")
    ] = None,
) -> None:
    """List the built-in links, or check one link and print its file.

    \b
    To start a link of your own:
    gsd links ccp > mine.toml
    """
    if name is not None:
        path = find_link(name)
        load_link(path)
        print(read_text(path).rstrip("\n"))
        return
    rows = [("NAME", "MODULATION", "BAUD", "FRAMING", "DESCRIPTION")]
    for builtin, path in builtin_links().items():
        link = load_link(path)
        rows.append((builtin, link.modulation, f"{link.baud:.10g}", link.framing, link.description))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
