"""One small desk and day, against which every file's amounts are worked out by hand.

It holds 100 A and 10 B. On Monday A goes from 100 to 102 and B from 50 to 49, for a P&L of 190.
"""

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.files.values.options import ReadOptions
from monitor.live.recordings import recordings
from monitor.live.replay import Replay
from tests.desks import MON, closes, status_of, write_desk, write_lines

PRICES, HELD = {"A": 100.0, "B": 50.0}, {"A": 100, "B": 10}
NOON = f"{MON}T12:00:00Z"


def desk_in(folder, **settings):
    return write_desk(folder, PRICES, HELD, **settings)


def saved(folder, content, name=None):
    """Text as a table, or a list of messages as JSON lines."""
    if isinstance(content, list):
        return write_lines(folder / (name or "file.jsonl"), content)
    (path := folder / (name or "file.csv")).write_text(content)
    return path


class Monday:
    """The open day, after Monday's prices and a file, which is given as `kind` if that is set."""

    def __init__(self, desk, content, kind=None, ticks=None):
        setup = set_up(desk)
        path = saved(desk.parent, content) if isinstance(content, str | list) else content
        prices = closes(MON, A=102, B=49) if ticks is None else ticks
        files = [saved(desk.parent, prices, "ticks.jsonl"), *[path] * (kind is None)]
        given = {kind: [path]} if kind else {}
        messages = recordings(setup, files, ReadOptions(), close=False, **given)
        books = {name: Book(book) for name, book in setup.books.items()}
        outputs = [output for _, output in Replay(setup.routes, books, 2).run(messages)]
        self.reasons = [each.reason for output in outputs for each in output.rejections]
        self.books = {name: status_of(book) for name, book in books.items()}
        self.portfolio = self.books["b"]["portfolios"]["p"]
        self.positions, self.actual = self.portfolio["positions"], self.portfolio["pnl"]["actual"]
        self.prices = {s: each["price"] for s, each in self.books["b"]["instruments"].items()}
