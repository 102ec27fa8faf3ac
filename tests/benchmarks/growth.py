"""How cost grows: each figure is at ten times the usual size, over that at the usual size."""

import json
import os
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import date
from itertools import islice

import numpy as np

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.engine.measure.view import View
from monitor.engine.queries.status import book_status
from streams.frames import Frame, Part
from streams.tick_source import TickSource
from tests.benchmarks.stream_desk import (
    OPEN,
    memory_mib,
    row,
    shared_mib,
    symbols,
    ticks,
    write_desk,
)
from tests.desks import MON, closes, weekdays
from tests.kafka import Deployment
from tests.support import TAILWATCH

RUNS, LARGE_CLOSES = 3, 25
POLL, POLLS = 5000, 200


class _Record:
    __slots__ = ("offset", "value")

    def __init__(self, offset, value):
        self.offset, self.value = offset, value


def _close(book, offset, rng):
    """Take a day's closing prices and close it."""
    market = book.state.market
    prices = market.prices.price * (1 + 0.01 * rng.standard_normal(len(market.valuer.symbols)))
    quotes = [
        (s, market.close, p, offset)
        for s, p in zip(market.valuer.symbols, prices.tolist(), strict=True)
    ]
    parts = [
        Part("ticks/0", offset + 1, market.close, market.close, quotes),
        Part("positions/0", 0, market.close, market.close),
    ]
    book.apply(Frame(1, 1, 1, parts))
    book.proceed()
    book.drain()


def _tick_costs(folder, age, **size):
    """CPU seconds of conflating a tick and of its share of the book's work, poll by poll."""
    # Refreshes come with time, not with ticks, and are measured apart.
    settings = 'refit = 100000\nrefresh = "5m"'
    setup = set_up(write_desk(folder, instruments=20, settings=settings, **size))
    book, rng = Book(setup.books["b0"], seeding=False), np.random.default_rng(1)
    for day in range(age):
        _close(book, day, rng)
    source, start = TickSource("ticks/0", setup.routes), book.state.market.close - 7 * 3600
    source.advance(start)
    book.state.market.prices.previous[:] = book.state.market.prices.price[:] = 100
    stream = enumerate(ticks(POLL * (1 + RUNS * POLLS), 20, 100_000, start), age)
    while poll := [_Record(offset, value) for offset, (_, value) in islice(stream, POLL)]:
        began = time.process_time()
        source.take(poll)
        frame = Frame(1, 1, 1, [source.collect()[0]["b0"]])
        middle = time.process_time()
        book.apply(frame)
        yield (middle - began) / POLL, (time.process_time() - middle) / POLL


def _tick_rows(folder, note):
    """The books take turns at each poll, so that all meet the same load."""
    larger = {
        "a window of 10,000": _tick_costs(folder, 30, window=10_000),
        "a book 300 days old": _tick_costs(folder, 300),
        "100 portfolios": _tick_costs(folder, 30, portfolios=100),
    }
    _, *polls = zip(_tick_costs(folder, 30), *larger.values(), strict=True)
    usual, *others = np.reshape(polls, (RUNS, POLLS, -1, 2)).mean(axis=1).swapaxes(0, 1)
    note(
        "microseconds a tick: conflating it, and its share of the book's work",
        tuple(1e6 * np.median(usual, axis=0)),
    )
    for name, costs in zip(larger, others, strict=True):
        ratios = costs.sum(axis=1) / usual.sum(axis=1)
        yield row(f"a tick's cost with {name}", "a tenth of that", "about 1", ratios)


def _close_cost(folder, instruments):
    book = Book(
        set_up(write_desk(folder, instruments=instruments)).books["b0"],
        seeding=False,
        archiving=True,
    )
    rng, costs = np.random.default_rng(1), []
    for day in range(RUNS + 1):
        began = time.process_time()
        _close(book, day, rng)
        costs.append(time.process_time() - began)
    return np.array(costs[1:])


def _replay_peak(folder, count):
    desk = write_desk(folder, instruments=10, portfolios=1, settings='model = "ewma"')
    with (folder / "ticks.jsonl").open("wb") as file:
        file.writelines(value + b"\n" for _, value in ticks(count, 10, 1000))
    return _peak([TAILWATCH, "replay", desk, folder / "ticks.jsonl"])


def _years_peak(folder, years):
    desk, rng = write_desk(folder, instruments=5, portfolios=2), np.random.default_rng(1)
    paths = 100 * np.exp(np.cumsum(0.01 * rng.standard_normal((261 * years, 5)), axis=0))
    days = zip(weekdays(len(paths), date.fromisoformat(MON)), paths.tolist(), strict=True)
    lines = (
        json.dumps(t)
        for day, row in days
        for t in closes(day, **dict(zip(symbols(5), row, strict=True)))
    )
    (folder / "ticks.jsonl").write_text("\n".join(lines))
    return _peak([TAILWATCH, "replay", desk, folder / "ticks.jsonl"])


def _peak(command):
    """A command's peak memory, from a small parent: a child starts with its parent's peak."""
    measure = (
        "import resource, subprocess, sys\n"
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)\n"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(subprocess.check_output([sys.executable, "-c", measure, *command]))


def _large_book(broker, folder, note):
    deployment = Deployment(broker.port)
    desk = write_desk(
        folder, deployment.toml, instruments=500, portfolios=100, settings="refit = 1"
    )
    try:
        began, worker = time.monotonic(), deployment.start(desk)
        worker.until(lambda: worker.get("/readyz")[0] == 200, 1800)
        note(
            "500 instruments, 100 portfolios: seconds to open, with the backtest on history",
            (time.monotonic() - began,),
        )
        *days, last = map(str, weekdays(LARGE_CLOSES + 1, date.fromisoformat(MON)))
        for number, day in enumerate(days):
            deployment.send("ticks", closes(day, **dict.fromkeys(symbols(500), 101 - number % 2)))
        deployment.end_day(days[-1])
        held = [shared_mib(worker.process.pid)]
        with ThreadPoolExecutor() as pool:
            closing = pool.submit(
                worker.until, lambda: worker.status("b0").get("day") == last, 1800
            )
            while wait([closing], 0.05).not_done:
                held.append(shared_mib(worker.process.pid))
            closing.result()
        note("the same: peak MiB of the worker alone", (memory_mib(worker.process.pid),))
    finally:
        deployment.close()
    work = "peak memory of a worker and its refit process: 500 instruments, 100 portfolios"
    yield row(work, "1 GiB", "under 1", [max(held) / 1024])
    costs = _costs_after_a_move(set_up(desk), _refresh)
    yield row("refreshing them all", "1 second", "under 1", costs)


def _costs_after_a_move(setup, work):
    """CPU seconds of some work on a book whose prices have all just moved."""
    book, costs = Book(setup.books["b0"], seeding=False), []
    market = book.state.market
    for run in range(RUNS):
        prices = dict.fromkeys(market.valuer.symbols, (OPEN + run, 101.0 + run))
        market.prices.update(prices, market.valuer.index)
        began = time.process_time()
        work(book)
        costs.append(time.process_time() - began)
    return costs


def _refresh(book):
    view = View.now(book.state.models)
    for quantities in book.state.portfolios.positions.current:
        view.risks("default", quantities, book.state.market.config.levels)


def _scrape(book):
    book_status(book.frozen())


def _usual_book(folder, note):
    """The costs from which a deployment is sized."""
    close, setup = np.median(_close_cost(folder, 100)), set_up(write_desk(folder))
    refresh, scrape = (np.median(_costs_after_a_move(setup, work)) for work in (_refresh, _scrape))
    rng = np.random.default_rng(1)
    tracemalloc.start()
    book = Book(setup.books["b0"], seeding=False)
    for day in range(LARGE_CLOSES):
        _close(book, day, rng)
    book.save()
    held = tracemalloc.get_traced_memory()[0] / 2**20
    tracemalloc.stop()
    what = "100 instruments, 10 portfolios: ms for a refresh, a scrape and a close; MiB"
    note(what, (1000 * refresh, 1000 * scrape, 1000 * close, held))


def _takeover(broker, folder, days):
    """Seconds from a successor's start until it is ready, after the book has run for `days`."""
    deployment = Deployment(broker.port)
    desk = write_desk(
        folder, deployment.toml, instruments=5, portfolios=2, settings='model = "ewma"'
    )
    dates = weekdays(days + 1, date.fromisoformat(MON))
    lines = (
        json.dumps(t)
        for day in dates[:-1]
        for t in closes(day, **dict.fromkeys(symbols(5), 100 + day.day / 10))
    )
    (folder / "ticks.jsonl").write_text("\n".join(lines))
    try:
        worker, times = deployment.start(desk), []
        subprocess.run(
            [TAILWATCH, "feed", desk, folder / "ticks.jsonl", "--close"],
            check=True,
            capture_output=True,
        )
        worker.reaches(str(dates[-1]), "b0")
        for _ in range(RUNS):
            worker.stop()
            began = time.monotonic()
            worker = deployment.start(desk).ready()
            times.append(time.monotonic() - began)
        return np.array(times)
    finally:
        deployment.close()


def rows(broker, folder, note):
    folder = folder / "growth"
    yield from _tick_rows(folder, note)
    small, large = _close_cost(folder, 50), _close_cost(folder, 500)
    note(
        "seconds for a close of 10 portfolios: 50 instruments, 500",
        (np.median(small), np.median(large)),
    )
    yield row("a close of 500 instruments", "one of 50", "100 or less", large / small)
    peaks = _replay_peak(folder, 10_000_000) / _replay_peak(folder, 1_000_000)
    os.remove(folder / "ticks.jsonl")
    yield row("peak memory replaying 10 million ticks", "1 million", "about 1", [peaks])
    yield row(
        "peak memory replaying 10 years",
        "5 years",
        "about 1",
        [_years_peak(folder, 10) / _years_peak(folder, 5)],
    )
    yield row(
        "takeover of a book 2,500 days old",
        "250 days old",
        "about 1",
        _takeover(broker, folder, 2500) / _takeover(broker, folder, 250),
    )
    _usual_book(folder, note)
    yield from _large_book(broker, folder, note)
