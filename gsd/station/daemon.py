"""The life of the process: signals, systemd, and the order in which things start and stop."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Sequence
from typing import Protocol

from gsd.radio.base import RadioLostError
from gsd.station.logs import log
from gsd.station.station import Station
from gsd.station.systemd import notify


class Port(Protocol):
    def bind(self) -> None:
        """Claims its addresses, but accepts no one yet."""

    def serving(self) -> contextlib.AbstractAsyncContextManager[None]: ...


async def serve(
    station: Station, ports: Sequence[Port], stop: asyncio.Event, on_ready: Callable[[], None] = lambda: None
) -> None:
    """Runs a station until `stop` is set. A port that accepts a connection means that it is ready."""
    for port in ports:
        port.bind()
    opening, stopping = asyncio.create_task(station.open()), asyncio.create_task(stop.wait())
    await asyncio.wait([opening, stopping], return_when=asyncio.FIRST_COMPLETED)
    stopping.cancel()
    if opening.cancel():
        return
    opening.result()
    async with contextlib.AsyncExitStack() as stack:
        for port in ports:
            await stack.enter_async_context(port.serving())
        on_ready()
        await station.run(stop, on_progress=lambda: _report_progress(station))


async def run_until_signalled(station: Station, ports: Sequence[Port], on_ready: Callable[[], None]) -> int:
    """The process's exit status: 0 after a signal to stop, 1 if the radio is lost."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()

    def begin_to_stop(number: signal.Signals) -> None:
        log.info("stopping", signal=number.name)
        notify("STOPPING=1")
        stop.set()

    def announce() -> None:
        log.info("ready", callsign=station.config.station.callsign)
        notify("READY=1")
        on_ready()

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, begin_to_stop, number)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        loop.add_signal_handler(signal.SIGHUP, begin_to_stop, signal.SIGHUP)
    for warning in station.warnings():
        log.warning(warning)
    try:
        await serve(station, ports, stop, announce)
    except RadioLostError as error:
        log.error("radio lost", reason=str(error))
        return 0 if stop.is_set() else 1
    log.info("stopped")
    return 0


def _report_progress(station: Station) -> None:
    status = station.status()
    frames = sum(channel.frames for channel in status.channels)
    notify(
        "WATCHDOG=1", f"STATUS={status.radio}; {frames} frames received, {status.commands_sent} commands sent"
    )
