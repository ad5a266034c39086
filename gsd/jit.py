"""Numba, set up once for every per-sample loop, and loaded only when one of them first runs.

So a module with kernels is cheap to import, and a link can be validated without Numba.
"""

import functools
import sys
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Reordering sums lets LLVM use vector instructions. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "inline": "always",  # so that splitting a kernel into small ones costs no speed
    "no_cfunc_wrapper": True,  # nothing calls a kernel from C, and the wrapper takes time to compile
}

_waiting: dict[str, list[Callable[..., Any]]] = {}  # by module: the kernels that Numba has not seen yet
_lock = threading.Lock()

# Called once, when a kernel must really be compiled. It is told whether the result can be cached.
on_first_compile: Callable[[bool], None] | None = None
_has_cache = True


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compiles `function`, which is at the top level of its module, on first use. It runs without the GIL.

    The cache on disk notices changes to the function's own file alone, so a kernel calls only
    kernels of that file. After changing a constant that one imports, delete `__pycache__`.
    """
    _waiting.setdefault(function.__module__, []).append(function)

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        _install_kernels(function.__module__)
        compiled: Callable[_P, _R] = function.__globals__[function.__name__]
        # A module that imported this stand-in gets the real kernel, which saves it a Python call each time.
        caller = sys._getframe(1).f_globals
        if caller.get(function.__name__) is call:
            caller[function.__name__] = compiled
        return compiled(*args, **kwargs)

    return call


def _install_kernels(module: str) -> None:
    """Replaces all of a module's kernels at once, because compiled code can call only Numba's own objects."""
    global _has_cache
    import numba

    with _lock:
        _watch_compiler()
        for function in _waiting.pop(module, ()):
            try:
                compiled = numba.njit(cache=True, **_OPTIONS)(function)
            except RuntimeError:  # no writable cache folder: compile at every start
                compiled, _has_cache = numba.njit(**_OPTIONS)(function), False
            function.__globals__[function.__name__] = compiled


@functools.cache
def _watch_compiler() -> None:
    from numba.core import event

    class FirstCompile(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            global on_first_compile
            report, on_first_compile = on_first_compile, None
            if report:
                report(_has_cache)

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", FirstCompile())
