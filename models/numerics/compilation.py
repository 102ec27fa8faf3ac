"""Sharing out compilation between processes, since numba compiles on one thread at a time.

An exercise is a small job that calls some kernels. Each has a file in the cache, which a process
locks while it runs the exercise, and then marks as done. So any processes that share a cache,
such as workers that start together, share the work, and none is missed if one of them dies.
"""

import gc
import hashlib
import logging
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
from llvmlite import binding

from models.numerics.compiled import cache_folder, give_notice
from models.numerics.cores import usable_cores

Exercise = Callable[[], None]

_MOST_PROCESSES = 4  # each takes a second to start, and some 300 MB


class Compilation:
    """Starts other processes on the exercises that are still `waiting`.

    They run `module` as a program with those names, which it must pass to `assist`.
    """

    def __init__(self, module: str, exercises: Mapping[str, Exercise]) -> None:
        self.waiting = {name: each for name, each in exercises.items() if not _is_done(name)}
        self._others: list[subprocess.Popen[bytes]] = []
        if not self.waiting:
            return
        give_notice()
        shared = cache_folder() is not None and sys.platform != "win32"
        count = min(usable_cores(), len(self.waiting), _MOST_PROCESSES) if shared else 1
        command, none = [sys.executable, "-P", "-m", module, *self.waiting], subprocess.DEVNULL
        try:
            for _ in range(count - 1):
                self._others.append(subprocess.Popen(command, stdin=none, stdout=none, stderr=none))
        except OSError as error:
            logging.getLogger("tailwatch").warning("compiling on fewer cores: %s", error)

    def finish(self, advance: Callable[[int], None] = lambda done: None) -> None:
        """Take a share of the work, and wait for the rest. `advance` is told of exercises done."""
        try:
            for wait in False, True:
                for name, exercise in list(self.waiting.items()):
                    if _run(name, exercise, wait=wait):
                        del self.waiting[name]
                        advance(1)
        finally:
            for other in self._others:
                with other:
                    other.kill()


def assist(exercises: Mapping[str, Exercise]) -> None:
    """Run those that no other process has taken, in a process that does nothing else."""
    # At its usual pace the collector takes a tenth of the time, and frees little.
    gc.set_threshold(1_000_000)
    for name, exercise in exercises.items():
        _run(name, exercise, wait=False)


def _run(name: str, exercise: Exercise, *, wait: bool) -> bool:
    """Whether it is done, which without `wait` it isn't if another process has it."""
    try:
        file = _mark_of(name).open("a+b")
    except OSError:
        exercise()
        return True
    with file:
        if not _lock(file.fileno(), wait=wait):
            return False
        if not _is_done(name):
            exercise()
            file.truncate(0)
            file.write(_edition())
    return True


def _lock(file: int, *, wait: bool) -> bool:
    """Where there are no locks, work is at worst done twice."""
    with suppress(ImportError, OSError):
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            return False
    return True


def _is_done(name: str) -> bool:
    try:
        return _mark_of(name).read_bytes() == _edition()
    except OSError:
        return False


def _mark_of(name: str) -> Path:
    if (folder := cache_folder()) is None:
        raise FileNotFoundError("there is no cache")
    # Named like numba's indexes, so that it is deleted with them.
    return folder / f"exercise-{name}.{sys.implementation.cache_tag}.nbi"


@cache
def _edition() -> bytes:
    """It changes with anything that makes numba compile again."""
    processor = vars(numba.config)["CPU_NAME"] or binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(f"{numba.__version__} {processor}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest().encode()
