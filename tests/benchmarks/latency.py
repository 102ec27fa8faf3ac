"""From a tick to its breach event, at 5,000 ticks a second while a refit runs."""

import asyncio
import json
import subprocess
import time

import numpy as np
from aiokafka import TopicPartition

from streams import clients
from tests.benchmarks.stream_desk import OPEN, children, cpu_seconds, row, ticks, write_desk
from tests.benchmarks.throughput import peer_command
from tests.desks import MON, TUE, closes
from tests.kafka import Deployment
from tests.support import ROOT

RATE, SECONDS, RUNS = 5000, 17, 3
BEAT = 0.01
WARM_UP = 2
"""Seconds of ticks before the first probe, in which the close's checkpoint is written."""
DAY = 86_400

# The probe's price crosses this limit with each tick, so each opens or clears an incident.
_PROBE = """
[books.b0.portfolios.probe]
positions = { PROBE = 1 }
limits = [{ measure = "gross", max = 100, clear = 1 }]
[instruments]
PROBE = {}
"""
# A book that holds nothing and has no ticks that day, but whose fit outlasts the measurement.
_SLOW_TO_FIT = """
[books.slow]
close = "16:00"
history = "slow.csv"
refit = 1
model = "dcc:dist=t,asymmetric=true"
challengers = ["dcc:dist=t", "dcc:asymmetric=true"]
[books.slow.portfolios.empty]
"""


async def _delays(deployment, run):
    """Seconds from the sending of each probe until the arrival of what it caused."""
    settings, sent, delays = deployment.settings, {}, []
    topic, start = settings.topic("ticks"), OPEN + DAY + run * SECONDS

    async def listen(consumer):
        while True:
            for records in (await consumer.getmany(timeout_ms=200)).values():
                now = time.perf_counter()
                for message in (json.loads(record.value) for record in records):
                    price = message.get("price") or message["data"].get("value")
                    if price in sent:
                        delays.append(now - sent.pop(price))

    producer, consumer = (
        clients.new_producer(settings),
        clients.new_consumer(settings, fetch_max_wait_ms=100),
    )
    async with clients.running(producer), clients.running(consumer):
        partitions = [
            TopicPartition(settings.topic("events"), n) for n in range(settings.partitions)
        ]
        consumer.assign(partitions)
        for partition, offset in (await consumer.end_offsets(partitions)).items():
            consumer.seek(partition, offset)
        listening = asyncio.create_task(listen(consumer))
        stream, began = iter(list(ticks(RATE * SECONDS, start=start))), time.perf_counter()
        for beat in range(round(SECONDS / BEAT)):
            await asyncio.sleep(began + beat * BEAT - time.perf_counter())
            for _ in range(round(RATE * BEAT)):
                number, value = next(stream)
                await producer.send(topic, value, b"S%03d" % number, number % settings.partitions)
            if beat % 5 == 0 and beat * BEAT >= WARM_UP:
                price = 100 + (1 if beat % 10 else -1) * (1 + beat) / 1e6
                sent[price] = time.perf_counter()
                probe = {"symbol": "PROBE", "time": start + beat * BEAT, "price": price}
                await producer.send(topic, json.dumps(probe).encode(), b"PROBE", 0)
        await asyncio.sleep(1)
        listening.cancel()
    return delays, len(sent)


def _p99(deployment, run, note, name):
    delays, merged = asyncio.run(_delays(deployment, run))
    # A probe that shared a poll with the next one has no event; it counts as the worst delay.
    delays += [max(delays)] * max(merged - 1, 0)
    note(f"latency in ms, {name}: median, p99", tuple(1000 * np.quantile(delays, [0.5, 0.99])))
    return np.quantile(delays, 0.99)


def _keep_refitting(deployment, worker):
    """Close a day, which starts the slow book's refits."""
    names = [*worker.status("b0")["instruments"], *worker.status("slow")["instruments"]]
    deployment.send("ticks", closes(MON, **dict.fromkeys(names, 100)))
    deployment.end_day(MON)
    worker.reaches(TUE, "b0")
    worker.reaches(TUE, "slow")


def _refit_seconds(worker):
    return sum(map(cpu_seconds, children(worker.process.pid)))


def rows(broker, folder, note):
    def desk_on(deployment):
        desk = write_desk(folder / "latency", deployment.toml, limits=_SLOW_TO_FIT + _PROBE)
        history = (desk.parent / "history.csv").read_text()
        (desk.parent / "slow.csv").write_text(history.replace("S", "T"))
        return desk

    excess = []
    for run in range(RUNS):
        ours, relayed = Deployment(broker.port), Deployment(broker.port)
        relayed.layout()
        relay = subprocess.Popen(peer_command("relay", relayed), cwd=ROOT, stdout=subprocess.PIPE)
        try:
            assert relay.stdout.readline() and relay.stdout.readline()
            floor = _p99(relayed, 0, note, "relay")
            relay.kill()
            worker = ours.start(desk_on(ours)).ready()
            _keep_refitting(ours, worker)
            before = _refit_seconds(worker)
            excess.append(1000 * (_p99(ours, run, note, "worker") - floor))
            refitting = _refit_seconds(worker) - before
            note("CPU seconds of refitting meanwhile", (refitting,))
            assert refitting > SECONDS / 2, "the refit ended early: make it slower"
        finally:
            relay.kill()
            relay.wait()
            ours.close()
    yield row(
        "tick to breach event, p99, in ms above", "a relay over the same hops", "50 or less", excess
    )
