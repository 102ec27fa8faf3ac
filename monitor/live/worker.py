"""The live worker: the two stages on Kafka, with the books behind its HTTP server."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition

from monitor.desk.bundle import Bundle
from monitor.desk.config import Desk
from monitor.desk.history import DeskSetup
from monitor.engine.book import Book
from monitor.engine.queries.diary import Diary
from monitor.live.editions import Editions
from monitor.live.refits import RefitProcess
from monitor.live.seeds import seed_meanwhile
from monitor.web.address import Address
from monitor.web.server import Routes, serving
from streams.archive import Assembler, read_archive
from streams.audit import Audit
from streams.book_stage import BookStage
from streams.bursts import compile_kernels
from streams.clients import reading
from streams.conflate_stage import ConflateStage
from streams.errors import Unreadable
from streams.stage import Stage
from streams.succession import wait_for_elders
from streams.switchboard import Switchboard
from streams.tail import Tail
from streams.telemetry import Telemetry
from streams.topics import Layout
from streams.worker import Chore, run_worker

log = logging.getLogger("tailwatch")

_OLD_HISTORY_DAYS = 30
_DIARY_SECONDS = 8.0


class Worker:
    """The web server's Host, and the book stage's Opener."""

    def __init__(self, setup: DeskSetup, bundle: Bundle, *, wall: bool) -> None:
        self.wall, self.standing_by, self._diary = wall, False, Diary()
        self._kafka = kafka = setup.desk.kafka
        self._editions = Editions(setup, bundle, self._diary.record)
        self._refitter = RefitProcess()
        telemetry = Telemetry()
        self.registry = telemetry.registry
        self._audit, self._entries = Audit(kafka), Assembler(kafka.topic("diary"), self._diary.take)
        self._pages = Tail(kafka, "diary", self._read_diary)
        self._books = BookStage[Book](kafka, telemetry, self._editions, self)
        self._stages: list[Stage[Any]] = [
            ConflateStage(kafka, telemetry, self._editions, wall=wall),
            self._books,
        ]
        self._peers = Switchboard(kafka, self._told, self._asked)
        self._routes = Routes(self, self._peers)

    async def run(self, address: Address) -> None:
        chores: list[Chore] = [
            self._peers.run,
            lambda _: self._audit.run(),
            lambda _: self._editions.revisions.tail.run(),
            lambda _: self._editions.run(),
            lambda _: self._pages.run(),
            lambda _: self._routes.board.keep_posting(self._peers),
        ]
        try:
            async with serving(self._routes, address):
                await run_worker(self._kafka, self._stages, chores, self._prepare)
        finally:
            await asyncio.to_thread(self._refitter.close)

    @property
    def desk(self) -> Desk:
        return self._editions.current.setup.desk

    def books(self) -> Mapping[str, Book]:
        return self._books.owned()

    def unwatched(self) -> Mapping[str, Book]:
        return self._books.unwatched()

    def faults(self) -> list[str]:
        return [*self._audit.faults, *filter(None, [self._editions.fault])]

    def stopped(self) -> Mapping[str, str]:
        return self._books.stopped()

    async def call(self, function: Callable[..., Any], book: Book, *args: Any) -> Any:
        return await self._books.read(book, Book.frozen, lambda copy: function(copy, *args))

    async def diary(self) -> Diary:
        """Part of an audit trail must not pass for all of it."""
        async with asyncio.timeout(_DIARY_SECONDS):
            await self._pages.once_whole()
            await self._editions.revisions.tail.once_whole()
        return self._diary

    async def write_to(self, book: str, letter: bytes) -> None:
        await self._peers.write_to(book, letter)

    async def archive(self, book: str, visit: Callable[[str, bytes], None]) -> None:
        await read_archive(self._kafka, book, visit)

    async def rejected(self, count: int) -> list[bytes]:
        where = TopicPartition(self._kafka.topic("rejected"), 0)
        async with asyncio.timeout(10), reading(self._kafka, where) as reader:
            newest = reader.between(max(reader.start, reader.end - count), reader.end)
            return [record.value async for record in newest if record.value]

    def unhealthy(self) -> list[str]:
        if self.standing_by:
            return []
        return [trouble for stage in self._stages if (trouble := stage.trouble())]

    def unready(self) -> list[str]:
        """A worker that stands by is ready, so that a rolling upgrade goes on to the next."""
        if self.standing_by:
            return []
        reasons = [f"book {name!r} is stopped: {why}" for name, why in self.stopped().items()]
        for stage in self._stages:
            if not stage.in_group:
                reasons.append(f"{stage.name}: not in its consumer group")
            elif not all(claim.ready for claim in stage.claims.values()):
                reasons.append(f"{stage.name}: still opening its partitions")
        return reasons + self.unhealthy()

    def has(self, revision: int) -> bool:
        return self._editions.has(revision)

    def open(self, name: str, saved: Mapping[str, bytes] | None, revision: int) -> Book:
        desk, edition = self._editions.at(revision)
        if name not in desk.watched:
            desk, edition = self._editions.current
        setup, age = desk.watched[name], (time.time() - desk.routes.books[name].start) / 86_400
        if self.wall and saved is None and age > _OLD_HISTORY_DAYS and name in desk.books:
            log.warning(
                "book %r: its history ends on %s. On the wall clock the days since are an outage, "
                "and ticks from them are late. To run on recorded ticks, use --clock event",
                *(name, setup.days[-1]),
            )
        return Book(
            setup,
            saved,
            refitter=self._refitter,
            seeder=seed_meanwhile,
            archiving=True,
            edition=edition,
        )

    def revise(self, book: Book, revision: int, sent: float) -> None:
        desk, edition = self._editions.at(revision)
        if setup := desk.watched.get(book.setup.config.name):
            book.revise(setup, edition, sent)

    async def _prepare(self, layout: Layout) -> None:
        def stand_by() -> None:
            self.standing_by = True

        await asyncio.to_thread(compile_kernels)
        await wait_for_elders(self._kafka, stand_by)
        await self._editions.start()
        self.standing_by = False

    def _told(self, book: str, news: bytes) -> None:
        self._routes.board.hear(book, news)

    async def _asked(self, book: str, question: bytes) -> bytes | None:
        return await self._routes.questions.answer_peer(book, question)

    def _read_diary(self, record: ConsumerRecord) -> None:
        try:
            self._entries.take(record)
        except Unreadable as error:
            log.error("an entry of the diary is passed over: %s", error)
