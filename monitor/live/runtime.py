"""The interpreter's and the allocator's settings for a process that is a worker."""

import ctypes
import gc
import platform
import sys

_M_ARENA_MAX = -8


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
