"""A port that looks like rigctld, so that Gpredict can correct one channel's Doppler."""

import asyncio

from gsd.config.ports import RigctlSettings
from gsd.core.channel import Reception
from gsd.hamlib.rigctl import Dial, answer
from gsd.ports.client import Client
from gsd.ports.server import TcpPort
from gsd.protocols.lines import LineParser

FORGET_S = 60.0  # after the last client, since the shift at the end of one pass is the worst for the next


class RigctlPort(TcpPort):
    name = "rigctl"
    _forgetting: asyncio.TimerHandle | None = None

    def publish(self, reception: Reception) -> None:
        pass

    async def refresh(self) -> None:
        await super().refresh()
        self._maybe_dial()

    async def talk(self, client: Client) -> None:
        if self._forgetting:
            self._forgetting.cancel()
        try:
            async for line in client.messages(LineParser(), stall_s=None):
                if (dial := self._maybe_dial()) is None:
                    return
                reply = answer(
                    line if isinstance(line, str) else "?", dial, read_only=self.settings.read_only
                )
                client.send(reply.text.encode())
                if reply.hang_up:
                    return
        finally:
            if self.clients <= {client}:
                self._forgetting = asyncio.get_running_loop().call_later(
                    FORGET_S, self.station.sky.dials.clear
                )

    def _maybe_dial(self) -> Dial | None:
        """The one in use, unless a reload has closed the port or changed its channel."""
        settings, dials = self.settings, self.station.sky.dials
        if not isinstance(settings, RigctlSettings):
            dials.clear()
            return None
        channel = next(
            each.settings for each in self.station.channels if settings.channel in (None, each.name)
        )
        dial = dials.get(channel.name)
        nominal_hz = (channel.frequency_hz, channel.uplink_hz)
        if dial is None or (dial.downlink.nominal_hz, dial.uplink.nominal_hz) != nominal_hz:
            dials.clear()
            dial = dials[channel.name] = Dial.around(*nominal_hz)
        return dial
