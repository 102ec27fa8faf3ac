"""The statuses and briefs of the books that run here."""

import math
import time

from monitor.engine.queries.answers import BookBrief, BookStatus
from monitor.engine.queries.brief import book_brief, in_brief
from monitor.engine.queries.status import book_status
from monitor.web.host import Host
from monitor.web.statuses import Statuses, Taken

SCRAPED_SECONDS = 20.0


class Reports:
    """A worker that is scraped, and has no time to spare, takes its briefs from its statuses."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._statuses, self._briefs = Statuses(host, book_status), Statuses(host, book_brief)
        self._scraped = -math.inf

    async def statuses(self, only: str | None = None) -> dict[str, Taken[BookStatus]]:
        if only is None:
            self._scraped = time.monotonic()
        return await self._statuses.of(self._host.books, only)

    async def briefs(self) -> dict[str, Taken[BookBrief]]:
        if self._statuses.strained and time.monotonic() - self._scraped < SCRAPED_SECONDS:
            taken = await self._statuses.of(self._host.books)
            return self._briefs.derived(taken, in_brief)
        return await self._briefs.of(self._host.books)

    async def unwatched_statuses(self) -> dict[str, Taken[BookStatus]]:
        return await self._statuses.of(self._host.unwatched)

    async def unwatched_briefs(self) -> dict[str, Taken[BookBrief]]:
        return await self._briefs.of(self._host.unwatched)
