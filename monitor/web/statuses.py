"""A cache of the figures of the books that run here."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from monitor.engine.book import Book
from monitor.web.host import Host
from monitor.web.recency import Recency

log = logging.getLogger("tailwatch")

PATIENCE_SECONDS = 1.0
FIRST_PATIENCE_SECONDS = 8.0  # With no older status to give; Prometheus waits 10 by default.
OLDEST_SECONDS = 30.0
KEPT_FOR_COSTS = 10

Status = TypeVar("Status")


class Taken(NamedTuple, Generic[Status]):
    """`desk` is the revision of the desk that the book was under, or 0 if it was not yet whole."""

    book: int
    revision: int
    at: float
    cost: float
    status: Status
    recency: Recency
    desk: int


class Statuses(Generic[Status]):
    """Readers must not crowd out ticks, so a status is kept for ten times what all cost to make.

    While the books are busy, readers get the last status, but never an old one.
    """

    def __init__(self, host: Host, make: Callable[[Book], Status]) -> None:
        self._host, self._make = host, make
        self._taken: dict[str, Taken[Status]] = {}
        self._taking: dict[str, asyncio.Task[None]] = {}

    async def of(
        self, find: Callable[[], Mapping[str, Book]], only: str | None = None
    ) -> dict[str, Taken[Status]]:
        """Of the books that `find` gives, both before and after the wait for them."""
        books, known = find(), {**self._host.unwatched(), **self._host.books()}
        self._taken = {n: t for n, t in self._taken.items() if t.book == id(known.get(n))}
        wanted = {name: book for name, book in books.items() if only in (None, name)}
        round_cost = self._round_cost()
        for name, book in wanted.items():
            if name not in self._taking and self._is_due(name, book, round_cost):
                self._taking[name] = asyncio.create_task(self._take(name, book))
        if waiting := [self._taking[name] for name in wanted if name in self._taking]:
            first = not wanted.keys() <= self._taken.keys()
            await asyncio.wait(
                waiting, timeout=FIRST_PATIENCE_SECONDS if first else PATIENCE_SECONDS
            )
        owned, now = find(), time.monotonic()
        return {
            name: taken
            for name, book in wanted.items()
            if name in owned
            and (taken := self._taken.get(name))
            and (taken.revision == book.revision or now - taken.at < OLDEST_SECONDS)
        }

    def derived(
        self, others: Mapping[str, Taken[Any]], derive: Callable[[Any], Status]
    ) -> dict[str, Taken[Status]]:
        """From those of another cache, wherever they are newer than ours."""
        for name, other in others.items():
            own = self._taken.get(name)
            if own is None or own.book != other.book or own.at < other.at:
                self._taken[name] = other._replace(status=derive(other.status))
        return {name: self._taken[name] for name in others}

    @property
    def strained(self) -> bool:
        """Whether they cost so much that each is kept for as long as its book allows."""
        longest = max(map(_longest_kept, self._taken.values()), default=math.inf)
        return KEPT_FOR_COSTS * self._round_cost() > longest

    def _round_cost(self) -> float:
        return sum(taken.cost for taken in self._taken.values())

    def _is_due(self, name: str, book: Book, round_cost: float) -> bool:
        taken = self._taken.get(name)
        if taken is None:
            return True
        keep = max(min(KEPT_FOR_COSTS * round_cost, _longest_kept(taken)), taken.cost)
        return taken.revision != book.revision and time.monotonic() - taken.at > keep

    async def _take(self, name: str, book: Book) -> None:
        try:
            taken, last = await self._host.call(self._made, book, id(book)), self._taken.get(name)
            if not taken.recency.heard:
                # Frames from files carry no time of sending, so the reader's own has to do.
                heard = time.time()
                if last and last.recency.last_tick == taken.recency.last_tick:
                    heard = last.recency.heard
                taken = taken._replace(recency=taken.recency._replace(heard=heard))
            self._taken[name] = taken
        except Exception:
            self._taken.pop(name, None)
            log.exception("book %r can't be reported", name)
        finally:
            del self._taking[name]

    def _made(self, book: Book, identity: int) -> Taken[Status]:
        began = time.thread_time()
        status = self._make(book)
        cost, desk = time.thread_time() - began, 0 if book.state.ties.awaiting else book.desk
        return Taken(
            identity, book.revision, time.monotonic(), cost, status, Recency.of(book.state), desk
        )


def _longest_kept(taken: Taken[Any]) -> float:
    return min(taken.recency.reach.max_lag / 2 - taken.cost, OLDEST_SECONDS / 3)
