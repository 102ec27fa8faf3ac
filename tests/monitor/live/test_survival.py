"""Fencing, damaged checkpoints, expired input, backups and an absent broker, on real Kafka."""

import asyncio
import json
import signal

import msgspec
import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.errors import KafkaError
from pytest import approx

from streams.book_stage import book_checkpoints
from streams.checkpoints import Checkpoint
from streams.errors import Unreadable
from streams.topics import administering
from tests.desks import (
    MON,
    THU,
    TUE,
    WED,
    closes,
    history,
    message,
    replay,
    trade,
    write_desk,
    write_lines,
)
from tests.kafka import SESSION_TIMEOUT, Broker, Deployment, eventually
from tests.support import tailwatch

PRICES = {"A": 100.0, "B": 50.0}
DAYS = [closes(MON, A=101, B=50), closes(TUE, A=99, B=51), closes(WED, A=98, B=52)]


def book(name):
    return (
        f'\n[books.{name}]\nclose = "16:00"\nhistory = "history.csv"\n'
        'model = "normal"\nwindow = 250\n'
        f"[books.{name}.portfolios.p]\npositions = {{ A = 1 }}\n"
    )


def feed(desk, messages):
    tailwatch("feed", desk, write_lines(desk.parent / "part.jsonl", messages), "--close")


def stored(deployment, name, value=None):
    """Read a book's checkpoint, or write one, as a new owner would."""

    async def act(store):
        try:
            await store.fence()
            found = (await store.read([name])).get(name)
            if value is not None:
                await store.write({name: value})
            return found
        finally:
            await store.close()

    async def owning(partition):
        return await act(book_checkpoints(deployment.settings, partition))

    return asyncio.run(owning(deployment.layout().book_partition(name)))


def expire(deployment, topic):
    async def delete(partitions):
        async with administering(deployment.settings) as admin:
            name = deployment.settings.topic(topic)
            await admin.delete_records(
                {TopicPartition(name, n): RecordsToDelete(-1) for n in range(partitions)}
            )

    asyncio.run(delete(deployment.layout().partitions[topic]))


def test_a_former_owner_cannot_write_and_what_it_had_begun_is_never_read(deployment):
    async def contend(partition):
        old, new = (book_checkpoints(deployment.settings, partition) for _ in range(2))
        try:
            await old.fence()
            await old.write({"b": Checkpoint(1, {"state": b"first"})})
            commit = old._producer.commit_transaction

            async def paused_before_the_commit():
                await new.fence()
                assert await new.read(["b"]) == {"b": Checkpoint(1, {"state": b"first"})}
                await new.write({"b": Checkpoint(3, {"state": b"successor"})})
                await commit()

            old._producer.commit_transaction = paused_before_the_commit
            with pytest.raises(KafkaError):
                await old.write({"b": Checkpoint(2, {"state": b"zombie"})})
        finally:
            await asyncio.gather(old.close(), new.close())

    asyncio.run(contend(deployment.layout().book_partition("b")))
    assert stored(deployment, "b") == Checkpoint(3, {"state": b"successor"})


def test_a_checkpoint_larger_than_a_message_is_chunked_and_unchanged_parts_are_not_rewritten(
    deployment,
):
    large = bytes(range(256)) * 20_000
    stored(deployment, "b", Checkpoint(1, {"large": large, "small": b"1"}))
    stored(deployment, "b", Checkpoint(2, {"large": large, "small": b"2"}))
    assert stored(deployment, "b") == Checkpoint(2, {"large": large, "small": b"2"})
    assert sum(len(record.value) for record in deployment.records("checkpoints")) < 1.01 * len(
        large
    )
    stored(deployment, "b", Checkpoint(3, {"small": b"3"}))
    kept = {record.key: record.value for record in deployment.records("checkpoints")}
    assert sum(value is not None for value in kept.values()) == 2


def test_a_damaged_or_newer_checkpoint_stops_only_its_book_and_is_left_alone(deployment, tmp_path):
    others = book("damaged") + book("newer")
    desk = write_desk(
        tmp_path, PRICES, {"A": 1}, top=deployment.toml + "book_partitions = 1", portfolio=others
    )
    feed(desk, DAYS[0])
    first = deployment.start(desk)
    first.reaches(TUE, "newer")
    assert first.stop() == 0
    saved = stored(deployment, "newer")
    newer = Checkpoint(
        saved.offset, saved.parts | {"head": msgspec.msgpack.encode({"version": 99})}
    )
    stored(deployment, "newer", newer)
    deployment.send("checkpoints", [b"\xc1 not a manifest"], 0, b"damaged")
    worker = deployment.start(desk)
    feed(desk, DAYS[1])
    worker.reaches(WED)
    assert "is corrupt" in worker.get("/api/books/damaged")[1]
    assert "from a newer release" in worker.get("/api/books/newer")[1]
    assert worker.get("/readyz")[0] == 503 and worker.get("/healthz")[0] == 200
    metrics = worker.metrics()
    assert metrics.values("book_stopped", book="newer") == [1] and not metrics.values(
        "var", book="newer"
    )
    assert worker.stop() == 0 and "Traceback" not in worker.log
    assert stored(deployment, "newer") == newer and isinstance(
        stored(deployment, "damaged"), Unreadable
    )


def test_input_that_expired_unread_is_reported(deployment, tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 1}, top=deployment.toml)
    feed(desk, DAYS[0])
    first = deployment.start(desk)
    first.reaches(TUE)
    first.stop()
    feed(desk, [trade("t", TUE, "10:00", "A", 5, 100), *DAYS[1]])
    for topic in ("ticks", "positions"):
        expire(deployment, topic)
    worker = deployment.start(desk)
    eventually(lambda: len(deployment.events().of("data.lost")) == 5, why=lambda: worker.log)
    worker.doubts("expired unread")
    assert "input is lost" in worker.log
    feed(desk, [message(WED, "09:00", portfolio="p", positions={"A": 6}), *DAYS[2]])
    worker.reaches(THU)
    worker.trusts()
    tailwatch("state", "export", desk, "b", tmp_path / "backup")
    feed(desk, closes(THU, A=97, B=52))
    worker.reaches("2024-03-08")
    worker.stop()
    expire(deployment, "frames")
    tailwatch("state", "import", desk, "b", tmp_path / "backup", "--force")
    worker = deployment.start(desk)
    worker.until(lambda: deployment.events().of("data.lost", source="frames"))
    worker.doubts("positions may be wrong")


def test_a_backup_carries_a_book_to_another_deployment(broker, deployment, tmp_path):
    settings = {"model": "dcc", "refit": 1}
    desk = write_desk(tmp_path, PRICES, {"A": 1}, top=deployment.toml, **settings)
    first = [trade("t", MON, "10:00", "B", 5, 49), *DAYS[0], *DAYS[1]]
    replayed = replay(desk, [*first, *DAYS[2]])
    feed(desk, first)
    worker = deployment.start(desk)
    worker.reaches(WED)
    backup = tmp_path / "backup"
    worker.until(lambda: WED in tailwatch("state", "export", desk, "b", backup, check=False).stderr)
    assert "stop the workers" in tailwatch("state", "import", desk, "b", backup, check=False).stderr
    worker.stop()
    assert "--force" in tailwatch("state", "import", desk, "b", backup, check=False).stderr
    elsewhere = Deployment(broker.port)
    try:
        desk = write_desk(tmp_path, PRICES, {"A": 1}, top=elsewhere.toml, **settings)
        tailwatch("state", "import", desk, "b", backup)
        feed(desk, [first[0], *DAYS[2]])
        elsewhere.start(desk).reaches(THU)
        events = elsewhere.events()
    finally:
        elsewhere.close()
    assert events.of("result") == replayed.of("result", day=WED)
    assert events.of("forecast") == replayed.of("forecast", day=THU)
    backup.write_bytes(backup.read_bytes()[:-1])
    done = tailwatch("state", "import", desk, "b", backup, check=False)
    assert done.returncode == 2 and "damaged or cut short" in done.stderr


def test_a_book_of_500_instruments_checkpoints_on_a_default_broker(deployment, tmp_path):
    prices = {f"S{number:03}": 100.0 for number in range(500)}
    desk = write_desk(
        tmp_path,
        prices,
        dict.fromkeys(prices, 1),
        top=deployment.toml,
        prices=history(prices, 601),
        model="ccc",
        window=600,
    )
    feed(desk, closes(MON, **dict.fromkeys(prices, 101)))
    first = deployment.start(desk)
    first.reaches(TUE)
    before = first.metrics().values("var")
    first.until(
        lambda: (
            TUE in tailwatch("state", "export", desk, "b", tmp_path / "backup", check=False).stderr
        )
    )
    assert (tmp_path / "backup").stat().st_size > 4_000_000
    first.stop(signal.SIGKILL)
    worker = deployment.start(desk).ready()
    assert worker.metrics().values("var") == before and "from its checkpoint" in worker.log
    assert deployment.events().of("result")[0]["pnl"] == approx(500)


def test_a_worker_waits_for_its_broker_and_never_looks_well_without_one(tmp_path):
    broker = Broker(tmp_path)
    deployment = Deployment(broker.port)
    desk = write_desk(tmp_path, PRICES, {"A": 1}, top=deployment.toml)
    try:
        worker = deployment.start(desk)
        worker.until(lambda: "waiting for Kafka" in worker.log)
        assert worker.get("/readyz")[0] == 503
        done = tailwatch("feed", desk, write_lines(tmp_path / "t.jsonl", DAYS[0]), check=False)
        assert done.returncode == 1 and "can't connect" in done.stderr
        broker.start()
        assert worker.ready().metrics().values("var")
        broker.stop()
        worker.until(lambda: worker.get("/healthz")[0] == 503)
        assert not worker.metrics().values("var")
        desk = json.loads(worker.get("/api/books")[1])
        assert not desk["books"] and desk["unwatched"]["b"]["portfolios"]["p"]["positions"] == {
            "A": 1
        }
        assert "no limit is being watched" in worker.get("/api/books/b")[1]
        assert worker.stop() == 0
    finally:
        deployment.close()
        broker.stop()


def test_a_setting_that_the_broker_refuses_ends_the_worker_with_its_name(deployment, tmp_path):
    kafka = deployment.toml.replace(f"timeout = {SESSION_TIMEOUT}", "timeout = 1")
    worker = deployment.start(write_desk(tmp_path, PRICES, {"A": 1}, top=kafka))
    assert worker.process.wait(120) == 2
    assert "error: kafka.session_timeout" in worker.log
