"""A whole port in one module: it sends each frame as a line of hex."""

from gsd.config.ports import PortSettings
from gsd.ports.server import TcpPort


class HexSettings(PortSettings):
    prefix: str = ""


class HexPort(TcpPort[HexSettings]):
    name, settings_model = "hex", HexSettings

    def publish(self, received):
        self.broadcast(f"{self.settings.prefix}{received.frame.data.hex()}\n".encode())

    async def talk(self, client):
        while await client.receive():
            pass
