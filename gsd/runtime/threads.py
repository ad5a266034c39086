"""Blocking work off the event loop."""

import asyncio
import concurrent.futures
import contextlib
import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")
_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """glibc gives new threads heaps of their own and keeps them, so each reopening would cost memory."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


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
