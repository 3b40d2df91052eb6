"""The one way in which kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from sala.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

U: Any = np.uint64
"""For indices: Numba tests a signed one for being negative, which keeps a loop from vectorising."""

# Sums may be reordered so that loops vectorise. NaN and infinity keep their meaning: bounds are
# infinite, and a NaN must reach the stopping test.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_REORDER = {"reassoc", "contract", "nsz"}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and keep the machine code on disk."""
    return _cached(function, _REORDER)


def sparse_kernel(function: Function) -> Function:
    """A kernel whose sums keep their order: they are so short that vectorising slows them."""
    return _cached(function, {"contract"})


def _cached(function: Function, liberties: set[str]) -> Function:
    compiled: Any = numba.njit(fastmath=liberties, **_OPTIONS)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        with suppress(RuntimeError):  # No folder for the cache can be written.
            compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """A part of kernels that is compiled into each of them, so that a call costs nothing.

    It may not allocate: it keeps no count of references, which would cost more than its loop.
    """
    options = {"forceinline": True, "_nrt": False, "fastmath": _REORDER, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


@contextmanager
def on_compile(notify: Callable[[str], None]) -> Iterator[None]:
    """Pass `notify` the name of each function that is compiled, and not loaded from disk."""

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            notify(started.data["dispatcher"].py_func.__qualname__)

        def on_end(self, ended: Any) -> None:
            """Only the start is of interest."""

    with event.install_listener("numba:compile", Listener()):
        yield
