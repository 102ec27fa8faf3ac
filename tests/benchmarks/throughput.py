"""Ticks per CPU second through whole workers on real Kafka, and what overload does to one."""

import statistics
import subprocess
import sys
import time

from tests.benchmarks.stream_desk import (
    OPEN,
    RATE,
    cpu_seconds,
    load,
    memory_mib,
    row,
    settle,
    ticks,
    write_desk,
)
from tests.kafka import Deployment, eventually
from tests.support import ROOT

TICKS, RUNS = 2_000_000, 3
MANY_BOOKS = 100


def peer_command(name, deployment, count=0):
    settings = deployment.settings
    return [
        sys.executable,
        "-m",
        "tests.benchmarks.stream_peers",
        name,
        settings.brokers[0],
        settings.prefix,
        str(count),
    ]


def peer_rate(name, deployment, count):
    done = subprocess.run(
        peer_command(name, deployment, count),
        cwd=ROOT,
        capture_output=True,
        check=True,
        timeout=300,
    )
    return float(done.stdout.split()[-1])


def drain(deployment, workers, count, run):
    """Release a backlog at once. Returns each worker's CPU seconds, and lag and memory seen."""
    pids, before, seen = [worker.process.pid for worker in workers], [], []
    messages = ticks(count, start=OPEN + run * TICKS / RATE)
    base = sum(sum(worker.metrics().values("ticks_total")) for worker in workers)
    load(deployment.settings, messages, lambda: before.extend(map(cpu_seconds, pids)))
    while True:
        time.sleep(1)
        spent = [cpu_seconds(pid) - start for pid, start in zip(pids, before, strict=True)]
        metrics = [worker.metrics() for worker in workers]
        lag = sum(sum(found.values("consumer_lag")) for found in metrics)
        seen.append((lag, memory_mib(pids[0], "VmRSS")))
        if sum(sum(found.values("ticks_total")) for found in metrics) >= base + count and lag < 100:
            return spent, seen


def rows(broker, folder, note):
    deployment = Deployment(broker.port)
    try:
        worker = deployment.start(write_desk(folder / "one", deployment.toml)).ready()
        settle(worker.process.pid)
        rates = []
        for run in range(RUNS):
            (spent,), seen = drain(deployment, [worker], TICKS, run)
            rates.append(
                (
                    TICKS / spent,
                    peer_rate("faust", deployment, 30_000),
                    peer_rate("bare", deployment, TICKS),
                )
            )
            if not run:
                usual = max(memory for _, memory in seen)
        note("ticks per CPU second: worker, plain Faust, bare aiokafka", sorted(rates)[RUNS // 2])
        work = "ticks per CPU second, whole worker"
        yield row(
            work,
            "a plain Faust agent that only counts",
            50,
            [ours / faust for ours, faust, _ in rates],
        )
        yield row(work, "bare aiokafka with msgspec", 1, [ours / bare for ours, _, bare in rates])
        # A backlog that arrives in an instant is any multiple of the rate that a worker can take.
        _, seen = drain(deployment, [worker], 4 * TICKS, RUNS)
        note(
            "overload: the most lag shown, of ticks sent", (max(lag for lag, _ in seen), 4 * TICKS)
        )
        yield row(
            "peak memory under 8 million ticks of backlog",
            "under 2 million",
            "about 1",
            [max(m for _, m in seen) / usual],
        )
    finally:
        deployment.close()
    yield _two_workers(broker, folder)
    _frame_cost(broker, folder, note, 1 / statistics.median(rate for rate, _, _ in rates))


def _two_workers(broker, folder):
    deployment = Deployment(broker.port)
    try:
        desk = write_desk(folder / "two", deployment.toml, books=2)
        workers = [deployment.start(desk).ready()]
        (alone,), _ = drain(deployment, workers, TICKS, 0)
        workers.append(deployment.start(desk).ready())
        eventually(lambda: all(len(worker.metrics().values("degraded")) == 1 for worker in workers))
        shared, _ = drain(deployment, workers, TICKS, 1)
        return row(
            "CPU of each of two workers",
            "one worker alone",
            "about 0.5",
            [spent / alone for spent in shared],
        )
    finally:
        deployment.close()


def _frame_cost(broker, folder, note, tick_seconds):
    """What many books that all read every tick cost beyond the ticks, through both stages."""
    deployment = Deployment(broker.port)
    size = {"books": MANY_BOOKS, "portfolios": 1, "window": 100, "settings": 'model = "ewma"'}
    try:
        worker = deployment.start(write_desk(folder / "many", deployment.toml, **size)).ready()
        before = len(deployment.records("frames"))
        (spent,), _ = drain(deployment, [worker], TICKS, 0)
        frames = len(deployment.records("frames")) - before
        note("microseconds a frame of 100 prices", (1e6 * (spent - TICKS * tick_seconds) / frames,))
    finally:
        deployment.close()
