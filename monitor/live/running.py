"""The positions of a book that has run, from its checkpoint and the frames that follow it."""

import asyncio
from typing import NamedTuple

from aiokafka import TopicPartition

from monitor.desk.history import BookSetup
from monitor.engine.book import Book
from streams.book_stage import book_checkpoints
from streams.clients import reading
from streams.errors import Unreadable
from streams.frames import decode_frame
from streams.settings import KafkaSettings
from streams.topics import ensure_topics

Holdings = dict[str, dict[str, float]]
"""Quantities by portfolio and symbol."""


class Kept(NamedTuple):
    """What Kafka has of a book. `heard` is when a worker last wrote to its frames."""

    parts: dict[str, bytes] | None
    frames: list[bytes]
    heard: float | None

    def holdings(self, setup: BookSetup) -> Holdings:
        book = Book(setup, self.parts, seeding=False)
        for frame in (None, *self.frames):
            if frame is not None:
                book.apply(decode_frame(frame))
            while book.pending:
                book.proceed()
        return {
            name: held.current for name, held in book.state.portfolios.ledger.portfolios.items()
        }


class Difference(NamedTuple):
    book: str
    portfolio: str
    symbol: str
    live: float
    file: float


async def kept_books(kafka: KafkaSettings, books: list[str]) -> dict[str, Kept]:
    """Those of the books that have run. Raises MissingTopic if no worker has."""
    layout = await ensure_topics(kafka, create=False)
    found = await asyncio.gather(*(_kept(kafka, b, layout.book_partition(b)) for b in books))
    return {
        book: kept for book, kept in zip(books, found, strict=True) if kept.parts or kept.frames
    }


def differences(book: str, live: Holdings, stated: Holdings) -> list[Difference]:
    """Where the portfolios of `stated` differ, by more than the rounding of their sums."""
    found = (
        Difference(book, name, symbol, live.get(name, {}).get(symbol, 0.0), held.get(symbol, 0.0))
        for name, held in stated.items()
        for symbol in sorted({*held, *live.get(name, ())})
    )
    return [d for d in found if abs(d.live - d.file) > 1e-12 * max(abs(d.live), abs(d.file), 1e3)]


async def _kept(kafka: KafkaSettings, book: str, partition: int) -> Kept:
    store = book_checkpoints(kafka, partition)
    try:
        saved = (await store.read([book])).get(book)
    finally:
        await store.close()
    if isinstance(saved, Unreadable):
        raise saved
    frames, heard, covered = [], None, saved.offset if saved else 0
    async with reading(kafka, TopicPartition(kafka.topic("frames"), partition)) as reader:
        start = max(reader.start, min(covered, reader.end) - 1)
        async for record in reader.between(start, reader.end):
            heard = record.timestamp / 1000
            if record.key == book.encode() and record.offset >= covered:
                frames.append(record.value)
    return Kept(saved.parts if saved else None, frames, heard)
