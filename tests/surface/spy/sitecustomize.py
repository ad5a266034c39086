"""With this folder on its PYTHONPATH, a daemon writes its web routes to the file that ROUTES_FILE names.

HTTP has no way to ask a server for all of its routes, so they are read from aiohttp's router.
"""

import os
from collections.abc import Awaitable
from pathlib import Path

from aiohttp import web

_setup = web.AppRunner.setup


def _list_routes_and_setup(runner: web.AppRunner) -> Awaitable[None]:
    routes = [f"{route.method} {route.resource.canonical}\n" for route in runner.app.router.routes()]
    Path(os.environ["ROUTES_FILE"]).write_text("".join(routes))
    return _setup(runner)


web.AppRunner.setup = _list_routes_and_setup
