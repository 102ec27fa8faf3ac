"""The second stage: frames in; events, archive entries and checkpoints out."""

import asyncio
import contextlib
import logging
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from aiokafka import ConsumerRecord, TopicPartition

from streams.archive import archive_messages
from streams.assignor import weighted_assignor
from streams.checkpoints import Checkpoint, Checkpoints
from streams.clients import TRANSIENT, delivered
from streams.errors import StreamError, Unreadable
from streams.following import note, note_partition
from streams.frames import encode_frames, envelope
from streams.lanes import Lanes
from streams.output import Output
from streams.revisions import RunningDesk
from streams.seats import AnyBook, Opener, Seat, Turn
from streams.settings import KafkaSettings
from streams.stage import Batch, Claim, Stage
from streams.telemetry import Telemetry
from streams.topics import Layout

log = logging.getLogger("tailwatch")

MAX_SKIPPED_NAMES = 10_000
MAX_BACKLOG_BYTES = 8_000_000
"""Of frames that wait for one book. Past that, its partition waits too."""

FROM_THE_START = -1
"""The offset of a checkpoint that was brought from another log."""

_EVENT_HEADERS = [("content-type", b"application/cloudevents+json")]
_RETRY_SECONDS, _LAST_TURN_SECONDS = 0.02, 1.0

T = TypeVar("T")


class _Opened(NamedTuple, Generic[AnyBook]):
    book: AnyBook | Exception
    saved: Checkpoint | None = None


def book_checkpoints(settings: KafkaSettings, partition: int) -> Checkpoints:
    kept_in = TopicPartition(settings.topic("checkpoints"), partition)
    return Checkpoints(settings, kept_in, f"frames/{partition}")


class BookClaim(Claim, Generic[AnyBook]):
    """`stopped` says why a book has failed.

    `joining` are books that an edit has added, each with how it opened once it has, and `skipped`
    has the first frame that was passed over for want of its book.
    """

    def __init__(self, partition: TopicPartition, store: Checkpoints, names: list[str]) -> None:
        super().__init__(partition, store)
        self.names = names
        self.seats: dict[str, Seat[AnyBook]] = {}
        self.stopped: dict[str, str] = {}
        self.paused = False
        self.joining: dict[str, _Opened[AnyBook] | None] = {}
        self.skipped: dict[str, int] = {}
        self.revision = 0

    @property
    def working(self) -> bool:
        return any(seat.out for seat in self.seats.values())

    @property
    def lag(self) -> int:
        return super().lag + sum(seat.unread for seat in self.seats.values())

    def post(self, records: list[ConsumerRecord]) -> None:
        for record in records:
            name = (record.key or b"").decode(errors="replace")
            if name in self.seats:
                self.seats[name].post(record.offset, record.value or b"")
            elif len(self.skipped) < MAX_SKIPPED_NAMES:
                self.skipped.setdefault(name, record.offset)
        for seat in self.seats.values():
            seat.upto = max(seat.upto, self.position)

    def stop_book(self, name: str, error: Exception) -> None:
        """One book's failure leaves the others running, and its own checkpoint untouched."""
        expected = isinstance(error, StreamError | ValueError)
        self.seats.pop(name, None)
        self.stopped[name] = str(error) if expected else f"an internal error: {error!r}"
        log.error(
            "book %r is stopped: %s", name, self.stopped[name], exc_info=None if expected else error
        )


_Outcome = tuple[BookClaim[AnyBook], Seat[AnyBook], Turn]


class BookStage(Stage[BookClaim[AnyBook]]):
    """Books compute on other threads, so heartbeats and HTTP go on meanwhile."""

    name = "books"
    max_records = 2000
    writes = ("checkpoints",)

    def __init__(
        self,
        settings: KafkaSettings,
        telemetry: Telemetry,
        desk: RunningDesk,
        opener: Opener[AnyBook],
    ) -> None:
        super().__init__(settings, telemetry, ["frames"])
        self._desk, self._opener = desk, opener
        self._weights = Counter[int]()
        self._names: list[str] = []
        self._last_owned: dict[str, Seat[AnyBook]] = {}
        self._kept: dict[str, Seat[AnyBook]] = {}
        self._locks = WeakKeyDictionary[AnyBook, Any]()
        self._lanes = Lanes[_Outcome[AnyBook]](_is_pressing)
        self._saving = ThreadPoolExecutor(1, "saving")
        self._opening = ThreadPoolExecutor(1, "opening")
        self._reading = ThreadPoolExecutor(1, "readers")

    def owned(self) -> dict[str, AnyBook]:
        """The books to report. Touch them only through `read`."""
        claims = self.claims.values() if self.in_group else ()
        return {name: seat.book for c in claims if c.ready for name, seat in c.seats.items()}

    def unwatched(self) -> dict[str, AnyBook]:
        """The books that were ours when Kafka was last heard from, as they then stood."""
        return {} if self.in_group else {n: seat.book for n, seat in self._last_owned.items()}

    def on_partitions_assigned(self, assigned: Any) -> None:
        """A book that stays here needn't open again, unless somebody else has run it meanwhile."""
        numbers = {each.partition for each in assigned}
        self._kept = {
            name: seat
            for name, seat in (self._kept | self._last_owned).items()
            if seat.as_saved and self.layout.book_partition(name) in numbers
        }
        self._last_owned = {}
        super().on_partitions_assigned(assigned)

    async def release(self) -> None:
        """Books that are in the middle of a turn get a moment to end it, so as to be saved."""
        with contextlib.suppress(*TRANSIENT):
            async with asyncio.timeout(_LAST_TURN_SECONDS), self._lock:
                while any(claim.ready and claim.working for claim in self.claims.values()):
                    await asyncio.sleep(_RETRY_SECONDS)
                    await self._take_back()
        await super().release()

    def stopped(self) -> dict[str, str]:
        return {name: why for c in self.claims.values() for name, why in c.stopped.items()}

    async def read(
        self, book: AnyBook, copy: Callable[[AnyBook], AnyBook], function: Callable[[AnyBook], T]
    ) -> T:
        """Run a function on a copy of a book, on a thread of its own, so that no breach waits."""

        def attempt() -> list[T]:
            if not (lock := self._locks[book]).acquire(timeout=_RETRY_SECONDS):
                return []
            try:
                frozen = copy(book)
            finally:
                lock.release()
            return [function(frozen)]

        loop = asyncio.get_running_loop()
        while not (answers := await loop.run_in_executor(self._reading, attempt)):
            await asyncio.sleep(_RETRY_SECONDS)
        return answers[0]

    def trouble(self) -> str | None:
        if (seconds := self._lanes.longest) > 2 * self.patience:
            return f"{self.name}: a book has been at one step for {seconds:.0f} s"
        return super().trouble()

    async def run(self, layout: Layout, hand_over: Callable[[Any], Awaitable[None]]) -> None:
        self.assignor = weighted_assignor(self.settings.topic("frames"), self._weights)
        self._weights.update(map(layout.book_partition, self._desk.names))
        await super().run(layout, hand_over)

    def claim(self, partition: TopicPartition) -> BookClaim[AnyBook] | None:
        if not (names := self._names_in(partition)):
            return None
        return BookClaim(partition, book_checkpoints(self.settings, partition.partition), names)

    async def restore(self, claim: BookClaim[AnyBook], start: int) -> int:
        await self._desk.catch_up()
        claim.names, claim.revision = self._names_in(claim.partition), self._desk.revision
        kept = {name: self._kept[name] for name in claim.names if name in self._kept}
        found = await claim.store.read(
            claim.names, {n: s.saved for n, s in kept.items() if s.saved}
        )
        for name in claim.names:
            seat, saved = self._kept.pop(name, None), found.get(name)
            if seat is not None and seat.saved == saved:
                self._install(claim, name, _Opened(seat.book, seat.saved), start, "memory")
            else:
                self._install(claim, name, await self._open_book(name, saved), start)
        return min((seat.upto for seat in claim.seats.values()), default=start)

    def _names_in(self, partition: TopicPartition) -> list[str]:
        names = sorted(self._desk.names)
        return [name for name in names if self.layout.book_partition(name) == partition.partition]

    async def _open_book(
        self, name: str, saved: Checkpoint | Unreadable | None
    ) -> _Opened[AnyBook]:
        """Under the revision that it was saved under: its frames say when to go on to the next."""
        if isinstance(saved, Unreadable):
            return _Opened(saved)
        revision = (saved and saved.desk) or self._desk.revision
        await self._desk.fetch(revision)
        arguments = name, saved.parts if saved else None, revision
        try:
            loop = asyncio.get_running_loop()
            return _Opened(
                await loop.run_in_executor(self._opening, self._opener.open, *arguments), saved
            )
        except Exception as error:
            return _Opened(error)

    def _install(
        self,
        claim: BookClaim[AnyBook],
        name: str,
        opened: _Opened[AnyBook],
        start: int,
        origin: str = "its checkpoint",
    ) -> None:
        book, saved = opened
        if isinstance(book, Exception):
            return claim.stop_book(name, book)
        remade = bool(saved and saved.log and claim.log and saved.log != claim.log)
        offset = saved.offset if saved and saved.offset != FROM_THE_START and not remade else start
        seat = Seat(name, book, self._opener, offset, claim.log)
        seat.lock = self._locks.setdefault(book, seat.lock)
        claim.seats[name] = self._last_owned[name] = seat
        log.info("book %r is open, from %s", name, origin if saved else "its history")
        if remade:
            seat.post_loss(f"{claim.partition.topic} was made again", start)

    def _follow_desk(self, claims: list[BookClaim[AnyBook]]) -> None:
        """Start and end books as edits add and remove them, while the others go on."""
        if self._names != self._desk.names and self.assigned:
            self._names = self._desk.names
            self._weights.clear()
            self._weights.update(map(self.layout.book_partition, self._names))
            for partition in self.consumer.assignment() - self.claims.keys():
                self.take_on(partition)
        for claim in claims:
            if claim.revision != self._desk.revision:
                names, claim.revision = self._names_in(claim.partition), self._desk.revision
                for name in set(claim.names) - set(names):
                    for kept in (claim.seats, claim.stopped, claim.joining, self._last_owned):
                        kept.pop(name, None)
                # An edit may also mend what stopped a book.
                for name in set(names) - claim.seats.keys() - claim.joining.keys():
                    claim.joining[name] = None
                    self.spawn(self._open_joining(claim, name))
                claim.names = names
            for name, opened in list(claim.joining.items()):
                if opened is not None:
                    self._admit(claim, name, opened)

    async def _open_joining(self, claim: BookClaim[AnyBook], name: str) -> None:
        async with claim.writing:
            saved = (await claim.store.read([name])).get(name)
        opened = await self._open_book(name, saved)
        if name in claim.joining:
            claim.joining[name] = opened

    def _admit(self, claim: BookClaim[AnyBook], name: str, opened: _Opened[AnyBook]) -> None:
        """Go back for a new book's frames. The others skip what they have had."""
        del claim.joining[name]
        claim.stopped.pop(name, None)
        self._install(claim, name, opened, claim.skipped.pop(name, claim.position))
        if name in claim.seats and claim.seats[name].upto < claim.position:
            claim.position = claim.seats[name].upto
            self.consumer.seek(claim.partition, claim.position)

    async def snapshot(self, claim: BookClaim[AnyBook]) -> dict[str, Checkpoint]:
        loop, checkpoints = asyncio.get_running_loop(), {}
        seats = list(claim.seats.values())
        found = await loop.run_in_executor(self._saving, lambda: list(map(_checkpoint_of, seats)))
        for seat, saved in zip(seats, found, strict=True):
            if isinstance(saved, Exception):
                claim.stop_book(seat.name, saved)
            elif saved is not None:
                checkpoints[seat.name] = saved
        return checkpoints

    async def skip_to(self, claim: BookClaim[AnyBook], offset: int) -> None:
        remade, topic = offset <= claim.position, claim.partition.topic
        for seat in claim.seats.values():
            upto = max(seat.upto, claim.position)
            if remade:
                seat.post_loss(
                    f"{topic} no longer reaches offset {upto}: was it made again?", offset
                )
            elif upto < offset:
                seat.post_loss(f"offsets {upto} to {offset - 1} of {topic} expired unread", offset)

    def chores(self) -> list[Coroutine[Any, Any, None]]:
        return [self._keep_turning()]

    async def process(self, batch: Batch[BookClaim[AnyBook]]) -> None:
        for claim, records in batch:
            claim.post(records)
        self._follow_desk([claim for claim, _ in batch])
        await self._take_back()
        self._send_out()

    async def _keep_turning(self) -> None:
        """Between polls too."""
        while True:
            await self._lanes.pressed()
            async with self._lock:
                await self._take_back()
                self._send_out()

    def _send_out(self) -> None:
        ordinary: list[Callable[[], _Outcome[AnyBook]]] = []
        closes: list[Callable[[], _Outcome[AnyBook]]] = []
        for claim in filter(lambda claim: claim.ready, self.claims.values()):
            for seat in claim.seats.values():
                if seat.due:
                    turns = closes if seat.book.pending else ordinary
                    turns.append(partial(_outcome, claim, seat, seat.send_out()))
            full = any(seat.backlog > MAX_BACKLOG_BYTES for seat in claim.seats.values())
            if claim.paused != full:
                claim.paused = full
                (self.consumer.pause if full else self.consumer.resume)(claim.partition)
        self._lanes.add(ordinary, closes)

    async def _take_back(self) -> None:
        """What a book made after it ceased to be ours is left for its next owner to make."""
        outcomes = self._lanes.results()
        ours = [(c, s, turn) for c, s, turn in outcomes if c.ready and c.seats.get(s.name) is s]
        if outputs := [(s.name, turn.desk, turn.output) for _, s, turn in ours if not turn.silent]:
            await self._publish(outputs)
        now = time.time()
        for claim, seat, turn in ours:
            seat.come_back(turn)
            claim.advanced |= turn.closed_days
            for stamp in turn.born:
                self.telemetry.latency.observe(max((turn.ended if turn.silent else now) - stamp, 0))
            if turn.failure is not None:
                claim.stop_book(seat.name, turn.failure)
            elif turn.awaited:
                await self._desk.fetch(turn.awaited)

    async def _publish(self, outputs: list[tuple[str, int, Output]]) -> None:
        send, topic, sent = self.producer.send, self.settings.topic, []
        for book, revision, output in outputs:
            partition = self.layout.book_partition(book, "events")
            sent += [
                await send(topic("events"), event, book.encode(), partition, headers=_EVENT_HEADERS)
                for event in output.events
            ]
            partition = self.layout.book_partition(book, "archive")
            for name, data in output.archive:
                for key, value in archive_messages(book, name, data):
                    sent.append(await send(topic("archive"), value, key, partition))
            for name, data in output.diary:
                for key, value in archive_messages(book, name, data):
                    sent.append(await send(topic("diary"), value, key, 0))
            for other, letter in output.letters:
                partition = self.layout.book_partition(other)
                for value in encode_frames(envelope(letter, revision, time.time())):
                    sent.append(await send(topic("frames"), value, other.encode(), partition))
            if output.following is not None:
                key, value = note(book, output.following)
                where = note_partition(self.settings, self.layout)
                sent.append(await send(where.topic, value, key, where.partition))
            sent += await self.publish_rejections(output.rejections)
        if sent:
            await delivered(sent)


def _outcome(
    claim: BookClaim[AnyBook], seat: Seat[AnyBook], take_turn: Callable[[], Turn]
) -> _Outcome[AnyBook]:
    return claim, seat, take_turn()


def _is_pressing(outcome: _Outcome[Any]) -> bool:
    """Any other can wait for the next poll."""
    _, seat, turn = outcome
    return bool(turn.failure or not turn.silent or seat.unread or seat.book.pending)


def _checkpoint_of(seat: Seat[Any]) -> Checkpoint | Exception | None:
    try:
        return seat.checkpoint()
    except Exception as error:
        return error
