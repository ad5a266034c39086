"""`gsd monitor`."""

import itertools
from typing import Annotated

import typer

from gsd.cli._console import AddressOption, ConfigOption, Console


def command(
    config: ConfigOption = None,
    address: AddressOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a frame.")] = False,
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after this many.")] = None,
) -> None:
    """Print a running station's frames as they arrive, until Ctrl-C."""
    with Console(config, address) as console:
        for line in itertools.islice(console.frames(as_json=as_json), count):
            print(line, flush=True)
