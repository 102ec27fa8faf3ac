"""Threads for books' turns, arranged so that one book's slow turn holds up no other.

Ordinary turns follow each other on one thread, since threads that compute at once only contend for
the interpreter. When one takes long, it keeps that thread and the rest go on with another. Closes
are known to be slow, and come for many books at once, so they queue for threads of their own.
"""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Generic, TypeVar

LEAST_PATIENCE_SECONDS, PATIENCE_SECONDS_A_TURN = 0.005, 0.002
"""How long a turn may keep others waiting. Where many wait, they do for a while in any case."""

ORDINARY_THREADS, CLOSING_THREADS = 4, 2

Result = TypeVar("Result")


class Lanes(Generic[Result]):
    """Call it from the event loop. The work must not raise.

    Only a result that `is_pressing` wakes the loop; it is judged once `results` would give it.
    """

    def __init__(self, is_pressing: Callable[[Result], bool]) -> None:
        self._is_pressing = is_pressing
        self._closing = ThreadPoolExecutor(CLOSING_THREADS, "closes")
        self._queue = SimpleQueue[Callable[[], Result]]()
        self._finished: deque[Result] = deque()
        self._began: dict[threading.Thread, float] = {}
        self._threads: list[threading.Thread] = []
        self._timer: asyncio.TimerHandle | None = None
        self._pressed = asyncio.Event()

    def add(self, ordinary: list[Callable[[], Result]], closes: list[Callable[[], Result]]) -> None:
        self._loop = asyncio.get_running_loop()
        for work in closes:
            self._closing.submit(self._do, work)
        if not ordinary:
            return
        if not self._threads:
            self._open_lane()
        may_wait = len(ordinary) > 1 or not self._queue.empty() or self._threads[-1] in self._began
        for work in ordinary:
            self._queue.put(work)
        if may_wait and self._timer is None:
            self._keep_moving(max(PATIENCE_SECONDS_A_TURN * len(ordinary), LEAST_PATIENCE_SECONDS))

    async def pressed(self) -> None:
        await self._pressed.wait()

    def results(self) -> list[Result]:
        self._pressed.clear()
        return [self._finished.popleft() for _ in range(len(self._finished))]

    @property
    def longest(self) -> float:
        """For how many seconds the oldest of the work in progress has run."""
        return time.monotonic() - min(self._began.copy().values(), default=time.monotonic())

    def _keep_moving(self, patience: float) -> None:
        self._timer, now = None, time.monotonic()
        if self._queue.empty():
            return
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        held_up = now - self._began.get(self._threads[-1], now) > patience
        if held_up and len(self._threads) < ORDINARY_THREADS:
            self._open_lane()
        self._timer = self._loop.call_later(patience, self._keep_moving, patience)

    def _open_lane(self) -> None:
        self._threads.append(threading.Thread(target=self._drive, name="books", daemon=True))
        self._threads[-1].start()

    def _drive(self) -> None:
        while self._threads[-1] is threading.current_thread():
            self._do(self._queue.get())

    def _do(self, work: Callable[[], Result]) -> None:
        self._began[thread := threading.current_thread()] = time.monotonic()
        self._finished.append(result := work())
        del self._began[thread]
        if self._is_pressing(result) and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._pressed.set)
