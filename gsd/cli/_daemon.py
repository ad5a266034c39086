"""What `gsd run`, `gsd demo` and `gsd hub` share."""

import contextlib
import faulthandler
import os
import signal
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gsd.config.hub import HubConfig
    from gsd.config.station import Config
    from gsd.ports.server import Port


def run_station(
    load: Callable[[], "Config | HubConfig"],
    *,
    verbose: bool,
    on_ready: Callable[[dict[str, "Port[Any]"]], None] = lambda _: None,
) -> None:
    """Runs until a signal, and calls `load` again on SIGHUP. `on_ready` gets the ports, by name."""
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))  # nothing is open until the event loop takes over
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    config = load()
    with contextlib.suppress(OSError, ValueError):
        faulthandler.enable()  # systemd's watchdog sends SIGABRT; show where each thread was

    import uvloop

    from gsd.core.daemon import run_until_signalled
    from gsd.network.factory import make_core, make_services
    from gsd.ports.registry import make_ports
    from gsd.runtime.logs import logging_to_stderr
    from gsd.station.station import Station

    with logging_to_stderr(verbose=verbose) as flush_log:
        core = make_core(config)
        ports = make_ports(core)

        def announce() -> None:
            flush_log()
            on_ready(ports)

        status = uvloop.run(run_until_signalled(core, make_services(core, ports), load, announce))
    if isinstance(core, Station) and core.radio_supervisor.is_open:
        # A normal exit would run the driver's destructors, which can hang or abort on a dead device.
        sys.stdout.flush()
        os._exit(status)
