"""The web port: which routes it serves, and how a connection reaches them."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web

from gsd.core.core import Core
from gsd.ports.client import LINGER_S
from gsd.ports.server import MOST_CLIENTS, Port
from gsd.ports.web.connection import WebConnection
from gsd.ports.web.controls import Controls
from gsd.ports.web.disk import Disk
from gsd.ports.web.frames import Frames
from gsd.ports.web.guard import Guard
from gsd.ports.web.live import Live
from gsd.ports.web.messages import MOST_BODY_BYTES
from gsd.ports.web.monitoring import Monitoring
from gsd.ports.web.passes import Passes
from gsd.ports.web.transfers import TransferRoutes

_STATIC = Path(__file__).with_name("static")


class WebPort(Port):
    name = "web"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self.clients: set[WebConnection] = set()
        self.guard = Guard(core)
        disk = Disk(core.config.station.data_dir)
        self._live = Live(core, disk)
        self._controls = Controls(core)
        app = web.Application(middlewares=[self.guard.check], client_max_size=MOST_BODY_BYTES)
        app.on_response_prepare.append(self.guard.add_headers)
        app.add_routes([web.get("/", _page), web.static("/static", _STATIC)])
        readers = (Frames(core, disk), Passes(core, disk), Monitoring(core, disk))
        for part in (self.guard, self._live, self._controls, TransferRoutes(core, disk), *readers):
            app.add_routes(part.routes())
        self._runner = web.AppRunner(app, shutdown_timeout=LINGER_S)

    @property
    def link(self) -> str:
        """It carries the token, in the part of a URL that a browser keeps to itself."""
        return f"http://{self.addresses[0].reachable}/#token={self.guard.token}"

    async def refresh(self) -> None:
        settings = self.settings
        if settings.listen:
            await self.guard.load_token()
        await super().refresh()
        for client in list(self.clients):
            if not (settings.listen and settings.admits(client.host)):
                client.drop("forbidden_clients")
        self._live.describe_station()

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        await self._runner.setup()
        try:
            with self.core.uplink.changes.subscribed(self._controls.remember):
                await self.refresh()
                yield
        finally:
            self._stop_listening()
            await self._live.close()
            await self._runner.cleanup()

    async def _listen(self, listener: socket.socket) -> asyncio.Server:
        loop, server = asyncio.get_running_loop(), self._runner.server
        assert server
        return await loop.create_server(
            lambda: WebConnection(server, self, self.clients), sock=listener, backlog=MOST_CLIENTS
        )


async def _page(request: web.Request) -> web.FileResponse:
    return web.FileResponse(_STATIC / "index.html")
