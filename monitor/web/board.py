"""Every book in brief, whichever worker has it."""

import asyncio
import contextlib
import math
import time
from collections.abc import Collection, Mapping
from typing import NamedTuple

import msgspec

from monitor.desk.config import BookConfig
from monitor.desk.members import gathered, within
from monitor.engine.curves import Point
from monitor.engine.events import plain
from monitor.engine.queries.answers import BookBrief
from monitor.web.host import UNWATCHED, Host, Peers
from monitor.web.recency import Recency, Shown, all_doubted, shown
from monitor.web.reports import Reports
from streams import clients

POST_SECONDS = 1.0
FORGOTTEN_SECONDS = 6.0
"""A book that its owner has not posted for so long has none, as far as anyone can tell."""

MAX_MEMBER_DOUBTS = 10
UNREPORTED = "no worker reports it, so no limit is being watched"
_IS_DEGRADED = " is degraded: "


class Posted(msgspec.Struct):
    """An owner's word on a book: its figures under a `revision` of the desk, or why it `stopped`.

    Whoever shows the figures judges their age, by `recency`.
    """

    revision: int = 0
    brief: BookBrief | None = None
    recency: Recency | None = None
    faults: list[str] | None = None
    stopped: str | None = None


class Sight(NamedTuple):
    """`unwatched` has the last figures of the books that no worker reports any more."""

    books: dict[str, BookBrief]
    unwatched: dict[str, BookBrief]
    stopped: dict[str, str]


def decode_posted(news: bytes) -> Posted:
    return msgspec.msgpack.decode(news, type=Posted)


def points_of(brief: BookBrief, time: float) -> dict[str, Point]:
    return {n: (time, p.pnl["actual"], p.var, p.degraded) for n, p in brief.portfolios.items()}


class Board:
    def __init__(self, host: Host, reports: Reports) -> None:
        self._host, self._reports = host, reports
        self._heard: dict[str, tuple[float, Posted]] = {}
        self._held: dict[str, float] = {}

    def hear(self, book: str, news: bytes) -> None:
        """Another worker's post. Raises ValueError for one that can't be read."""
        self._heard[book] = time.monotonic(), decode_posted(news)

    def is_elsewhere(self, book: str) -> bool:
        """Whether another worker has lately said that a book is its own."""
        return book in self._heard and time.monotonic() - self._heard[book][0] < FORGOTTEN_SECONDS

    async def keep_posting(self, peers: Peers) -> None:
        while True:
            await asyncio.sleep(POST_SECONDS)
            own, books = await self._own(), self._host.books()
            sight = self._sight(own)
            for name in own.keys() & books.keys() & sight.books.keys():
                brief = sight.books[name]
                if brief.time and brief.last_tick:
                    at = brief.time.timestamp()
                    books[name].trace(brief.day, at, points_of(brief, at))
            with contextlib.suppress(*clients.TRANSIENT):
                posts = (msgspec.msgpack.encode(each, enc_hook=plain) for each in own.values())
                await asyncio.gather(*map(peers.tell, own, posts))

    async def sight(self) -> Sight:
        lost = await self._reports.unwatched_briefs()
        sight = self._sight(await self._own())
        for name, taken in lost.items():
            if name not in sight.books and name in self._host.desk.watched:
                faults, wall = [UNWATCHED], self._host.wall
                sight.unwatched[name] = shown(
                    taken.status, taken.recency, time.time(), faults, wall=wall
                )
        return sight

    async def member_doubts(self, books: Collection[str]) -> dict[str, list[str]]:
        """By total, what its members doubt about themselves, which its frames may not show."""
        totals = {name: each for name, each in self._host.desk.totals.items() if name in books}
        if not totals:
            return {}
        sight = self._sight(await self._own(), with_members=False)
        return {name: _member_doubts(config, sight) for name, config in totals.items()}

    async def _own(self) -> dict[str, Posted]:
        taken, faults = await self._reports.briefs(), self._host.faults()
        posts = {n: Posted(t.desk, t.status, t.recency, faults) for n, t in taken.items()}
        return posts | {name: Posted(stopped=why) for name, why in self._host.stopped().items()}

    def _sight(self, own: Mapping[str, Posted], *, with_members: bool = True) -> Sight:
        sight, now, configs = Sight({}, {}, {}), time.time(), self._host.desk.watched
        for name, posted in own.items():
            # Should it move away, these are its last figures until its new owner posts.
            self._heard[name] = -math.inf, posted
            self._held[name] = time.monotonic()
        for name in configs:
            if name not in self._heard:
                continue
            posted = self._heard[name][1]
            ours = time.monotonic() - self._held.get(name, -math.inf) < FORGOTTEN_SECONDS
            current = (
                name in own or self.is_elsewhere(name) or (ours and not self._host.unwatched())
            )
            if posted.stopped and current:
                sight.stopped[name] = posted.stopped
            elif posted.brief and posted.recency:
                lost = UNWATCHED if self._host.unwatched() else UNREPORTED
                faults = posted.faults if current else [lost]
                brief = shown(posted.brief, posted.recency, now, faults, wall=self._host.wall)
                (sight.books if current else sight.unwatched)[name] = brief
        for name in sight.books.keys() if with_members else ():
            if configs[name].members:
                doubts = _member_doubts(configs[name], sight)
                sight.books[name] = with_member_doubts(sight.books[name], doubts)
        return sight


def with_member_doubts(status: Shown, doubts: list[str]) -> Shown:
    """Less those that the total has found for itself."""
    known = set(status.degraded_reasons)
    new = [doubt for doubt in doubts if doubt.partition(_IS_DEGRADED)[2] not in known]
    return all_doubted(status, *new[:MAX_MEMBER_DOUBTS])


def _member_doubts(config: BookConfig, sight: Sight) -> list[str]:
    doubts, counted = [], set(gathered(config))
    for book in config.books:
        if book in sight.stopped:
            doubts.append(f"its member {book} is stopped")
        elif book not in sight.books:
            doubts.append(f"no worker reports its member {book}")
        for name, portfolio in sight.books[book].portfolios.items() if book in sight.books else ():
            if within(book, name) in counted:
                start = f"its member {within(book, name)}{_IS_DEGRADED}"
                doubts += [start + reason for reason in portfolio.degraded_reasons]
    return doubts
