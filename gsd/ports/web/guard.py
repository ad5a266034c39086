"""What every request must pass. A route is guarded by its method alone, so a new one cannot forget to be.

GET and HEAD only read. Every other method needs the token, in a header that no other site can set.
"""

import asyncio
import ipaddress
import re
import secrets

from aiohttp import web
from aiohttp.typedefs import Handler

from gsd.archive.database import ArchiveError
from gsd.core.archive_writer import PATIENCE_S
from gsd.errors import GsdError
from gsd.ports.server import READ_ONLY, Port
from gsd.ports.web.connection import WebConnection
from gsd.ports.web.messages import RefusalError, reply
from gsd.ports.web.settings import WebSettings
from gsd.ports.web.token import FILE_NAME, read_or_make_token
from gsd.runtime.logs import Throttled, log
from gsd.runtime.threads import in_thread

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]{1,5})?")
_HEADERS = {
    # Trusted Types make the browser itself refuse to turn any string into markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
    "Server": "gsd",
}


class Guard:
    def __init__(self, port: Port[WebSettings]) -> None:
        self.token: str | None = None  # without one, nothing can be changed
        self._port, self._core = port, port.core
        self._complaints = Throttled(per_minute=20)

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/v1/access", self._access)]

    async def load_token(self) -> None:
        """A failure is an alarm and no more, as a station with a bad disk must still be watched."""
        path = self._core.config.station.data_dir / FILE_NAME
        try:
            async with asyncio.timeout(PATIENCE_S):
                self.token = await in_thread("token", lambda: read_or_make_token(path))
        except (GsdError, TimeoutError) as error:
            self.token = None
            problem = str(error) or "the disk does not answer"
            self._core.alarms.raise_("web", f"the console cannot be unlocked before a reload: {problem}")
        else:
            self._core.alarms.clear("web")

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Also turns every failure into `{"error": "..."}`."""
        WebConnection.of(request).note_request()
        try:
            self._check_site(request)
            if request.method not in ("GET", "HEAD") and not request.match_info.http_exception:
                self._check_permission(request)
            return await handler(request)
        except RefusalError as refusal:
            return reply({"error": str(refusal)}, refusal.status)
        except GsdError as error:
            return reply({"error": str(error)}, 503 if isinstance(error, ArchiveError) else 400)
        except web.HTTPError as error:
            return reply({"error": f"{error.reason}: {request.method} {request.path[:80]}"}, error.status)
        except ConnectionError:
            raise  # the client has left
        except Exception:
            if self._complaints.allow():
                log.exception("a web request failed", handler=request.match_info.handler.__name__)
            return reply({"error": "gsd failed, and its log says how"}, 500)

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        if response.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"

    async def _access(self, request: web.Request) -> web.Response:
        is_read_only = self._port.settings.read_only
        return reply({"read_only": is_read_only, "unlocked": self._has_token(request) and not is_read_only})

    def _check_site(self, request: web.Request) -> None:
        host, origin = request.headers.get("Host", "").lower(), request.headers.get("Origin")
        if host and not self._is_ours(host):  # a browser always sends one
            raise self._refusal(
                request, 403, "foreign_requests", "unknown Host: add the name to `hosts` in [web]"
            )
        # A browser sends no Origin when another site embeds a URL, but it does send this.
        is_embedded = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        is_foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
        if is_foreign or (is_embedded and request.path != "/"):
            raise self._refusal(request, 403, "foreign_requests", "the request came from another site")

    def _is_ours(self, host: str) -> bool:
        """Another site can point a name of its own at this station, but it cannot own an address."""
        if not (parts := _HOST.fullmatch(host)):
            return False
        name = parts[1] or parts[2]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name == "localhost" or name in self._port.settings.hosts
        return True

    def _check_permission(self, request: web.Request) -> None:
        if not self._has_token(request):
            problem = f"this needs `Authorization: Bearer TOKEN`, with the token in the file {FILE_NAME}"
            raise self._refusal(request, 401, "unauthorized_requests", problem)
        if self._port.settings.read_only:
            if request.method == "POST":  # those transmit
                self._core.uplink.refuse(WebConnection.of(request).origin, READ_ONLY)
            raise RefusalError(403, READ_ONLY)

    def _has_token(self, request: web.Request) -> bool:
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        if self.token is None or scheme.lower() != "bearer" or not offered.isascii():
            return False
        return secrets.compare_digest(offered.strip(), self.token)

    def _refusal(self, request: web.Request, status: int, counter: str, reason: str) -> RefusalError:
        self._core.port_drops[counter] += 1
        if self._complaints.allow():
            log.warning("web request refused", client=WebConnection.of(request).origin, reason=reason)
        return RefusalError(status, reason)
