"""Runs a station on a virtual clock, so that minutes pass in milliseconds and every run is the same.

The event loop jumps to its next timer instead of waiting. gsd's threads become greenlets, which run only
when the loop lets them, and which block by handing control back to it.
"""

import asyncio
import contextlib
import math
import queue
import selectors
import sys
import time
from types import SimpleNamespace
from unittest import mock

from greenlet import getcurrent, greenlet

from gsd.runtime import threads


class VirtualTime:
    def __init__(self, unix_start_s):
        self.now_s = 1000.0  # monotonic
        self.unix_offset_s = unix_start_s - self.now_s
        clock = self

        class Selector(selectors.SelectSelector):
            def select(self, timeout=None):
                assert timeout is not None, "every task and thread waits for ever"
                clock.now_s += timeout
                return []

        self.loop = asyncio.SelectorEventLoop(Selector())

    def _monotonic(self):
        return self.now_s

    def _time(self):
        return self.now_s + self.unix_offset_s

    def run(self, coroutine):
        replacements = {
            "in_thread": (threads.in_thread, _in_greenlet),
            "queue": (queue, SimpleNamespace(Queue=_Queue, Full=queue.Full, Empty=queue.Empty)),
        }
        with contextlib.ExitStack() as stack:
            stack.enter_context(mock.patch.object(time, "monotonic", self._monotonic))
            stack.enter_context(mock.patch.object(time, "time", self._time))
            stack.enter_context(mock.patch.object(asyncio, "run_coroutine_threadsafe", _run_on_loop))
            for module in [module for name, module in sys.modules.items() if name.startswith("gsd.")]:
                for name, (real, virtual) in replacements.items():
                    if getattr(module, "__dict__", {}).get(name) is real:
                        setattr(module, name, virtual)
                        stack.callback(setattr, module, name, real)
            return self.loop.run_until_complete(coroutine)


def sleep(duration_s):
    """On one of gsd's threads."""
    asyncio.get_running_loop().call_later(duration_s, getcurrent().switch)
    getcurrent().parent.switch()


def _in_greenlet(name, function):
    loop = asyncio.get_running_loop()
    future = loop.create_future()

    def work():
        try:
            settle, outcome = future.set_result, function()
        except Exception as error:
            settle, outcome = future.set_exception, error
        if not future.cancelled():
            settle(outcome)

    loop.call_soon(lambda: greenlet(work).switch())
    return future


def _wait_for(future):
    thread = getcurrent()
    future.add_done_callback(lambda _: thread.switch())
    thread.parent.switch()
    return future.result()


def _run_on_loop(coroutine, loop):
    return SimpleNamespace(result=lambda: _wait_for(loop.create_task(coroutine)))


class _Queue(queue.Queue):
    _arrival = None

    def put(self, item, block=True, timeout=None):
        while block and self.full():
            sleep(0.01)
        super().put(item, block=False)
        if self._arrival and not self._arrival.done():
            self._arrival.set_result(None)

    def get(self, block=True, timeout=math.inf):
        if self.empty() and timeout < math.inf:
            sleep(timeout)
        elif self.empty():
            self._arrival = asyncio.get_running_loop().create_future()
            _wait_for(self._arrival)
        return super().get(block=False)

    def join(self):
        while self.unfinished_tasks:
            sleep(0.01)
