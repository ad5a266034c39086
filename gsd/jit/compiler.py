"""Hands a kernel to Numba, with a cache on disk that differs from Numba's own in two ways.

It notices a change to any kernel or constant that the kernel uses, and not only to the kernel's own file.
And it loads a kernel without loading the compiler's tables, which take a third of a second.
"""

import functools
import hashlib
import importlib
import threading
from collections.abc import Callable, Iterator
from numbers import Number
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys

from gsd.jit import vectors

# Reordering sums lets LLVM use vector instructions. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS = {
    "error_model": "numpy",
    "inline": "always",  # so that splitting a kernel into small ones costs no speed
    "no_cfunc_wrapper": True,  # nothing calls a kernel from C, and the wrapper takes time to compile
}

_Function = Callable[..., Any]
_Report = Callable[[bool], None]

_kernels: dict[_Function, Any] = {}
_lock = threading.RLock()


def compiled(function: _Function, report: _Report) -> Any:
    """Numba's object for `function`. `report` is told of each compilation, and whether it can be cached."""
    with _lock:
        if function not in _kernels:
            nogil = not hasattr(function, "keeps_gil")
            _kernels[function] = real = numba.njit(fastmath=_FAST_MATH, nogil=nogil, **_OPTIONS)(function)
            real._cache = _Cache(function, report)
        return _kernels[function]


class _Cache(caching.NullCache):  # type: ignore[misc]
    """Numba asks it for each signature of a kernel, and compiles the kernel if it answers None."""

    def __init__(self, function: _Function, report: _Report) -> None:
        self._function, self._report = function, report
        self._files: _Files | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # the memory allocator is all that compiled code needs
        try:
            self._files = _Files(self._function)
        except RuntimeError:  # no writable cache folder: compile at every start
            self._files = None
        if self._files and (loaded := self._files._load_overload(signature, context)):
            return loaded
        self._report(self._files is not None)
        importlib.import_module("gsd.jit.vector_instructions")
        self._replace_stand_ins()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._files:
            self._files.save_overload(signature, result)

    def _replace_stand_ins(self) -> None:
        """Compiled code can call only Numba's own objects."""
        for function in _with_callees(self._function):
            for names, name in _globals_used(function):
                if callee := getattr(names[name], "py_func", None):
                    names[name] = compiled(callee, self._report)


class _Files(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: _Function) -> None:
        super().__init__(function)
        ingredients = [list(_ingredients(each)) for each in _with_callees(function)]
        digest = hashlib.sha256(repr([sorted(_FAST_MATH), _OPTIONS, ingredients]).encode())
        stamp = self._impl.locator.get_source_stamp(), digest.digest()
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)


def _with_callees(function: _Function) -> list[_Function]:
    found = [function]
    for caller in found:  # which grows meanwhile
        for names, name in _globals_used(caller):
            if (callee := getattr(names[name], "py_func", None)) and callee not in found:
                found.append(callee)
    return found


def _ingredients(function: _Function) -> Iterator[object]:
    """What Numba builds into a function's machine code: its bytecode, and the values of its globals."""
    yield function.__defaults__
    for code in _code_objects(function.__code__):
        yield code.co_code, code.co_names, [each for each in code.co_consts if not isinstance(each, CodeType)]
    for names, name in _globals_used(function):
        if (value := names[name]) is vectors:
            yield _digest_of_vector_instructions()
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, value.tobytes()
        elif isinstance(value, Number | np.generic | str | bytes | tuple):
            yield value
        else:  # a kernel is known by its name here, and a named tuple by its fields
            yield getattr(value, "__qualname__", None), getattr(value, "_fields", None)


@functools.cache
def _digest_of_vector_instructions() -> bytes:
    return hashlib.sha256(Path(__file__).with_name("vector_instructions.py").read_bytes()).digest()


def _globals_used(function: _Function) -> list[tuple[dict[str, Any], str]]:
    """Each global that it may name, with the table that holds it. That may be another module's."""
    used = [name for code in _code_objects(function.__code__) for name in code.co_names]
    modules = [vars(each) for each in map(function.__globals__.get, used) if isinstance(each, ModuleType)]
    return [(names, name) for names in (function.__globals__, *modules) for name in used if name in names]


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)
