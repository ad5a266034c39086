"""`gsd status`."""

from typing import Annotated

import typer

from gsd.cli._console import AddressOption, ConfigOption, Console


def command(
    config: ConfigOption = None,
    address: AddressOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show a running station's radio, or a hub's stations, and its channels, uplink, clients and drops."""
    with Console(config, address) as console:
        print("\n".join(console.ask("status json" if as_json else "status")))
