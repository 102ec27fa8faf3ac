"""Threads for books' turns, arranged so that one book's slow turn holds up no other.

Ordinary turns follow each other on one thread, since threads that compute at once only contend for
the interpreter. When one takes long, it keeps that thread and the rest go on with another. Closes
are known to be slow, and come for many books at once, so they queue for threads of their own.
"""

import asyncio
import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

PATIENCE_SECONDS = 0.005
ORDINARY_THREADS, CLOSING_THREADS = 4, 2

Result = TypeVar("Result")


class Lanes(Generic[Result]):
    """Call it from the event loop. The work must not raise."""

    def __init__(self) -> None:
        self._ordinary = ThreadPoolExecutor(ORDINARY_THREADS, "books")
        self._closing = ThreadPoolExecutor(CLOSING_THREADS, "closes")
        self._queue: deque[Callable[[], Result]] = deque()
        self._finished: deque[Result] = deque()
        self._began: dict[int, float] = {}
        self._lane: asyncio.Future[None] | None = None
        self._lane_number, self._lane_moved = 0, 0.0

    def add(self, work: Callable[[], Result], *, closing: bool) -> None:
        if closing:
            self._closing.submit(self._do, work)
        else:
            self._queue.append(work)

    async def results(self) -> list[Result]:
        """Of the work that has finished, after a moment's wait for the ordinary kind."""
        if self._queue:
            lane = self._lane
            if lane is None or lane.done() or self._is_held_up():
                self._lane_number, self._lane_moved = self._lane_number + 1, 0.0
                loop = asyncio.get_running_loop()
                lane = self._lane = loop.run_in_executor(
                    self._ordinary, self._drive, self._lane_number
                )
            await asyncio.wait([lane], timeout=PATIENCE_SECONDS)
        return [self._finished.popleft() for _ in range(len(self._finished))]

    @property
    def longest(self) -> float:
        """For how many seconds the oldest of the work in progress has run."""
        return time.monotonic() - min(self._began.copy().values(), default=time.monotonic())

    def _is_held_up(self) -> bool:
        """A lane that has not begun is waiting for a thread, and so would another."""
        return 0 < self._lane_moved < time.monotonic() - PATIENCE_SECONDS

    def _drive(self, number: int) -> None:
        with contextlib.suppress(IndexError):
            while number == self._lane_number:
                work, self._lane_moved = self._queue.popleft(), time.monotonic()
                self._do(work)

    def _do(self, work: Callable[[], Result]) -> None:
        self._began[threading.get_ident()] = time.monotonic()
        self._finished.append(work())
        del self._began[threading.get_ident()]
