"""What the transport is told about the desk: which book wants what, and when its days end."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from streams.inputs import Input
from streams.jumps import Band
from streams.quotation import Quotation
from streams.ticks import FeedFormat
from streams.trades import TradeFormat


class Schedule(Protocol):
    """When a book's days close, in Unix seconds."""

    def close_from(self, time: float) -> float:
        """The first close at or after `time`."""

    def close_before(self, time: float) -> float:
        """The last close before `time`."""


@dataclass(frozen=True, eq=False)
class Route:
    """One book. `start` is the last close of its history: nothing earlier can reach it.

    `config` names its settings, so that it can tell a frame made under another desk file.
    `quotations` has all its instruments, and `accounts` its portfolios by each of their names,
    without case. A total has no portfolios, and gets the messages of the books in `members`.
    """

    book: str
    symbols: frozenset[str]
    portfolios: frozenset[str]
    schedule: Schedule
    grace_seconds: float
    start: float
    config: str = ""
    quotations: Mapping[str, Quotation] = field(default_factory=dict)
    accounts: Mapping[str, str] = field(default_factory=dict)
    members: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Routes:
    """All the books, with each symbol's tick filter and the layouts of the topics."""

    books: Mapping[str, Route]
    bands: Mapping[str, Band]
    feed: FeedFormat | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    feeds: tuple[Input[FeedFormat | None], ...] = ()
    trades: tuple[Input[TradeFormat], ...] = ()

    @cached_property
    def tick_layouts(self) -> tuple[FeedFormat | None, ...]:
        """Those that the desk's own topic takes, since `feed` sends any file there as it is."""
        return (self.feed, *(each.layout for each in self.feeds if each.layout))

    def trade_layout(self, parsed: Any) -> TradeFormat | None:
        """The layout of a message on the desk's own topic, unless it is in our form."""
        if not self.trades or (isinstance(parsed, dict) and {"portfolio", "trade_id"} <= {*parsed}):
            return None
        return next((each.layout for each in self.trades if each.layout.recognises(parsed)), None)

    def sole_owner(self, book: Any = None) -> tuple[str, str] | None:
        """The book and the name of the only portfolio of the desk, or of one of its books."""
        owners = [
            (route.book, portfolio)
            for route in self.books.values()
            for portfolio in route.portfolios
            if book in (None, route.book)
        ]
        return owners[0] if len(owners) == 1 else None

    @cached_property
    def totals(self) -> dict[str, list[str]]:
        """By book, the totals that get its messages too."""
        routes = self.books.values()
        return {book: [r.book for r in routes if book in r.members] for book in self.books}

    @cached_property
    def readers(self) -> dict[str, list[str]]:
        """The books that want each symbol."""
        readers: dict[str, list[str]] = {}
        for route in self.books.values():
            for symbol in route.symbols:
                readers.setdefault(symbol, []).append(route.book)
        return readers

    @cached_property
    def schedules(self) -> list[Schedule]:
        """Each distinct schedule once; books that close together share one."""
        return list({id(route.schedule): route.schedule for route in self.books.values()}.values())

    def segment(self, time: float) -> tuple[float, float]:
        """The span (after, until] around `time` inside which no book closes."""
        return (
            max(schedule.close_before(time) for schedule in self.schedules),
            min(schedule.close_from(time) for schedule in self.schedules),
        )
