"""Small desks for scenario tests: a made-up history that ends on round prices, and a replay."""

import json
from datetime import date, timedelta

import msgspec
import numpy as np

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.engine.events import plain
from monitor.engine.queries.status import book_status
from monitor.files.values.options import ReadOptions
from monitor.live.recordings import recordings
from monitor.live.replay import Replay

# The history ends on Friday 2024-03-01. These are the trading days that follow it.
LAST = date(2024, 3, 1)
MON, TUE, WED, THU, FRI = (f"2024-03-0{day}" for day in range(4, 9))


def weekdays(count, start, step=1):
    days, day = [], start
    while len(days) < count:
        if day.weekday() < 5:
            days.append(day)
        day += timedelta(step)
    return days


def history(last, days=300, end=LAST, seed=1):
    """Random walks of 1% a day, each scaled to end at its `last` price."""
    moves = np.random.default_rng(seed).standard_normal((days, len(last))) * 0.01
    paths = np.exp(np.cumsum(moves, axis=0))
    closes = paths / paths[-1] * list(last.values())
    rows = zip(weekdays(days, end, -1)[::-1], closes.tolist(), strict=True)
    lines = [",".join(["date", *last]), *(",".join(map(str, [day, *row])) for day, row in rows)]
    return "\n".join(lines) + "\n"


def write_desk(folder, last, positions, *, book="", portfolio="", top="", prices=None, **settings):
    """One book, `b`, that closes at 16:00 UTC, with one portfolio, `p`."""
    usual = {"close": "16:00", "history": "history.csv", "model": "normal", "window": 250}
    usual |= {"levels": [0.99], "stale_after": "1d"}
    keys = [f"{k} = {json.dumps(v)}" for k, v in (usual | settings).items() if v is not None]
    held = ", ".join(f"{json.dumps(symbol)} = {size}" for symbol, size in positions.items())
    folder.mkdir(exist_ok=True)
    (folder / "history.csv").write_text(prices or history(last))
    path = folder / "desk.toml"
    lines = [top, "[books.b]", *keys, book, "[books.b.portfolios.p]", f"positions = {{ {held} }}"]
    path.write_text("\n".join([*lines, portfolio, ""]))
    return path


def at(day, clock="16:00"):
    return f"{day}T{clock if clock.count(':') == 2 else clock + ':00'}Z"


def tick(symbol, day, clock, price):
    return {"symbol": symbol, "time": at(day, clock), "price": price}


def closes(day, **prices):
    return [tick(symbol, day, "16:00", price) for symbol, price in prices.items()]


def drifting(days, seed=5):
    """Each day's closes of A and B, from 100 and 50, from the Monday after the history."""
    moves = np.random.default_rng(seed).standard_normal((days, 2)) * 0.01
    paths = (np.exp(np.cumsum(moves, axis=0)) * [100, 50]).tolist()
    dates = weekdays(days, date.fromisoformat(MON))
    return [closes(day, A=a, B=b) for day, (a, b) in zip(dates, paths, strict=True)]


def flat(days):
    return [item for day in days for item in day]


def message(day, clock, /, **fields):
    return {"book": "b", "time": at(day, clock), **fields}


def trade(name, day, clock, symbol, quantity, price, **more):
    fields = {"symbol": symbol, "quantity": quantity, "price": price, "trade_id": name}
    return message(day, clock, **{"portfolio": "p", **fields, **more})


def write_lines(path, messages):
    lines = (item if isinstance(item, str) else json.dumps(item) for item in messages)
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


class Events(list):
    def of(self, kind, /, **wanted):
        """The data of the events of a type, or of the types that start so, with time and type."""
        found = [
            event["data"] | {"time": event["time"], "type": event["type"].rpartition(".")[2]}
            for event in self
            if event["type"].startswith(f"tailwatch.{kind}")
        ]
        return [data for data in found if wanted.items() <= data.items()]

    def one(self, kind, /, **wanted):
        (found,) = self.of(kind, **wanted)
        return found

    def official(self):
        """Forecasts and results by id; the same id must never come with other contents."""
        by_id = {}
        for event in self:
            assert by_id.setdefault(event["id"], event) == event
        kinds = ("tailwatch.forecast", "tailwatch.result")
        return {name: event for name, event in by_id.items() if event["type"] in kinds}


def as_json(answer):
    return json.loads(msgspec.json.encode(answer, enc_hook=plain))


def status_of(book):
    """As the API gives it."""
    return as_json(book_status(book))


class Run(Events):
    """A replay's events, with its rejections, archive and books."""

    def __init__(self, desk, files, *, close=True, books=None):
        super().__init__()
        self.setup = setup = set_up(desk)
        self.books = books or {name: Book(b, archiving=True) for name, b in setup.watched.items()}
        self.rejections, self.archive, self.outputs = [], {}, []
        self.replay = Replay(setup.routes, self.books, len(files))
        for book, output in self.replay.run(recordings(setup, files, ReadOptions(), close=close)):
            self.outputs.append((book, output))
            self.extend(map(json.loads, output.events))
            self.rejections += output.rejections
            self.archive |= dict(output.archive)

    @property
    def causes(self):
        return [rejection.cause for rejection in self.rejections]

    @property
    def status(self):
        return status_of(self.books["b"])

    @property
    def portfolio(self):
        return self.status["portfolios"]["p"]

    def risk(self, basis):
        return next(entry for entry in self.portfolio["risk"] if entry["basis"] == basis)


class _Restarting:
    """A book that is saved and opened again before each thing that it does."""

    def __init__(self, setup):
        self._setup, self._book = setup, Book(setup, archiving=True)

    def __getattr__(self, name):
        if name in ("apply", "proceed") and not self._book.undrained:
            self._book = Book(self._setup, self._book.save(), archiving=True)
        return getattr(self._book, name)


def replay(desk, messages, *, close=True):
    """Replay messages, and check that restarting at every step would have changed no event."""
    files = [write_lines(desk.parent / "messages.jsonl", messages)]
    run = Run(desk, files, close=close)
    restarting = {name: _Restarting(book) for name, book in set_up(desk).watched.items()}
    assert list(Run(desk, files, close=close, books=restarting)) == list(run)
    assert len({event["id"] for event in run}) == len(run)
    return run
