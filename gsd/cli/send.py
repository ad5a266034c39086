"""`gsd send`."""

from typing import Annotated

import typer

from gsd.cli._console import AddressOption, ChannelOption, ConfigOption, Console
from gsd.text import parse_hex


def command(
    packet: Annotated[
        list[str],
        typer.Argument(
            metavar="HEX", help="A CSP header and payload, or a whole frame on a link without CSP."
        ),
    ],
    channel: ChannelOption = None,
    config: ConfigOption = None,
    address: AddressOption = None,
) -> None:
    """Transmit one packet, and wait until it has gone.

    The exit status is 1 if it is refused, and 3 if it is interrupted, when the satellite may have heard it.
    """
    data = parse_hex(" ".join(packet))
    with Console(config, address, channel) as console:
        console.order(f"send {data.hex()}")
