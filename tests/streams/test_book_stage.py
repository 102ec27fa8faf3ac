"""The book stage on a real broker, with books whose steps the test can hold up."""

import asyncio
import contextlib
import threading
from collections import Counter

import msgspec
import pytest
from aiokafka import TopicPartition

from streams import clients, stage
from streams.book_stage import BookStage, book_checkpoints
from streams.frames import encode_frames, envelope
from streams.output import Output
from streams.telemetry import Telemetry
from streams.topics import ensure_topics
from tests.kafka import run_apart


class Echo:
    """Announces each letter. `slow` waits for the gate, and so does each day after a `close`."""

    desk = 1

    def __init__(self, gate, saved):
        self.gate, self.events = gate, []
        self.heard, self.pending = msgspec.json.decode(saved["state"]) if saved else ([], 0)

    def apply(self, frame):
        word, _, days = frame.letter.decode().partition(" ")
        if word == "slow":
            assert self.gate.acquire(timeout=300)
        self.pending = int(days or 1) if word == "close" else 0
        self.heard.append(word)
        self.events.append(word.encode())

    def proceed(self):
        assert self.gate.acquire(timeout=300)
        self.pending -= 1

    def drain(self):
        events, self.events = self.events, []
        return Output(events)

    def save(self):
        return {"state": msgspec.json.encode([self.heard, self.pending])}


class Desk:
    """Both the desk and the opener of its books."""

    revision = 1

    def __init__(self, kafka, names):
        self.kafka, self.names = kafka, list(names)
        self.gate, self.opened = threading.Semaphore(0), Counter()

    async def catch_up(self):
        pass

    async def fetch(self, revision):
        pass

    def open(self, name, saved, revision):
        self.opened[name] += 1
        return Echo(self.gate, saved)

    @contextlib.asynccontextmanager
    async def worker(self):
        self.layout = await ensure_topics(self.kafka)
        books = BookStage(self.kafka, Telemetry(), self, self)
        running = asyncio.create_task(books.run(self.layout, books.process))
        try:
            yield books
            await books.release()
        finally:
            self.gate.release(1000)
            running.cancel()
            await asyncio.wait([running])

    async def write(self, *letters):
        async with clients.running(clients.new_producer(self.kafka)) as producer:
            for name, letter in letters:
                (value,), topic = (
                    encode_frames(envelope(letter.encode())),
                    self.kafka.topic("frames"),
                )
                await producer.send_and_wait(
                    topic, value, name.encode(), self.layout.book_partition(name)
                )

    async def announced(self, name):
        number = self.layout.book_partition(name, "events")
        partition = TopicPartition(self.kafka.topic("events"), number)
        async with clients.reading(self.kafka, partition) as reader:
            records = [record async for record in reader.between(reader.start, reader.end)]
        return [record.value.decode() for record in records if record.key == name.encode()]

    async def saved(self, name):
        store = book_checkpoints(self.kafka, self.layout.book_partition(name))
        found = (await store.read([name])).get(name)
        await store.close()
        return found and msgspec.json.decode(found.parts["state"])


async def until(look, expected):
    async with asyncio.timeout(180):
        while (await found if asyncio.iscoroutine(found := look()) else found) != expected:
            await asyncio.sleep(0.05)


@pytest.fixture(autouse=True)
def frequent_checkpoints(monkeypatch):
    monkeypatch.setattr(stage, "CHECKPOINT_SECONDS", 0.2)


def settings_of(deployment, partitions):
    return msgspec.structs.replace(deployment.settings, book_partitions=partitions)


def test_closes_and_slow_steps_hold_up_no_other_book_of_their_partition(deployment):
    desk = Desk(settings_of(deployment, 1), [*"abcdefg", "quick"])

    async def scenario():
        async with desk.worker() as books:
            held = [*((name, "close") for name in "abcde"), ("f", "slow"), ("g", "slow")]
            await desk.write(*held, ("a", "later"), ("f", "later"), ("quick", "breach"))
            await until(lambda: desk.announced("quick"), ["breach"])
            await until(lambda: desk.saved("quick"), [["breach"], 0])
            assert await books.read(books.owned()["quick"], lambda b: b, lambda b: b.heard)
            assert (await desk.announced("a"), await desk.announced("f")) == (["close"], [])
            # They have been fetched, but two "later" and two "slow" are not yet done.
            assert [claim.lag for claim in books.claims.values()] == [4]
            desk.gate.release(7)
            await until(lambda: desk.announced("a"), ["close", "later"])
            await until(lambda: desk.saved("f"), [["slow", "later"], 0])

    run_apart(scenario())


def test_closing_day_after_day_is_progress_and_standing_still_is_not(deployment, monkeypatch):
    desk = Desk(settings_of(deployment, 1), "a")

    async def close_a_day():
        desk.gate.release()
        await asyncio.sleep(0.3)

    async def scenario():
        async with desk.worker() as books:
            await desk.write(("a", "close 1000"), ("a", "later"))
            while await desk.saved("a") in (None, [[], 0]):
                await close_a_day()
            books._headway.failed(books.claims)
            while books._headway.trouble(0):
                await close_a_day()
            heard, days = await desk.saved("a")
            assert heard == ["close"] and 0 < days < 1000
            monkeypatch.setattr(BookStage, "patience", 0.5)
            await until(lambda: "at one step" in (books.trouble() or ""), True)

    run_apart(asyncio.wait_for(scenario(), 240))


def test_when_a_worker_joins_and_leaves_only_the_books_that_move_are_opened_again(deployment):
    desk = Desk(settings_of(deployment, 4), "abcdefgh")

    async def scenario():
        async with desk.worker() as first:
            await desk.write(*((name, "one") for name in desk.names))
            await until(lambda: [book.heard for book in first.owned().values()], [["one"]] * 8)
            async with desk.worker() as second:
                await until(
                    lambda: (bool(second.owned()), len(first.owned() | second.owned())), (True, 8)
                )
                moved = set(second.owned())
                await desk.write(*((name, "two") for name in desk.names))
                await until(lambda: {len(book.heard) for book in second.owned().values()}, {2})
            await until(lambda: [b.heard for b in first.owned().values()], [["one", "two"]] * 8)
            assert 3 <= len(moved) <= 5
            assert desk.opened == {name: 3 if name in moved else 1 for name in desk.names}

    run_apart(scenario())
