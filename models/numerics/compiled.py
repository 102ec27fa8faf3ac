"""Compiling the kernels, and keeping them on disk between runs."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# No fast-math: with it, freshly compiled code and code from the cache differ in the last bit.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. The cache is beside the source, or failing that in the user's own."""
    return _cached(function, _OPTIONS)


def in_place(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array. It counts no references, so it compiles and runs sooner."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    compiled: Any = numba.njit(**options)(function)
    # If no folder is writable, compiling in every run is slow, but right.
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)
    return compiled


class _Cache(FunctionCache):
    """numba's own sets up the whole compiler to load a kernel, which needs only the allocator."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile into each kernel that calls it, which may then pass it other kernels."""
    return numba.njit(inline="always", **_OPTIONS)(function)


@cache
def cache_folder() -> Path | None:
    """Where the kernels of this package are kept, if anywhere."""
    try:
        return Path(str(numba.njit(cache=True)(kernel).stats.cache_path))
    except RuntimeError:
        return None


@cache
def give_notice() -> None:
    """Tell the user, once, why the first run pauses."""
    logging.getLogger("tailwatch").warning(
        "compiling the numerical code for this machine; later runs will start at once"
    )


class _Notice(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("models."):
            give_notice()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
