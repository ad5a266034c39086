"""`gsd ping`."""

from typing import Annotated

import typer

from gsd.cli._console import AddressOption, ChannelOption, ConfigOption, Console


def command(
    node: Annotated[
        int | None, typer.Argument(metavar="NODE", min=0, help="By default, the channel's satellite_node.")
    ] = None,
    channel: ChannelOption = None,
    config: ConfigOption = None,
    address: AddressOption = None,
) -> None:
    """Ping a CSP node over the air. The exit status is 1 if there is no reply."""
    with Console(config, address, channel) as console:
        console.transmit("ping" if node is None else f"ping {node}")
