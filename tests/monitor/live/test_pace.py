"""How often a worker looks at its input."""

import asyncio
import json
import socket
import time
from types import SimpleNamespace
from unittest.mock import AsyncMock, call

import pytest

from monitor.desk.history import set_up
from monitor.live.runtime import new_loop
from streams import clients, conflate_stage
from streams.conflate_stage import ConflateStage
from streams.frames import decode_frame
from streams.settings import KafkaSettings
from streams.telemetry import Telemetry
from tests.desks import MON, tick, write_desk
from tests.kafka import run_apart


def test_a_loop_that_is_never_idle_still_hears_its_sockets():
    async def spin_until_heard(ours, theirs):
        heard = asyncio.ensure_future(asyncio.get_running_loop().sock_recv(ours, 9))
        await asyncio.sleep(0)
        theirs.send(b"tick")
        async with asyncio.timeout(60):
            while not heard.done():
                await asyncio.sleep(0)
        return heard.result()

    def run():
        with asyncio.Runner(loop_factory=new_loop) as runner:
            return runner.run(spin_until_heard(ours, theirs))

    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        assert run_apart(asyncio.to_thread(run)) == b"tick"


def test_a_longer_gather_makes_fewer_frames_and_loses_no_price(deployment, tmp_path):
    top = f'{deployment.toml}gather = "600ms"\n'
    worker = deployment.start(write_desk(tmp_path, {"A": 100.0}, {"A": 1}, top=top)).ready()
    kafka, prices = deployment.settings, [100 + n / 1000 for n in range(150)]

    async def trickle():
        async with clients.running(clients.new_producer(kafka)) as producer:
            for n, price in enumerate(prices):
                value = json.dumps(tick("A", MON, f"10:{n // 60:02}:{n % 60:02}", price))
                await producer.send_and_wait(kafka.topic("ticks"), value.encode(), b"A")
                await asyncio.sleep(0.02)

    began = time.monotonic()
    run_apart(trickle())
    gathers = (time.monotonic() - began) / 0.6
    worker.until(lambda: worker.status()["instruments"]["A"]["price"] == prices[-1])
    frames = [decode_frame(record.value) for record in deployment.records("frames")]
    priced = sum(any(part.prices for part in frame.parts) for frame in frames)
    # After a poll that finds nothing, the next is answered at once.
    assert 1 <= priced <= 2 * gathers + 4


@pytest.mark.parametrize(("end", "rests"), [(100, True), (101, False)])
def test_a_long_gather_takes_larger_polls_and_no_rest_while_more_is_waiting(
    tmp_path, monkeypatch, end, rests
):
    desk = SimpleNamespace(revision=1, routes=set_up(write_desk(tmp_path, {"A": 1.0}, {})).routes)
    stage = ConflateStage(KafkaSettings(gather=0.5), Telemetry(), desk, wall=True)
    fetcher, sleep = SimpleNamespace(), AsyncMock()
    stage.consumer = SimpleNamespace(_fetcher=fetcher, last_stable_offset=lambda _: end)
    claim = SimpleNamespace(ready=True, partition=None, position=100)
    monkeypatch.setattr(conflate_stage, "asyncio", SimpleNamespace(sleep=sleep))

    async def poll():
        await stage.process([])
        await stage.process([])
        await stage.rest([(claim, ["a record"])], 0.1)

    run_apart(poll())
    assert (stage.max_records, fetcher._max_partition_fetch_bytes) == (100_000, 5 * 2**20)
    assert sleep.await_args_list == [call(0.4)] * rests
    assert (fetcher._fetch_min_bytes > 1) == rests
