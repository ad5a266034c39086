"""Blocking work off the event loop."""

import asyncio
import concurrent.futures
import threading
from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")


def in_thread(name: str, function: Callable[[], _T]) -> asyncio.Future[_T]:
    """Like `asyncio.to_thread`, but a call stuck inside a driver cannot keep the process from ending."""
    result: concurrent.futures.Future[_T] = concurrent.futures.Future()
    result.set_running_or_notify_cancel()

    def work() -> None:
        try:
            result.set_result(function())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=work, name=f"gsd-{name}", daemon=True).start()
    return asyncio.wrap_future(result)
