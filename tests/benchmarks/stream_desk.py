"""The desks, ticks and process measurements that the stream benchmarks share."""

import asyncio
import os
import statistics
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from streams import clients
from streams.topics import ensure_topics
from tests.desks import LAST, MON, weekdays

OPEN = datetime.fromisoformat(f"{MON}T09:00:00Z").timestamp()
PARTITIONS, RATE, BEAT = 4, 5000, 0.01


def row(work, beside, target, ratios):
    return work, beside, target, statistics.median(ratios), min(ratios), max(ratios)


def symbols(count):
    return [f"S{number:03}" for number in range(count)]


def write_history(path, instruments, days, dates=None):
    """Closes that end at 100, with a common factor, clustered volatility and heavy tails."""
    rng = np.random.default_rng(3)
    shocks = 0.6 * rng.standard_t(6, (days, 1)) + 0.6 * rng.standard_t(6, (days, instruments))
    variance, moves = np.full(instruments, 1e-4), np.empty_like(shocks)
    for day, shock in enumerate(shocks):
        moves[day] = np.sqrt(variance) * shock
        variance = 3e-6 + 0.07 * moves[day] ** 2 + 0.89 * variance
    closes = 100 * np.exp(np.cumsum(moves, axis=0) - moves.sum(axis=0))
    rows = zip(dates or weekdays(days, LAST, -1)[::-1], closes.round(4).tolist(), strict=True)
    lines = [
        ",".join(["date", *symbols(instruments)]),
        *(",".join(map(str, [d, *r])) for d, r in rows),
    ]
    path.write_text("\n".join(lines) + "\n")


def write_desk(
    folder,
    kafka="",
    *,
    instruments=100,
    portfolios=10,
    books=1,
    window=1000,
    settings="",
    limits="",
):
    """Every portfolio holds every instrument, and has a limit on its live VaR and its loss."""
    folder.mkdir(exist_ok=True)
    write_history(folder / "history.csv", instruments, window + 1)
    rng, text = np.random.default_rng(4), kafka
    for book in range(books):
        text += f'\n[books.b{book}]\nclose = "16:00"\nhistory = "history.csv"\n'
        text += f"window = {window}\n{settings}\n"
        for number in range(portfolios):
            sizes = zip(
                symbols(instruments),
                rng.integers(1, 100, instruments) * rng.choice([1, 1, -1], instruments),
                strict=True,
            )
            text += (
                f"[books.b{book}.portfolios.p{number}]\n"
                f"positions = {{ {', '.join(f'{symbol} = {size}' for symbol, size in sizes)} }}\n"
                'limits = [{ measure = "var", max = 1e9 }, { measure = "loss", max = 1e9 }]\n'
            )
    (folder / "desk.toml").write_text(text + limits)
    return folder / "desk.toml"


def ticks(count, instruments=100, rate=RATE, start=OPEN):
    """Each one's instrument number and JSON. Prices wander by 1% a day, and times are RFC 3339."""
    rng, names = np.random.default_rng(5), symbols(instruments)
    prices = np.full(instruments, 100.0)
    step = 0.01 * (instruments / rate / 25_200) ** 0.5
    for first in range(0, count, instruments):
        prices *= 1 + step * rng.standard_normal(instruments)
        moment = np.datetime64(round((start + first / rate) * 1000), "ms")
        for number, price in enumerate(prices[: count - first].tolist()):
            yield (
                number,
                f'{{"symbol":"{names[number]}","time":"{moment}Z","price":{price:.4f}}}'.encode(),
            )


async def paced_ticks(producer, settings, seconds, start):
    """Send ticks at the usual rate, and yield the number of each beat once its ticks are sent."""
    stream, began = iter(list(ticks(RATE * seconds, start=start))), time.perf_counter()
    topic = settings.topic("ticks")
    for beat in range(round(seconds / BEAT)):
        await asyncio.sleep(began + beat * BEAT - time.perf_counter())
        for _ in range(round(RATE * BEAT)):
            number, value = next(stream)
            await producer.send(topic, value, b"S%03d" % number, number % PARTITIONS)
        yield beat


def load(settings, messages, before_release=lambda: None):
    """Write ticks in one transaction, so that to a reader they all appear at once."""

    async def write():
        await ensure_topics(settings)
        topic, options = (
            settings.topic("ticks"),
            {"transactional_id": settings.prefix, "transaction_timeout_ms": 600_000},
        )
        async with clients.running(clients.new_producer(settings, **options)) as producer:
            await producer.begin_transaction()
            batches = [producer.create_batch() for _ in range(PARTITIONS)]
            for number, value in messages:
                partition, key = number % PARTITIONS, b"S%03d" % number
                while batches[partition].append(key=key, value=value, timestamp=None) is None:
                    await producer.send_batch(batches[partition], topic, partition=partition)
                    batches[partition] = producer.create_batch()
            for partition, batch in enumerate(batches):
                await producer.send_batch(batch, topic, partition=partition)
            await producer.flush()
            before_release()
            await producer.commit_transaction()

    asyncio.run(write())


def cpu_seconds(pid):
    """A process's, all threads together."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mib(pid, kind="VmHWM"):
    """The peak so far, or with VmRSS the present."""
    line = next(
        x for x in Path(f"/proc/{pid}/status").read_text().splitlines() if x.startswith(kind)
    )
    return int(line.split()[1]) / 1024


def shared_mib(pid):
    """What a process and its children hold now, counting once the libraries that they share."""
    texts = (Path(f"/proc/{each}/smaps_rollup").read_text() for each in (pid, *children(pid)))
    fields = [dict(line.split()[:2] for line in text.splitlines()[1:]) for text in texts]
    own = sum(int(each["Anonymous:"]) for each in fields)
    return (own + max(int(each["Rss:"]) - int(each["Anonymous:"]) for each in fields)) / 1024


def children(pid):
    return [
        int(c) for p in Path(f"/proc/{pid}/task").glob("*/children") for c in p.read_text().split()
    ]


def settle(pid):
    """Wait until a worker is all but idle: a new book backtests itself on its history first."""
    while True:
        before = cpu_seconds(pid)
        time.sleep(2)
        if cpu_seconds(pid) - before < 0.6:
            return
