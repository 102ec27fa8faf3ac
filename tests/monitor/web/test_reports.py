"""Briefs that are taken from statuses, on a clock that the test winds."""

import asyncio
from types import SimpleNamespace

import pytest

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.engine.queries.brief import book_brief, in_brief
from monitor.engine.queries.status import book_status
from monitor.web import reports, statuses
from tests.desks import MON, TUE, as_json, closes, replay, tick, trade, write_desk

PRICES = {"A": 100.0, "B": 50.0}


@pytest.mark.parametrize("symbol", ["B", "UNKNOWN"])
def test_a_status_has_the_brief_that_its_book_gives(tmp_path, symbol):
    limits = 'limits = [{ measure = "var", max = 10 }, { measure = "loss", max = 20 }]'
    settings = {"levels": [0.95, 0.99], "challengers": ["ewma"], "portfolio": limits}
    messages = [
        *closes(MON, A=101, B=50),
        trade("t", TUE, "10:00", symbol, 5, 50),
        tick("A", TUE, "11:00", 97),
    ]
    run = replay(write_desk(tmp_path, PRICES, {"A": 10}, **settings), messages, close=False)
    brief = as_json(book_brief(run.books["b"]))
    assert as_json(in_brief(book_status(run.books["b"]))) == brief
    assert brief["degraded"] == (symbol == "UNKNOWN")
    assert all(brief["portfolios"]["p"][key] for key in ("incidents", "official_var", "zone"))


@pytest.mark.parametrize(
    ("cost", "later", "made"),
    [(0.01, 5, ["brief"]), (1, 5, ["status"]), (1, reports.SCRAPED_SECONDS + 1, ["brief"])],
)
def test_only_a_strained_worker_that_is_scraped_makes_statuses_for_briefs(
    tmp_path, monkeypatch, cost, later, made
):
    book = Book(set_up(write_desk(tmp_path, PRICES, {"A": 1})).books["b"], seeding=False)
    clock, calls = SimpleNamespace(now=0.0, used=0.0, time=lambda: 0.0), []
    clock.monotonic, clock.thread_time = lambda: clock.now, lambda: clock.used

    def counted(name, make):
        def counting(book):
            clock.used += cost
            calls.append(name)
            return make(book)

        return counting

    async def call(work, *arguments):
        return work(*arguments)

    async def scenario():
        await reader.statuses()
        clock.now, book.revision = later, book.revision + 1
        return await reader.briefs()

    for module in (reports, statuses):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(reports, "book_status", counted("status", book_status))
    monkeypatch.setattr(reports, "book_brief", counted("brief", book_brief))
    reader = reports.Reports(SimpleNamespace(books=lambda: {"b": book}, unwatched=dict, call=call))
    taken = asyncio.run(scenario())["b"]
    assert calls == ["status", *made]
    assert (taken.at, taken.revision) == (later, book.revision)
    assert as_json(taken.status) == as_json(book_brief(book))
