"""Other people's producers and topics, on a real broker."""

import asyncio
import signal
import time
from datetime import UTC, datetime, timedelta

import pytest
from aiokafka import TopicPartition
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.consumer.fetcher import PartitionRecords
from pytest import approx

from streams import clients
from streams.audit import setting_faults
from streams.headway import Headway
from streams.topics import administering
from tests.desks import MON, TUE, closes, history, message, tick, trade, write_desk
from tests.kafka import eventually
from tests.producers import CODECS, Sender, delete_topic, make_topic

PRICES = {"A": 100.0, "B": 50.0}


def address(deployment):
    return deployment.settings.brokers[0]


def holds(worker, **positions):
    return worker.trusts(check=lambda status: status["portfolios"]["p"]["positions"] == positions)


def test_every_codec_is_read_and_a_new_name_gets_its_ticks(deployment, tmp_path):
    worker = deployment.start(write_desk(tmp_path, PRICES, {}, top=deployment.toml)).ready()
    topic = deployment.settings.topic
    for power, codec in enumerate(CODECS):
        sender = Sender(address(deployment), codec)
        sender.send(topic("ticks"), tick("A", MON, f"10:0{power}", 100 + power))
        sender.send(topic("positions"), trade(codec, MON, f"10:0{power}", "A", 10**power, 100))
    worker.trusts(check=lambda status: status["portfolios"]["p"]["pnl"]["actual"] == 11_111 * 4)
    sender.send(topic("ticks"), tick("NEW", MON, "11:00", 21))
    sender.send(topic("positions"), trade("new", MON, "10:30", "NEW", 5, 20))
    worker.until(lambda: worker.status()["portfolios"]["p"]["pnl"]["actual"] == 11_111 * 4 + 5)
    headers = {tuple(record.headers) for record in deployment.records("events")}
    assert headers == {(("content-type", b"application/cloudevents+json"),)}


def test_a_control_batch_that_compaction_has_emptied_is_read_past(deployment):
    topic, brokers = f"{deployment.settings.prefix}.compacted", address(deployment)
    quick = {"segment_ms": 100, "delete_retention_ms": 0, "min_cleanable_dirty_ratio": 0}
    make_topic(brokers, topic, 1, cleanup_policy="compact", **quick)
    sender, plain = Sender(brokers, transactional=topic), Sender(brokers)
    sender.send(topic, b"first", "key")
    # A producer that starts again aborts what it had begun. The marker of that is all that the
    # broker then has of it, so compaction keeps the batch, but not the record in it.
    Sender(brokers, transactional=topic)

    async def read():
        async with clients.reading(deployment.settings, TopicPartition(topic, 0)) as reader:
            return [record.value async for record in reader.between(reader.start, reader.end)]

    emptied, mended = [], PartitionRecords._contains_abort_marker

    def looking(self, batch):
        emptied.extend([batch.base_offset] * (not list(batch)))
        return False

    def is_emptied():
        plain.send(topic, b"last", "key")
        PartitionRecords._contains_abort_marker = looking
        try:
            asyncio.run(read())
        finally:
            PartitionRecords._contains_abort_marker = mended
        return emptied

    eventually(is_emptied)
    assert set(asyncio.run(read())) == {b"last"}


def test_a_partition_behind_an_open_transaction_holds_the_close(deployment, tmp_path):
    deployment.layout()
    topic, plain = deployment.settings.topic("ticks"), Sender(address(deployment))
    hanging = Sender(address(deployment), transactional=True)
    close = (datetime.now(UTC) + timedelta(seconds=10)).replace(microsecond=0)
    day = (close - timedelta(seconds=1)).date()
    prices = history(PRICES).replace("2024-03-01", str(day - timedelta(1)))
    settings = {"calendar": "daily", "close": f"{close:%H:%M:%S}", "grace": 1, "prices": prices}
    desk = write_desk(tmp_path, PRICES, {"A": 100}, top=deployment.toml, **settings)
    before = close.timestamp() - 60
    plain.send(topic, {"symbol": "A", "time": before, "price": 100.5})
    hanging.send(topic, {"symbol": "A", "time": before + 1, "price": 1})
    plain.send(topic, {"symbol": "A", "time": before + 2, "price": 92})
    worker = deployment.start(desk, clock="wall")
    worker.doubts("another producer's transaction")
    # The other partitions are well past the close.
    worker.until(
        lambda: (
            (worker.status().get("watermark") or "")
            > f"{close + timedelta(seconds=3):%Y-%m-%dT%H:%M:%S}"
        )
    )
    assert worker.status()["day"] == str(day) and worker.get("/healthz")[0] == 200
    assert worker.metrics().values("out_of_date") == [1]
    hanging.end(commit=False)
    events = worker.until(lambda: (found := deployment.events()).of("result") and found)
    assert events.one("result")["pnl"] == approx(-800) and events.of("breach.opened")
    worker.trusts()
    fast = {"time": time.time() + 90}
    plain.send(deployment.settings.topic("positions"), trade("t", MON, "10:00", "A", 1, 92) | fast)
    worker.doubts("rejected: trade t")
    plain.send(deployment.settings.topic("positions"), b"[1, 2", "other")
    (name,) = worker.until(
        lambda: [r["rejection"] for r in deployment.rejected() if r["cause"] == "malformed"]
    )
    worker.doubts(name)


def test_topics_that_are_made_again_lose_no_message_in_silence(deployment, tmp_path):
    worker = deployment.start(write_desk(tmp_path, PRICES, {}, top=deployment.toml)).ready()
    brokers, topic = address(deployment), deployment.settings.topic
    deployment.send("positions", [trade(n, MON, "09:00", "A", 1, 100) for n in range(9)])
    holds(worker, A=9)
    worker.process.send_signal(signal.SIGSTOP)
    for name, partitions in (("positions", 1), ("ticks", 2)):
        delete_topic(brokers, topic(name))
        make_topic(brokers, topic(name), partitions)
    deployment.send("positions", [trade(n, MON, "10:00", "A", 1, 100) for n in range(9, 29)])
    worker.process.send_signal(signal.SIGCONT)
    worker.until(lambda: worker.doubts("made again")["portfolios"]["p"]["positions"] == {"A": 29})
    deployment.send("positions", [message(MON, "11:00", portfolio="p", positions={"A": 29})])
    deployment.send("ticks", closes(MON, A=101, B=50))
    deployment.end_day(MON)
    worker.trusts(check=lambda status: status["day"] == TUE)
    assert deployment.events().one("result")["degraded"] and "Traceback" not in worker.log


def test_topics_that_someone_else_made_are_checked_and_the_desk_still_starts(deployment, tmp_path):
    brokers, prefix = address(deployment), deployment.settings.prefix
    make_topic(brokers, f"{prefix}.checkpoints", 12)
    make_topic(brokers, f"{prefix}.prices", 1)
    feed = f'[feed]\ntopic = "{prefix}.prcies"\n'
    worker = deployment.start(
        write_desk(tmp_path, PRICES, {"A": 1}, top=deployment.toml + feed)
    ).ready()
    worker.doubts("prcies has never had a message")
    assert worker.doubts("cleanup.policy=delete")["portfolios"]["p"]["degraded"]
    assert f"did you mean '{prefix}.prices'" in worker.log and "set it to compact" in worker.log
    Sender(brokers).send(f"{prefix}.prcies", tick("A", MON, "10:00", 100))

    async def compact():
        async with administering(deployment.settings) as admin:
            config = {"cleanup.policy": "compact"}
            await admin.alter_configs(
                [ConfigResource(ConfigResourceType.TOPIC, f"{prefix}.checkpoints", config)]
            )

    asyncio.run(compact())
    worker.trusts()


@pytest.mark.parametrize(
    ("topic", "config", "words"),
    [
        ("archive", {"cleanup.policy": "compact,delete", "retention.ms": "1000"}, "expire"),
        ("archive", {"cleanup.policy": "delete", "retention.ms": "-1"}, None),
        ("checkpoints", {"cleanup.policy": "compact", "retention.ms": "1000"}, None),
        ("positions", {"cleanup.policy": "compact"}, "trades are lost"),
        ("frames", {"cleanup.policy": "delete", "max.message.bytes": "100000"}, "100,000 bytes"),
    ],
)
def test_which_settings_are_faults(topic, config, words):
    assert [words in fault for fault in setting_faults(topic, config)] == [True] * bool(words)


def test_starting_over_again_and_again_is_not_progress():
    headway, partition = Headway(), TopicPartition("ticks", 0)
    headway.saved(partition, 5, done=True)
    assert headway.trouble(0) is None
    for _ in range(3):
        headway.failed([partition])
        headway.keep_only([partition])
        headway.saved(partition, 5, done=False)
    assert "ticks partition 0 has made no progress" in headway.trouble(0)
    headway.saved(partition, 6, done=False)
    assert headway.trouble(0) is None


def test_a_worker_that_keeps_starting_over_is_unhealthy(deployment, tmp_path):
    # The topic has no room for a rejection, so the stage can never get past one.
    make_topic(address(deployment), deployment.settings.topic("rejected"), 1, max_message_bytes=100)
    deployment.send("ticks", [b"not json"])
    worker = deployment.start(write_desk(tmp_path, PRICES, {"A": 1}, top=deployment.toml))
    worker.until(lambda: "has made no progress" in worker.get("/healthz")[1])
    worker.until(lambda: worker.metrics().values("stage_restarts_total", stage="conflate")[0] > 2)
    worker.doubts("raise max.message.bytes")
