"""The COSMOS port: GSD1 messages, telemetry and status down, commands up."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Iterator

from gsd.config.address import COSMOS_ADDRESS
from gsd.config.ports import Listen, PortSettings
from gsd.core.channel import ReceivedFrame
from gsd.ports.client import STALL_S, Client
from gsd.ports.cosmos import status_packet
from gsd.ports.server import READ_ONLY, TcpPort
from gsd.protocols.gsd1 import LONGEST_BYTES, Gsd1Parser, Kind, Message, timestamp
from gsd.protocols.malformed import Malformed

_STATUS_INTERVAL_S = 1.0
_BACKLOG_BYTES = 1 << 16
_BACKLOG_S = 30.0


class CosmosSettings(PortSettings):
    listen: Listen = (COSMOS_ADDRESS,)


class CosmosPort(TcpPort[CosmosSettings]):
    name, settings_model = "cosmos", CosmosSettings
    _gathered: list[bytes] | None = None

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        with self.core.tasks.running("COSMOS status", self._report_status):
            async with super().serving():
                yield

    def publish(self, received: ReceivedFrame) -> None:
        frame, csp = received.frame, received.channel.settings.link.csp
        if csp is None:
            self._send(Kind.FRAME, received.channel.index, received.time_s, frame.data)
        elif frame.csp is None:
            self.core.port_drops["untrusted_packets"] += 1
        else:
            self._send(Kind.CSP, received.channel.index, received.time_s, frame.csp.to_bytes(csp.version))

    @contextlib.contextmanager
    def in_one_write(self) -> Iterator[None]:
        """What is published within it leaves together, which saves a busy hub a system call a frame."""
        gathered: list[bytes] = []
        self._gathered = gathered
        try:
            yield
        finally:
            self._gathered = None
            self.broadcast(b"".join(gathered))

    async def keep_pace(self) -> None:
        """Waits for the slowest client. Frames from a disk can come far faster than any from the air."""
        deadline_s = time.monotonic() + _BACKLOG_S
        while behind := [client for client in self.clients if client.unread_bytes > _BACKLOG_BYTES]:
            if time.monotonic() > deadline_s:
                behind[0].drop("slow_clients", "it stopped reading")
            await asyncio.sleep(0.02)

    async def talk(self, client: Client) -> None:
        uplink = self.core.uplink
        async for message in client.messages(Gsd1Parser(), STALL_S):
            match message:
                case Malformed(reason):
                    uplink.refuse(client.origin, reason)
                case Message(body=body) if self.settings.read_only:
                    uplink.refuse(client.origin, READ_ONLY, body)
                case Message(Kind.CSP, channel, packet):
                    uplink.send_packet(channel, packet, client.origin)
                case Message(Kind.FRAME, channel, frame):
                    uplink.send_frame(channel, frame, client.origin)
                case Message(Kind.RF_OFF, channel, b""):
                    uplink.send_rf_off(channel, client.origin)
                case Message(Kind.RF_OFF):
                    uplink.refuse(client.origin, "an RF-off message has no body: the packet is in the config")
                case Message(kind):
                    uplink.refuse(
                        client.origin, f"a command's kind is 1 (CSP), 3 (frame) or 4 (RF-off), not {kind}"
                    )

    def _send(self, kind: Kind, channel: int, time_s: float, data: bytes) -> None:
        body = timestamp(time_s) + data
        if 2 + len(body) > LONGEST_BYTES:  # COSMOS would drop the connection
            self.core.port_drops["oversized_frames"] += 1
        else:
            send = self.broadcast if self._gathered is None else self._gathered.append
            send(Message(kind, channel, body).to_bytes())

    async def _report_status(self) -> None:
        while True:
            await asyncio.sleep(_STATUS_INTERVAL_S)
            if self.clients:
                status = self.core.status()
                for index, channel in enumerate(status.channels):
                    self._send(Kind.STATUS, index, time.time(), status_packet.pack(status, channel))
