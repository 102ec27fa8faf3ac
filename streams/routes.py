"""What the transport is told about the desk: which book wants what, and when its days end."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from streams.jumps import Band
from streams.ticks import FeedFormat


class Schedule(Protocol):
    """When a book's days close, in Unix seconds."""

    def close_from(self, time: float) -> float:
        """The first close at or after `time`."""

    def close_before(self, time: float) -> float:
        """The last close before `time`."""


@dataclass(frozen=True, eq=False)
class Route:
    """One book. `start` is the last close of its history: nothing earlier can reach it."""

    book: str
    symbols: frozenset[str]
    portfolios: frozenset[str]
    schedule: Schedule
    grace_seconds: float
    start: float


@dataclass(frozen=True, eq=False)
class Routes:
    """All the books, with each symbol's tick filter and the form of the feed."""

    books: Mapping[str, Route]
    bands: Mapping[str, Band]
    feed: FeedFormat | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)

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
