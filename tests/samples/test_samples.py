"""What earlier releases stored opens whole, and a worker carries on from it."""

import asyncio
import csv
import json
from hashlib import sha256

import msgspec
import pytest
from pytest import approx

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.live.backups import read_backup
from streams import clients
from streams.topics import ensure_topics
from tests.desks import MON, THU, TUE, WED, closes, status_of, tick, trade, write_lines
from tests.samples.make import SAMPLES, TOPICS, desk_on, figures
from tests.support import tailwatch

pytestmark = pytest.mark.parametrize(
    "sample", sorted(file.parent for file in SAMPLES.glob("*/topics")), ids=lambda path: path.name
)

# From the messages in make.py. B split in two on Tuesday, and A's close that day became 99.
PNL = {MON: 1 * (101 - 100), TUE: 120 * (99 - 101) - 80 * (25.5 - 25)}
WEDNESDAY_PNL = 120 * (98.5 - 99) - 60 * (26.5 - 25.5)
WEDNESDAY_ACTUAL = WEDNESDAY_PNL + 30 * (98.5 - 99)


def refill(deployment, sample, names=TOPICS):
    """Put each record back at its old offset, which a manifest may name. Tombstones fill gaps.

    Kafka chooses a topic's id, so the stored ids give way to the new, and digests follow.
    """
    swaps = {}

    def moved(value):
        new = value
        for before, after in swaps.items():
            new = new.replace(before, after)
        if new != value:
            swaps[sha256(value).digest()[:16]] = sha256(new).digest()[:16]
        return new

    async def write(settings, topics):
        logs = (await ensure_topics(settings)).logs
        for file in sample.glob("ids.json"):
            ids = json.loads(file.read_text())
            swaps.update({old.encode(): logs[topic].id.encode() for topic, old in ids.items()})
        async with clients.running(clients.new_producer(settings)) as producer:
            for topic, records in topics.items():
                name, ends = settings.topic(topic), {}
                for partition, offset, key, value in records:
                    for _ in range(ends.get(partition, 0), offset):
                        await producer.send(name, None, b"gap", partition)
                    sent = await producer.send_and_wait(
                        name, value and moved(value), key, partition
                    )
                    assert sent.offset == offset
                    ends[partition] = offset + 1

    topics = msgspec.msgpack.decode((sample / "topics").read_bytes())
    asyncio.run(write(deployment.settings, {name: topics.get(name, []) for name in names}))


def finish_wednesday(deployment, desk):
    """Send a stored trade again and the day's last prices, and check the day's results."""
    rest = [trade("t2", WED, "10:00", "A", 30, 99), tick("A", WED, "11:01:02", 98)]
    rest += closes(WED, A=98.5, B=26.5)
    tailwatch("feed", desk, write_lines(desk.parent / "rest.jsonl", rest), "--close")
    worker = deployment.start(desk)
    worker.reaches(THU)
    portfolio = worker.status()["portfolios"]["p"]
    assert portfolio["positions"] == {"A": 150, "B": -60}
    (incident,) = portfolio["incidents"]
    assert (incident["incident"], incident["by"]) == (f"p/gross/{WED}/1", "risk")
    worker.until(lambda: len(deployment.events().of("result", day=WED)) == 2)
    results = {found["model"]: found for found in deployment.events().of("result", day=WED)}
    for result in results.values():
        assert (result["pnl"], result["actual_pnl"]) == approx((WEDNESDAY_PNL, WEDNESDAY_ACTUAL))
    assert not deployment.events().of("data.lost")
    return worker, {model: result["var"] for model, result in results.items()}


def published(sample):
    return json.loads((sample / "var.json").read_text())


def check_archive(sample, desk, *where):
    rows = csv.DictReader(tailwatch("export", desk, *where).stdout.splitlines())
    assert {row["date"]: float(row["pnl"]) for row in rows if row["date"] < WED} == approx(PNL)
    explained = json.loads(tailwatch("explain", desk, "--day", WED, "--format=json", *where).stdout)
    assert {row["model"]: row["var"] for row in explained["forecasts"]} == published(sample)
    for row in explained["forecasts"]:
        # Simulated figures may move within their error when scipy's scrambling changes.
        assert row["recomputed_var"] == approx(row["var"], rel=0.015)


def test_a_worker_carries_on_from_the_topics(sample, deployment, tmp_path):
    desk = desk_on(deployment, sample, tmp_path, own_prefix=True)
    refill(deployment, sample)
    worker, var = finish_wednesday(deployment, desk)
    assert var == published(sample) and "from its checkpoint" in worker.log
    assert [json.loads(found["message"])["price"] for found in deployment.rejected()] == [60]
    check_archive(sample, desk)


def test_a_book_without_a_checkpoint_reads_the_frames(sample, deployment, tmp_path):
    desk = desk_on(deployment, sample, tmp_path, own_prefix=False)
    refill(deployment, sample, ["frames", "source-checkpoints"])
    worker, _ = finish_wednesday(deployment, desk)
    assert "from its history" in worker.log


def test_a_backup_opens(sample):
    parts = read_backup(sample / "backup").checkpoint.parts
    portfolio = status_of(Book(set_up(sample / "desk.toml").books["b"], parts))["portfolios"]["p"]
    assert portfolio["positions"] == {"A": 150, "B": -60}
    assert portfolio["pnl"]["hypothetical"] == approx(120 * (98 - 99) - 60 * (26 - 25.5))
    official = {r["model"]: r["var"] for r in portfolio["risk"] if r["basis"] == "official"}
    assert official == published(sample)


def test_a_firms_states_open(sample):
    assert (sample / "firm").is_dir() == (sample.name != "v1")
    for folder in sample.glob("firm"):
        setups, states = set_up(folder / "desk.toml").watched, (folder / "states").read_bytes()
        books = {n: Book(setups[n], parts) for n, parts in msgspec.msgpack.decode(states).items()}
        for name, expected in json.loads((folder / "figures.json").read_text()).items():
            assert figures(books)[name] == approx(expected)


def test_an_archive_file_is_read(sample):
    check_archive(sample, sample / "desk.toml", "--archive", sample / "archive")
