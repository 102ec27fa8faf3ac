"""Questions about a live book: answered here if it is ours, or else by the worker that has it."""

import logging
import time
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from monitor.engine.book import Book
from monitor.engine.measure import trust
from monitor.engine.queries.answers import BookStatus, PortfolioDetail, doubted
from monitor.engine.queries.holdings import portfolio_detail
from monitor.engine.queries.smallest_trade import smallest_trade
from monitor.engine.queries.what_if import what_if
from monitor.web.board import Board, with_member_doubts
from monitor.web.host import UNWATCHED, Host, Peers
from monitor.web.recency import Shown, shown
from monitor.web.replies import Problem, Reply
from monitor.web.reports import Reports
from monitor.web.statuses import Statuses, Taken
from streams import clients
from streams.errors import Refusal
from streams.fields import parse_json, quoted

log = logging.getLogger("tailwatch")

MAX_WAITING = 8
STATUS_SECONDS, CALCULATION_SECONDS = 10.0, 60.0

_CALCULATIONS: dict[str, Callable[[Book, Any], Any]] = {
    "what-if": what_if,
    "smallest-trade": smallest_trade,
}


class Question(msgspec.Struct):
    """`kind` is status, portfolio, or one of the calculations."""

    kind: str
    body: bytes = b""


class Questions:
    def __init__(self, host: Host, reports: Reports, board: Board, peers: Peers | None) -> None:
        self._host, self._reports, self._board, self._peers = host, reports, board, peers
        self._details: dict[str, Statuses[PortfolioDetail]] = {}
        self._waiting = 0

    async def statuses(self, only: str | None = None) -> dict[str, BookStatus]:
        """Of the books that run here."""
        return await self._shown(await self._reports.statuses(only))

    async def unwatched(self) -> dict[str, BookStatus]:
        """The last figures of the books that nothing watches any more."""
        taken, wall = await self._reports.unwatched_statuses(), self._host.wall
        return {
            name: shown(each.status, each.recency, time.time(), [UNWATCHED], wall=wall)
            for name, each in taken.items()
        }

    async def ask(self, book: str, question: Question) -> Reply:
        if reply := await self._answer(book, question):
            return reply
        if self._peers is not None and self._board.is_elsewhere(book):
            patience = CALCULATION_SECONDS if question.kind in _CALCULATIONS else STATUS_SECONDS
            try:
                data = await self._peers.ask(book, msgspec.msgpack.encode(question), patience)
                return msgspec.msgpack.decode(data, type=Reply)
            except clients.TRANSIENT:
                return Problem(503, f"book {book!r}: its worker is not answering").reply
        return self.absent(book).reply

    async def answer_peer(self, book: str, data: bytes) -> bytes | None:
        try:
            reply = await self._answer(book, msgspec.msgpack.decode(data, type=Question))
        except Exception:
            log.exception("a question about book %r can't be answered", book)
            reply = Problem(500, "the book's worker failed to answer: its log says why").reply
        return None if reply is None else msgspec.msgpack.encode(reply)

    def absent(self, book: str) -> Problem:
        if book not in self._host.desk.watched:
            return Problem(404, f"the desk has no book {quoted(book)}")
        if book in self._host.unwatched():
            return Problem(503, f"book {book!r}: {UNWATCHED}")
        if why := self._host.stopped().get(book):
            return Problem(503, f"book {book!r} is stopped: {why}")
        return Problem(503, f"book {book!r} is still opening, or no worker has it")

    async def _answer(self, name: str, question: Question) -> Reply | None:
        """None if the book is not ours."""
        if (book := self._host.books().get(name)) is None:
            return self.absent(name).reply if name in self._host.stopped() else None
        try:
            if question.kind == "status":
                answer: Any = (await self.statuses(name)).get(name)
            elif question.kind == "portfolio":
                answer = await self._detail(name, book, question.body.decode())
            else:
                answer = await self._calculate(name, book, question)
        except Refusal as refusal:
            return Problem(400, str(refusal)).reply
        except Problem as problem:
            return problem.reply
        return self.absent(name).reply if answer is None else Reply.of(answer)

    async def _detail(self, name: str, book: Book, portfolio: str) -> PortfolioDetail | None:
        if portfolio not in book.setup.config.portfolios:
            raise Problem(404, f"book {name!r} has no portfolio {quoted(portfolio)}")
        if portfolio not in self._details:
            self._details[portfolio] = Statuses(
                self._host, lambda b: portfolio_detail(b, portfolio)
            )
        taken = await self._details[portfolio].of(self._host.books, name)
        return (await self._shown(taken)).get(name)

    async def _calculate(self, name: str, book: Book, question: Question) -> Any:
        request = parse_json(question.body)
        if self._waiting >= MAX_WAITING:
            raise Problem(429, f"{MAX_WAITING} what-ifs are waiting already")
        self._waiting += 1
        try:
            answer, reach = await self._host.call(_calculated, book, question.kind, request)
        finally:
            self._waiting -= 1
        doubts = (await self._board.member_doubts([name])).get(name, [])
        if (faults := self._host.faults()) is not None:
            doubts += [*trust.on_the_clock(reach, time.time(), wall=self._host.wall), *faults]
        return doubted(answer, *doubts)

    async def _shown(self, taken: Mapping[str, Taken[Shown]]) -> dict[str, Shown]:
        doubts, found = await self._board.member_doubts(taken), {}
        now, faults = time.time(), self._host.faults()
        for name, each in taken.items():
            status = shown(each.status, each.recency, now, faults, wall=self._host.wall)
            found[name] = with_member_doubts(status, doubts.get(name, []))
        return found


def _calculated(book: Book, kind: str, request: Any) -> tuple[Any, trust.Reach]:
    return _CALCULATIONS[kind](book, request), book.state.trust.reach()
