"""Numba, set up once for every per-sample loop."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Reordering sums lets LLVM use vector instructions. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compiles `function` on first use, to run without the GIL.

    The cache on disk notices changes to the function's own file alone, so a kernel calls only
    kernels of that file. After changing a constant that one imports, delete `__pycache__`.
    """
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder: compile at every start
        compiled = numba.njit(**options)(function)
    return cast(Callable[_P, _R], compiled)
