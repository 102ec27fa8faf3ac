"""What the web server needs of whatever runs the books, and its cache of their status."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from prometheus_client import CollectorRegistry

from monitor.engine.book import Book
from monitor.engine.status import Plain, book_status

log = logging.getLogger("tailwatch")

PATIENCE_SECONDS = 3.0
FIRST_PATIENCE_SECONDS = 8.0  # With no older status to give; Prometheus waits 10 by default.
OLDEST_SECONDS = 30.0


class Host(Protocol):
    """`names` are all the desk's books, and `wall` whether the wall clock closes their days."""

    names: list[str]
    wall: bool
    registry: CollectorRegistry

    def books(self) -> Mapping[str, Book]:
        """The books that are running here. Touch them only through `call`."""

    def stopped(self) -> Mapping[str, str]:
        """The books that belong here but can't run, and why."""

    async def call(self, function: Callable[..., Any], book: Book, *args: Any) -> Any:
        """Run a function on a book, or on a copy of it, that doesn't change meanwhile."""

    def unhealthy(self) -> list[str]: ...

    def unready(self) -> list[str]: ...


class _Taken(NamedTuple):
    book: int
    revision: int
    at: float
    cost: float
    status: Plain


class Statuses:
    """Readers must not crowd out ticks, so a status is kept for ten times what it cost to make.

    While the books are busy, readers get the last status, but never an old one.
    """

    def __init__(self, host: Host) -> None:
        self._host = host
        self._taken: dict[str, _Taken] = {}
        self._taking: dict[str, asyncio.Task[None]] = {}

    async def current(self, only: str | None = None) -> dict[str, Plain]:
        books = self._host.books()
        self._taken = {n: t for n, t in self._taken.items() if t.book == id(books.get(n))}
        wanted = {name: book for name, book in books.items() if only in (None, name)}
        for name, book in wanted.items():
            if name not in self._taking and self._is_due(name, book):
                self._taking[name] = asyncio.create_task(self._take(name, book))
        if waiting := [self._taking[name] for name in wanted if name in self._taking]:
            first = not wanted.keys() <= self._taken.keys()
            await asyncio.wait(
                waiting, timeout=FIRST_PATIENCE_SECONDS if first else PATIENCE_SECONDS
            )
        owned, now = self._host.books(), time.monotonic()
        return {
            name: taken.status
            for name, book in wanted.items()
            if name in owned
            and (taken := self._taken.get(name))
            and (taken.revision == book.revision or now - taken.at < OLDEST_SECONDS)
        }

    def _is_due(self, name: str, book: Book) -> bool:
        taken = self._taken.get(name)
        if taken is None:
            return True
        keep = min(10 * taken.cost, OLDEST_SECONDS / 3)
        return taken.revision != book.revision and time.monotonic() - taken.at > keep

    async def _take(self, name: str, book: Book) -> None:
        try:
            self._taken[name] = await self._host.call(_take, book, id(book))
        except Exception:
            self._taken.pop(name, None)
            log.exception("book %r can't be reported", name)
        finally:
            del self._taking[name]


def _take(book: Book, identity: int) -> _Taken:
    began = time.thread_time()
    status = book_status(book)
    return _Taken(identity, book.revision, time.monotonic(), time.thread_time() - began, status)
