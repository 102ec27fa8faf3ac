"""Serving books that a replay drives, with no broker."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from monitor.engine.book import Book
from monitor.web.address import Address
from monitor.web.server import serving
from streams.telemetry import Telemetry


class ReplayHost:
    """The web server's Host. The replay runs on the event loop, between requests."""

    wall = False

    def __init__(self, books: Mapping[str, Book]) -> None:
        self.names = list(books)
        self.telemetry = Telemetry()
        self.registry = self.telemetry.registry
        self._books = books

    def books(self) -> Mapping[str, Book]:
        return self._books

    def stopped(self) -> Mapping[str, str]:
        return {}

    async def call(self, function: Callable[..., Any], *args: Any) -> Any:
        return function(*args)

    def unhealthy(self) -> list[str]:
        return []

    def unready(self) -> list[str]:
        return []

    async def serve(
        self, address: Address, steps: Iterator[None], done: Callable[[Address], None]
    ) -> None:
        """Take the replay's steps while serving, and then serve until SIGINT or SIGTERM."""
        task = asyncio.current_task()
        assert task is not None
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        async with serving(self, address) as bound:
            with contextlib.suppress(asyncio.CancelledError):
                for _ in steps:
                    await asyncio.sleep(0)
                done(bound)
                await asyncio.Event().wait()
