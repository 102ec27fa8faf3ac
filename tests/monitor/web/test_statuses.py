"""How long a status is reused, on a clock that the test winds."""

import asyncio
from types import SimpleNamespace

import pytest

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.web import statuses
from tests.desks import write_desk

COST = 0.05


@pytest.mark.parametrize(("count", "kept"), [(1, 10 * COST), (4, 40 * COST), (20, 8 / 2 - COST)])
def test_the_more_books_the_longer_a_status_is_kept(tmp_path, monkeypatch, count, kept):
    setup = set_up(write_desk(tmp_path, {"A": 100.0}, {"A": 1})).books["b"]
    books = {str(n): Book(setup, seeding=False) for n in range(count)}
    clock = SimpleNamespace(now=0.0, used=0.0, time=lambda: 0.0)
    clock.monotonic, clock.thread_time = lambda: clock.now, lambda: clock.used
    monkeypatch.setattr(statuses, "time", clock)

    async def call(work, *arguments):
        return work(*arguments)

    def make(_):
        clock.used += COST
        return clock.now

    async def made_at(now):
        clock.now = now
        for book in books.values():
            book.revision += 1
        return {taken.status for taken in (await cache.of(lambda: books)).values()}

    host = SimpleNamespace(books=lambda: books, unwatched=dict, call=call)
    cache = statuses.Statuses(host, make)
    seen = [asyncio.run(made_at(now)) for now in (0.0, kept - 0.01, kept + 0.01)]
    assert seen == [{0.0}, {0.0}, {kept + 0.01}]
