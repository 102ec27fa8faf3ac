"""A worker's CPU at 5,000 ticks a second, scraped as shipped, beside the first release's."""

import asyncio
import time

from streams import clients
from tests.benchmarks.stream_desk import (
    BEAT,
    OPEN,
    RATE,
    cpu_seconds,
    paced_ticks,
    row,
    settle,
    write_desk,
)
from tests.kafka import Deployment
from tests.soak.release import first_release

SECONDS, SCRAPE_SECONDS, RUNS = 30, 10, 3


async def _share_of_a_core(deployment, worker, run):
    settings, pid, scrapes = deployment.settings, worker.process.pid, []
    async with clients.running(clients.new_producer(settings)) as producer:
        async for beat in paced_ticks(producer, settings, SECONDS, OPEN + run * SECONDS):
            if beat == 0:
                began, before = time.monotonic(), cpu_seconds(pid)
            if beat % round(SCRAPE_SECONDS / BEAT) == 1:
                scrapes.append(asyncio.create_task(asyncio.to_thread(worker.get, "/metrics")))
        share = (cpu_seconds(pid) - before) / (time.monotonic() - began)
    assert {code for code, _ in await asyncio.gather(*scrapes)} == {200}
    due = (run + 1) * SECONDS * RATE
    worker.until(lambda: sum(worker.metrics().values("ticks_total")) == due)
    return share


def rows(broker, folder, note):
    release = first_release(folder)
    assert release, "this needs the repository's history"
    sides = {"now": {}, "first": {"PYTHONPATH": str(release)}}
    deployments = [Deployment(broker.port) for _ in sides]
    try:
        workers = []
        for (name, env), deployment in zip(sides.items(), deployments, strict=True):
            desk = write_desk(folder / f"steady-{name}", deployment.toml)
            workers.append(deployment.start(desk, env=env).ready())
            settle(workers[-1].process.pid)
        shares = [
            [
                asyncio.run(_share_of_a_core(*side, run))
                for side in zip(deployments, workers, strict=True)
            ]
            for run in range(RUNS)
        ]
    finally:
        for deployment in deployments:
            deployment.close()
    note("share of a core: now, the first release", sorted(shares)[RUNS // 2])
    ratios = [now / first for now, first in shares]
    yield row("CPU at 5,000 ticks a second", "the first release", "0.33 or less", ratios)
