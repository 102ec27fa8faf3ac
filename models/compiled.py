"""Compiling the kernels, and keeping them on disk between runs."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# No fast-math: with it, freshly compiled code and code from the cache differ in the last bit.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use. The cache is beside the source, or failing that in the user's own."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # No folder is writable: compiling in every run is slow, but right.
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile into each kernel that calls it, which may then pass it other kernels."""
    return numba.njit(inline="always", **_OPTIONS)(function)


class _Notice(event.Listener):
    """Tells the user once why the first run pauses."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("models."):
            self.given = True
            logging.getLogger("tailwatch").warning(
                "compiling the numerical code for this machine; later runs will start at once"
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
