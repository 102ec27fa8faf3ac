"""The settings of the interpreter, its loop and the allocator for a process that is a worker."""

import asyncio
import ctypes
import gc
import platform
import selectors
import sys
import time
from typing import Any

_M_ARENA_MAX = -8
_BUSY_SECONDS = 0.002


class _Selector(selectors.DefaultSelector):  # type: ignore[valid-type,misc]
    """asyncio looks at its sockets between any two steps, some twenty times for one tick.

    Each look hands the interpreter to a thread that computes, so a busy loop takes few.
    """

    _due = 0.0

    def select(self, timeout: float | None = None) -> Any:
        if timeout == 0 and time.monotonic() < self._due:
            return []
        events = super().select(timeout)
        self._due = time.monotonic() + _BUSY_SECONDS
        return events


def new_loop() -> asyncio.AbstractEventLoop:
    return asyncio.SelectorEventLoop(_Selector())


def tune_runtime() -> None:
    """Call it once, when the modules are loaded and before any thread starts."""
    # What is loaded by now stays for good, so the collector needn't look at it.
    gc.freeze()
    # A tick crosses between threads several times, and waits this long each time that one is busy.
    sys.setswitchinterval(0.001)
    # glibc gives each thread a heap of its own, so what the opening of a book frees would be of no
    # use to the thread that runs it. For a wide book that is a quarter of the worker's memory.
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
