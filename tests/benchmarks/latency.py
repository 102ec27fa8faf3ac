"""From a tick to its breach event, at 5,000 ticks a second, with all else that a worker does.

In each minute-long run three books close, one of which refits. Checkpoints are written, the worker
is scraped, and consoles are open.
"""

import asyncio
import json
import subprocess
import time

import aiohttp
import numpy as np
from aiokafka import TopicPartition

from streams import clients
from tests.benchmarks.stream_desk import (
    BEAT,
    OPEN,
    children,
    cpu_seconds,
    paced_ticks,
    row,
    settle,
    write_desk,
)
from tests.benchmarks.throughput import peer_command
from tests.desks import MON, TUE, tick
from tests.kafka import Deployment
from tests.support import ROOT

SECONDS, RUNS, CONSOLES = 60, 2, 3
OTHER_CLOSE, OWN_CLOSE = 20, 40
"""Seconds into the run."""

START = OPEN + 7 * 3600 - OWN_CLOSE
_POLLED = {"/api/desk": 2, "/api/books/b0/portfolios/p0": 2, "/api/recent": 5}

# The probe's price crosses this limit with each tick, so each opens or clears an incident.
_PROBE = """
[books.b0.portfolios.probe]
positions = { PROBE = 1 }
limits = [{ measure = "gross", max = 100, clear = 1 }]
[instruments]
PROBE = {}
"""
# A book that holds nothing and closes as the run begins, and whose fits take long.
_SLOW_TO_FIT = """
[books.slow]
close = "15:59:21"
grace = 0
history = "slow.csv"
refit = 1
model = "dcc:dist=t,asymmetric=true"
challengers = ["dcc:dist=t", "dcc:asymmetric=true"]
[books.slow.portfolios.empty]
"""


async def _keep_asking(session, url, pause):
    while True:
        async with session.get(url, raise_for_status=True) as answer:
            await answer.read()
        await asyncio.sleep(pause)


async def _delays(deployment, url=None):
    """Each probe's second of the run, and its seconds until the arrival of what it caused."""
    settings, sent, arrived = deployment.settings, {}, {}
    asked = [("/metrics", 5), *list(_POLLED.items()) * CONSOLES] if url else []

    async def listen(consumer):
        while True:
            for records in (await consumer.getmany(timeout_ms=200)).values():
                now = time.perf_counter()
                for message in (json.loads(record.value) for record in records):
                    arrived.setdefault(message.get("price") or message["data"].get("value"), now)

    producer = clients.new_producer(settings)
    consumer = clients.new_consumer(settings, fetch_max_wait_ms=100)
    async with (
        clients.running(producer),
        clients.running(consumer),
        aiohttp.ClientSession() as session,
    ):
        numbers = range(settings.partitions)
        consumer.assign([TopicPartition(settings.topic("events"), n) for n in numbers])
        await consumer.seek_to_end()
        tasks = [asyncio.create_task(_keep_asking(session, url + p, s)) for p, s in asked]
        tasks.append(asyncio.create_task(listen(consumer)))
        async for beat in paced_ticks(producer, settings, SECONDS, START):
            if beat % 5 == 0:
                price = 100 + (1 if beat % 10 else -1) * (1 + beat) / 1e6
                sent[price] = beat * BEAT, time.perf_counter()
                probe = {"symbol": "PROBE", "time": START + beat * BEAT, "price": price}
                await producer.send(
                    settings.topic("ticks"), json.dumps(probe).encode(), b"PROBE", 0
                )
            if beat % 100 == 1:
                mark = json.dumps({"watermark": START + beat * BEAT}).encode()
                await producer.send(settings.topic("positions"), mark, None, 0)
        await asyncio.sleep(1)
        for task in tasks:
            assert task.cancel(), task.exception()
    # A probe that shared a frame with a later one has no event: it waited for the next that has.
    delays, answer = [], np.inf
    for price, (second, at) in reversed(sent.items()):
        answer = arrived.get(price, answer)
        delays.append((second, answer - at))
    # The first is under the limit, and so causes nothing.
    return np.array(delays[:-1]).T


def _p99(deployment, note, name, url=None):
    seconds, delays = asyncio.run(_delays(deployment, url))
    note(f"latency in ms, {name}: median, p99", tuple(1000 * np.quantile(delays, [0.5, 0.99])))
    after = [delays[(at <= seconds) & (seconds < at + 3)].max() for at in (OTHER_CLOSE, OWN_CLOSE)]
    note("  the most in the 3 s after another book's close, and its own", 1000 * np.array(after))
    elsewhere = delays[(seconds < OWN_CLOSE) | (seconds >= OWN_CLOSE + 3)]
    note("  p99 without the 3 s after its own", (1000 * np.quantile(elsewhere, 0.99),))
    return np.quantile(delays, 0.99)


def _desk(folder, deployment):
    desk = write_desk(
        folder / "latency",
        deployment.toml,
        books=2,
        settings="grace = 0",
        limits=_SLOW_TO_FIT + _PROBE,
    )
    desk.write_text(
        desk.read_text().replace('[books.b1]\nclose = "16:00"', '[books.b1]\nclose = "15:59:40"')
    )
    history = (desk.parent / "history.csv").read_text()
    (desk.parent / "slow.csv").write_text(history.replace("S", "T"))
    return desk


def rows(broker, folder, note):
    excess = []
    for _ in range(RUNS):
        ours, relayed = Deployment(broker.port), Deployment(broker.port)
        relayed.layout()
        relay = subprocess.Popen(peer_command("relay", relayed), cwd=ROOT, stdout=subprocess.PIPE)
        try:
            assert relay.stdout.readline() and relay.stdout.readline()
            floor = _p99(relayed, note, "relay")
            relay.kill()
            worker = ours.start(_desk(folder, ours)).ready()
            names = worker.status("slow")["instruments"]
            ours.send("ticks", [tick(name, MON, "15:59:19", 100) for name in names])
            settle(worker.process.pid)
            excess.append(1000 * (_p99(ours, note, "worker", worker.url) - floor))
            assert {book["day"] for book in worker.own().values()} == {TUE}
            refitting = sum(map(cpu_seconds, children(worker.process.pid)))
            note("CPU seconds of refitting meanwhile", (refitting,))
            assert refitting > 1, "no refit was made"
        finally:
            relay.kill()
            relay.wait()
            ours.close()
    yield row(
        "tick to breach event, p99, in ms above", "a relay over the same hops", "20 or less", excess
    )
