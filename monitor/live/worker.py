"""The live worker: the two stages on Kafka, with the books behind its HTTP server."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from monitor.desk.history import DeskSetup
from monitor.engine.book import Book
from monitor.live.refits import RefitProcess
from monitor.web.address import Address
from monitor.web.server import serving
from streams.book_stage import BookStage
from streams.conflate_stage import ConflateStage
from streams.stage import Stage
from streams.telemetry import Telemetry
from streams.worker import run_worker

log = logging.getLogger("tailwatch")

_OLD_HISTORY_DAYS = 30


class Worker:
    """The web server's Host."""

    def __init__(self, setup: DeskSetup, *, wall: bool) -> None:
        self.names = list(setup.books)
        self.wall = wall
        self._setup = setup
        self._refitter = RefitProcess()
        self._readers = ThreadPoolExecutor(1, "readers")
        telemetry, settings = Telemetry(), setup.desk.kafka
        self.registry = telemetry.registry
        self._books = BookStage(settings, telemetry, self.names, self._open_book)
        self._stages: list[Stage[Any]] = [
            ConflateStage(settings, telemetry, setup.routes, wall=wall),
            self._books,
        ]

    async def run(self, address: Address) -> None:
        try:
            async with serving(self, address):
                await run_worker(self._setup.desk.kafka, self._stages)
        finally:
            await asyncio.to_thread(self._refitter.close)

    def books(self) -> Mapping[str, Book]:
        return self._books.owned()

    def stopped(self) -> Mapping[str, str]:
        return self._books.stopped()

    async def call(self, function: Callable[..., Any], book: Book, *args: Any) -> Any:
        """Readers work on a copy, on a thread of their own, so that a breach never waits."""
        loop, frozen = asyncio.get_running_loop(), await self._books.call(book.frozen)
        return await loop.run_in_executor(self._readers, function, frozen, *args)

    def unhealthy(self) -> list[str]:
        return [trouble for stage in self._stages if (trouble := stage.trouble())]

    def unready(self) -> list[str]:
        reasons = [f"book {name!r} is stopped: {why}" for name, why in self.stopped().items()]
        for stage in self._stages:
            if not stage.in_group:
                reasons.append(f"{stage.name}: not in its consumer group")
            elif not all(claim.ready for claim in stage.claims.values()):
                reasons.append(f"{stage.name}: still opening its partitions")
        return reasons + self.unhealthy()

    def _open_book(self, name: str, saved: Mapping[str, bytes] | None) -> Book:
        setup = self._setup.books[name]
        age = (time.time() - self._setup.routes.books[name].start) / 86_400
        if self.wall and saved is None and age > _OLD_HISTORY_DAYS:
            log.warning(
                "book %r: its history ends on %s. On the wall clock the days since are an outage, "
                "and ticks from them are late. To run on recorded ticks, use --clock event",
                *(name, setup.days[-1]),
            )
        return Book(setup, saved, refitter=self._refitter, archiving=True)
