"""The web port. It serves one page, `/healthz`, which is 200 only while samples flow."""

import asyncio
import contextlib
import json
from http import HTTPStatus

from gsd.ports.client import Client
from gsd.ports.server import TcpPort
from gsd.station.channel import Reception

_LONGEST_REQUEST_BYTES = 8192
_REQUEST_TIMEOUT_S = 5.0


class WebPort(TcpPort):
    name = "web"

    def publish(self, reception: Reception) -> None:
        pass

    def log_visit(self, event: str, client: Client) -> None:
        """Health checks come every few seconds, all year."""

    async def talk(self, client: Client) -> None:
        request = b""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_REQUEST_TIMEOUT_S):
                while b"\r\n\r\n" not in request and len(request) < _LONGEST_REQUEST_BYTES:
                    if not (data := await client.receive()):
                        break
                    request += data
        method, target, *_ = [*request.split(b" ", 2), b""]
        if method in (b"GET", b"HEAD") and target.partition(b"?")[0] == b"/healthz":
            status = self.station.status()
            code = HTTPStatus.OK if status.is_healthy else HTTPStatus.SERVICE_UNAVAILABLE
            body = json.dumps({"healthy": status.is_healthy, "radio": status.radio, "alarms": status.alarms})
        else:
            code, body = HTTPStatus.NOT_FOUND, json.dumps({"error": "this port serves only GET /healthz"})
        head = [
            f"HTTP/1.1 {code.value} {code.phrase}",
            "Content-Type: application/json",
            f"Content-Length: {len(body) + 1}",
            "Cache-Control: no-store",
            "Connection: close",
        ]
        client.send("\r\n".join([*head, "", "" if method == b"HEAD" else f"{body}\n"]).encode())
