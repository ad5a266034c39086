"""`gsd rf-off`."""

from gsd.cli._console import AddressOption, ChannelOption, ConfigOption, Console


def command(
    channel: ChannelOption = None, config: ConfigOption = None, address: AddressOption = None
) -> None:
    """Send the mission's RF-off packet at once, ahead of other commands, and repeat it.

    It asks for no confirmation. The exit status is 1 if it is refused, and 3 if it is interrupted.
    """
    with Console(config, address, channel) as console:
        console.transmit("rf-off")
