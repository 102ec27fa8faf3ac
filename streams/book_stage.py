"""The second stage: frames in; events, archive entries and checkpoints out."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, Protocol, TypeVar

from aiokafka import ConsumerRecord, TopicPartition

from streams.archive import archive_messages
from streams.assignor import weighted_assignor
from streams.checkpoints import Checkpoint, Checkpoints
from streams.clients import delivered
from streams.errors import StreamError, TooNew, Unreadable
from streams.frames import Frame, decode_frame
from streams.output import Output
from streams.settings import KafkaSettings
from streams.stage import Batch, Claim, Stage
from streams.telemetry import Telemetry
from streams.topics import Layout

log = logging.getLogger("tailwatch")

SLICE_SECONDS = 0.2
FROM_THE_START = -1
"""The offset of a checkpoint that was brought from another log."""

T = TypeVar("T")


class Book(Protocol):
    """What the stage needs of a book. Given the same frames, it must give the same output."""

    @property
    def pending(self) -> bool: ...

    @property
    def undrained(self) -> bool: ...

    def apply(self, frame: Frame) -> None: ...

    def proceed(self) -> None: ...

    def lose(self, reason: str) -> None: ...

    def drain(self) -> Output: ...

    def save(self) -> dict[str, bytes]: ...


AnyBook = TypeVar("AnyBook", bound=Book)


def book_checkpoints(settings: KafkaSettings, partition: int) -> Checkpoints:
    kept_in = TopicPartition(settings.topic("checkpoints"), partition)
    return Checkpoints(settings, kept_in, f"frames/{partition}")


class BookClaim(Claim, Generic[AnyBook]):
    """`covered` has each book's first unapplied offset, and `stopped` why a book has failed."""

    def __init__(self, partition: TopicPartition, store: Checkpoints, names: list[str]) -> None:
        super().__init__(partition, store)
        self.names = names
        self.books: dict[str, AnyBook] = {}
        self.covered: dict[str, int] = {}
        self.stopped: dict[str, str] = {}
        self.backlog: deque[ConsumerRecord] = deque()
        self.unpublished: set[str] = set()
        self.paused = False

    @property
    def busy(self) -> bool:
        return bool(self.backlog or self.unpublished)

    def stop_book(self, name: str, error: Exception) -> None:
        """One book's failure leaves the others running, and its own checkpoint untouched."""
        expected = isinstance(error, StreamError | ValueError)
        self.books.pop(name, None)
        self.unpublished.discard(name)
        self.stopped[name] = str(error) if expected else f"an internal error: {error!r}"
        log.error(
            "book %r is stopped: %s", name, self.stopped[name], exc_info=None if expected else error
        )


class BookStage(Stage[BookClaim[AnyBook]]):
    """Books compute on one thread of their own, so heartbeats and HTTP go on meanwhile."""

    name = "books"
    max_records = 500

    def __init__(
        self,
        settings: KafkaSettings,
        telemetry: Telemetry,
        names: Collection[str],
        open_book: Callable[[str, Mapping[str, bytes] | None], AnyBook],
    ) -> None:
        super().__init__(settings, telemetry, [settings.topic("frames")])
        self._names, self._open_book = sorted(names), open_book
        self._thread = ThreadPoolExecutor(1, "books")
        self._opener = ThreadPoolExecutor(1, "opening")

    def owned(self) -> dict[str, AnyBook]:
        """The books to report. Touch them only through `call`."""
        claims = self.claims.values() if self.in_group else ()
        return {name: book for c in claims if c.ready for name, book in list(c.books.items())}

    def stopped(self) -> dict[str, str]:
        return {name: why for c in self.claims.values() for name, why in list(c.stopped.items())}

    async def call(self, function: Callable[..., T], *args: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *args)

    async def run(self, layout: Layout, hand_over: Callable[[Any], Awaitable[None]]) -> None:
        self.assignor = weighted_assignor(
            self.topics[0], Counter(map(layout.book_partition, self._names))
        )
        await super().run(layout, hand_over)

    def claim(self, partition: TopicPartition) -> BookClaim[AnyBook] | None:
        names = [n for n in self._names if self.layout.book_partition(n) == partition.partition]
        if not names:
            return None
        return BookClaim(partition, book_checkpoints(self.settings, partition.partition), names)

    async def restore(self, claim: BookClaim[AnyBook], start: int) -> int:
        found, loop = await claim.store.read(claim.names), asyncio.get_running_loop()
        for name in claim.names:
            saved = found.get(name)
            try:
                if isinstance(saved, Unreadable):
                    raise saved
                parts = saved.parts if saved else None
                book = await loop.run_in_executor(self._opener, self._open_book, name, parts)
            except Exception as error:
                claim.stop_book(name, error)
                continue
            claim.books[name] = book
            claim.covered[name] = (
                saved.offset if saved and saved.offset != FROM_THE_START else start
            )
            claim.unpublished.add(name)
            log.info("book %r is open, from its %s", name, "checkpoint" if saved else "history")
        return min(claim.covered.values(), default=start)

    async def snapshot(self, claim: BookClaim[AnyBook]) -> dict[str, Checkpoint]:
        return await self.call(self._save, claim)

    async def skip_to(self, claim: BookClaim[AnyBook], offset: int) -> None:
        await self.call(self._lose, claim, offset)

    def busy(self) -> bool:
        return any(claim.ready and claim.busy for claim in self.claims.values())

    async def process(self, batch: Batch[BookClaim[AnyBook]]) -> None:
        for claim, records in batch:
            claim.backlog.extend(records)
        claims = [claim for claim, _ in batch if claim.busy]
        if not claims:
            return
        outputs, born = await self.call(self._work, claims)
        await self._publish(outputs)
        now = time.time()
        for stamp in born:
            self.telemetry.latency.observe(max(now - stamp, 0.0))
        for claim in claims:
            if claim.ready and claim.paused != claim.busy:
                claim.paused = claim.busy
                (self.consumer.pause if claim.paused else self.consumer.resume)(claim.partition)

    def _work(
        self, claims: list[BookClaim[AnyBook]]
    ) -> tuple[list[tuple[str, Output]], list[float]]:
        """Each partition gets a slice of time, so that one catch-up doesn't hold up the rest."""
        outputs, born = [], list[float]()
        for claim in claims:
            deadline = time.monotonic() + SLICE_SECONDS
            for name in sorted(claim.unpublished):
                self._guarded(claim, name, _catch_up, deadline)
            while claim.backlog and time.monotonic() < deadline:
                record = claim.backlog.popleft()
                name = (record.key or b"").decode(errors="replace")
                if name in claim.books and record.offset >= claim.covered[name]:
                    claim.unpublished.add(name)
                    self._guarded(claim, name, _apply, record, born, deadline)
                    claim.covered[name] = record.offset + 1
            outputs += [(name, claim.books[name].drain()) for name in sorted(claim.unpublished)]
            claim.unpublished = {name for name in claim.unpublished if claim.books[name].pending}
        return outputs, born

    @staticmethod
    def _guarded(
        claim: BookClaim[AnyBook], name: str, step: Callable[..., T], *args: Any
    ) -> T | None:
        try:
            return step(claim.books[name], *args)
        except Exception as error:
            claim.stop_book(name, error)
            return None

    def _save(self, claim: BookClaim[AnyBook]) -> dict[str, Checkpoint]:
        applied = claim.backlog[0].offset if claim.backlog else claim.position
        checkpoints = {}
        for name in list(claim.books):
            if not claim.books[name].undrained:
                claim.covered[name] = max(claim.covered[name], applied)
                if parts := self._guarded(claim, name, lambda book: book.save()):
                    checkpoints[name] = Checkpoint(claim.covered[name], parts)
        return checkpoints

    def _lose(self, claim: BookClaim[AnyBook], offset: int) -> None:
        remade, topic = offset <= claim.position, claim.partition.topic
        for name in list(claim.books):
            covered = max(claim.covered[name], claim.position)
            if remade or covered < offset:
                reason = (
                    f"{topic} no longer reaches offset {covered}: was it made again?"
                    if remade
                    else f"offsets {covered} to {offset - 1} of {topic} expired unread"
                )
                claim.covered[name] = offset
                claim.unpublished.add(name)
                self._guarded(claim, name, lambda book, why: book.lose(why), reason)

    async def _publish(self, outputs: list[tuple[str, Output]]) -> None:
        send, topic, sent = self.producer.send, self.settings.topic, []
        for book, output in outputs:
            partition = self.layout.book_partition(book, "events")
            sent += [
                await send(topic("events"), e, book.encode(), partition) for e in output.events
            ]
            partition = self.layout.book_partition(book, "archive")
            for name, data in output.archive:
                for key, value in archive_messages(book, name, data):
                    sent.append(await send(topic("archive"), value, key, partition))
            sent += await self.publish_rejections(output.rejections)
        if sent:
            await delivered(sent)


def _catch_up(book: Book, deadline: float) -> None:
    """Close the days that are due, until there are none or the time is up."""
    while book.pending and time.monotonic() < deadline:
        book.proceed()


def _apply(book: Book, record: ConsumerRecord, born: list[float], deadline: float) -> None:
    try:
        frame = decode_frame(record.value)
    except TooNew:
        raise
    except Unreadable as error:
        book.lose(f"offset {record.offset} of the frames: {error}")
        return
    book.apply(frame)
    if frame.born is not None:
        born.append(frame.born)
    _catch_up(book, deadline)
