"""Serving books that a replay drives, with no broker."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from typing import Any

import msgspec

from monitor.desk.config import Desk
from monitor.engine.book import Book
from monitor.engine.queries.brief import book_brief
from monitor.engine.queries.diary import Diary
from monitor.web.address import Address
from monitor.web.board import points_of
from monitor.web.server import Routes, serving
from streams.frames import envelope
from streams.output import Output
from streams.telemetry import Telemetry


class ReplayHost:
    """The web server's Host. The replay runs on the event loop, between requests."""

    wall = standing_by = False

    def __init__(self, desk: Desk, books: Mapping[str, Book]) -> None:
        self.desk, self._diary = desk, Diary()
        self._archive: dict[str, dict[str, bytes]] = {}
        self._rejected: list[bytes] = []
        self.telemetry = Telemetry()
        self.registry = self.telemetry.registry
        self._books = books

    def keep(self, book: str | None, output: Output) -> None:
        """What a worker would leave in Kafka."""
        self._archive.setdefault(book or "", {}).update(output.archive)
        for name, data in output.diary:
            self._diary.take(book or "", name, data)
        for each in output.rejections:
            fields = {"cause": each.cause, "reason": each.reason, "message": each.message}
            self._rejected.append(msgspec.json.encode(fields | {"rejection": each.name}))

    def trace(self, day: date) -> None:
        """Add a point to the curves of each book that has had prices on this open day."""
        for book in self._books.values():
            today = book.state.market.today
            if today.day == day and today.last_tick == today.now:
                book.trace(day, today.now, points_of(book_brief(book), today.now))

    async def diary(self) -> Diary:
        return self._diary

    async def write_to(self, book: str, letter: bytes) -> None:
        self._books[book].apply(envelope(letter))
        self.keep(book, self._books[book].drain())

    async def archive(self, book: str, visit: Callable[[str, bytes], None]) -> None:
        for name, data in self._archive.get(book, {}).items():
            visit(name, data)

    async def rejected(self, count: int) -> list[bytes]:
        return self._rejected[-count:]

    def books(self) -> Mapping[str, Book]:
        return self._books

    def unwatched(self) -> Mapping[str, Book]:
        return {}

    def faults(self) -> list[str] | None:
        return None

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
        async with serving(Routes(self), address) as bound:
            with contextlib.suppress(asyncio.CancelledError):
                for _ in steps:
                    await asyncio.sleep(0)
                done(bound)
                await asyncio.Event().wait()
