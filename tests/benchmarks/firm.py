"""A firm on the wall clock: books with a total, ticks, trades, scrapes, and a close."""

import asyncio
import contextlib
import re
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import numpy as np

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.engine.day.seeding import seed_at_once
from monitor.engine.measure.fitting import fit_now
from streams.book_stage import FROM_THE_START, book_checkpoints
from streams.checkpoints import Checkpoint
from streams.topics import ensure_topics
from tests.benchmarks.stream_desk import (
    children,
    cpu_seconds,
    memory_mib,
    row,
    settle,
    symbols,
    write_history,
)
from tests.kafka import Deployment
from tests.support import ROOT

SCRAPE_SECONDS, SECONDS_BEFORE, SECONDS_AFTER, GRACE_SECONDS = 5, 120, 120, 5
SIZES = (10, 1), (100, 2)
"""Books, and the workers for them."""

SETTINGS = 'refresh = "10s"\nmax_lag = "30s"\n'
_DEGRADED = re.compile(r'^tailwatch_degraded\{book="(\w+)"\} (\d)', re.MULTILINE)
_LAST_CLOSE = re.compile(r"^tailwatch_last_close_timestamp_seconds\S+ (\S+)", re.MULTILINE)


def write_firm(folder, kafka, books, close):
    """Books of 100 instruments and 10 portfolios, each with limits on its live VaR and its loss."""
    folder.mkdir()
    today = (close - timedelta(seconds=1)).date()
    write_history(
        folder / "history.csv", 100, 1001, [today - timedelta(n) for n in range(1001, 0, -1)]
    )
    rng, limits = (
        np.random.default_rng(4),
        '[{ measure = "var", max = 1e9 }, { measure = "loss", max = 1e9 }]',
    )
    sizes = rng.integers(1, 100, (10, 100)) * rng.choice([1, 1, -1], (10, 100))
    text = f"{kafka}[totals.firm]\nmembers = {[f'b{n}' for n in range(books)]}\nlimits = {limits}\n"
    text += SETTINGS
    for book in range(books):
        text += f'[books.b{book}]\ncalendar = "daily"\nclose = "{close:%H:%M:%S}"\n'
        text += f'grace = {GRACE_SECONDS}\nhistory = "history.csv"\n{SETTINGS}'
        for number, held in enumerate(sizes):
            positions = ", ".join(map("{} = {}".format, symbols(100), held))
            text += f"[books.b{book}.portfolios.p{number}]\n"
            text += f"positions = {{ {positions} }}\nlimits = {limits}\n"
    (folder / "desk.toml").write_text(text)
    return folder / "desk.toml"


async def open_books(desk, kafka):
    """Give each a checkpoint. They start alike, so one fit and one backtest serve them all."""
    layout, fits, seeds, saved = await ensure_topics(kafka), {}, [], {}

    def refitter(spec, window):
        fits[spec] = fits.get(spec) or fit_now(spec, window)
        return lambda: fits[spec]

    def seeder(work):
        seeds.append(seeds[0] if seeds else seed_at_once(work))
        return seeds[0]

    for name, setup in set_up(desk).books.items():
        parts = Book(setup, refitter=refitter, seeder=seeder).save()
        saved.setdefault(layout.book_partition(name), {})[name] = Checkpoint(FROM_THE_START, parts)
    for partition, checkpoints in saved.items():
        store = book_checkpoints(kafka, partition)
        await store.fence()
        await store.write(checkpoints)
        await store.close()


@contextlib.contextmanager
def feeding(deployment, tick_rate, trade_rate, books):
    kafka = deployment.settings
    words = [kafka.brokers[0], kafka.prefix, tick_rate, trade_rate, books]
    command = [sys.executable, "-m", "tests.benchmarks.steady_feed", *map(str, words)]
    with subprocess.Popen(command, cwd=ROOT) as feed:
        try:
            yield
            assert feed.poll() is None, "the feed has ended"
        finally:
            feed.kill()


class Scrape:
    """Of all workers at once. A book that none reports is not among the `good`."""

    def __init__(self, workers, close):
        self.at, pids = time.time(), [worker.process.pid for worker in workers]
        self.cpu = sum(map(cpu_seconds, pids))
        self.refit_cpu = sum(cpu_seconds(child) for pid in pids for child in children(pid))
        self.memory = sum(memory_mib(pid, "VmRSS") for pid in pids)
        with ThreadPoolExecutor() as pool:
            text = "".join(pool.map(lambda worker: worker.get("/metrics")[1], workers))
        self.took = time.time() - self.at
        self.good = sum(flag == "0" for _, flag in _DEGRADED.findall(text))
        self.closed = sum(float(at) >= close for at in _LAST_CLOSE.findall(text))


def scrapes(workers, close, until):
    while time.time() < until:
        yield (scrape := Scrape(workers, close))
        time.sleep(max(scrape.at + SCRAPE_SECONDS - time.time(), 0))


def run_firm(broker, folder, books, workers):
    """The scrapes from two minutes before the close to two after, and the close's time."""
    deployment, to_open = Deployment(broker.port), 45 + books
    close = datetime.now(UTC).replace(microsecond=0) + timedelta(seconds=to_open + SECONDS_BEFORE)
    kafka = deployment.toml.replace("session_timeout", "# session_timeout")
    desk, end = write_firm(folder / f"firm-{books}", kafka, books, close), close.timestamp()
    asyncio.run(open_books(desk, deployment.settings))
    try:
        running = [deployment.start(desk, clock="wall") for _ in range(workers)]
        for worker in running:
            # The total backtests itself on its history, and a first scrape scores every record.
            worker.ready().get("/metrics")
            settle(worker.process.pid)
        with feeding(deployment, 500 * books, books, books):
            list(scrapes(running, end, end - SECONDS_BEFORE))
            return list(scrapes(running, end, end + SECONDS_AFTER)), end
    finally:
        deployment.close()


def rows(broker, folder, note):
    for books, workers in SIZES:
        seen, close = run_firm(broker, folder, books, workers)
        before, size = [each for each in seen if each.at < close], f"{books} books"
        first, last = before[0], before[-1]
        closed = next((each.at for each in seen if each.closed > books), np.inf)
        note(
            f"{size}: cores in use before the close",
            ((last.cpu - first.cpu) / (last.at - first.at),),
        )
        note(f"{size}: CPU seconds of refits", (seen[-1].refit_cpu - first.refit_cpu,))
        note(
            f"{size}: MiB at the start, close and end", (first.memory, last.memory, seen[-1].memory)
        )
        took = [each.took for each in seen]
        note(f"{size}: seconds a scrape, median and most", (statistics.median(took), max(took)))
        note(f"{size}: seconds until all had closed", (closed - close - GRACE_SECONDS,))
        doubted = max((each.at for each in seen if each.good <= books), default=close)
        note(f"{size}: seconds after the close that any was last degraded", (doubted - close,))
        for when, some in (("before the close", before), ("throughout", seen)):
            good = sum(each.good for each in some) / len(some) / (books + 1)
            yield row(f"{size}: figures that were good, {when}", "all that were due", 1, [good])
        yield row(
            f"{size}: memory at the close", "two minutes before", 1, [last.memory / first.memory]
        )
