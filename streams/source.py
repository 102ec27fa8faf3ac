"""What the conflaters of tick and position partitions have in common."""

import math
from collections.abc import Sequence
from typing import Protocol

import msgspec

from streams.clock import EventClock
from streams.errors import Refusal, Unreadable
from streams.fields import MAX_MESSAGE_BYTES, rfc3339
from streams.frames import Part, Rejection, check_version
from streams.instructions import Watermark
from streams.jumps import Reference
from streams.routes import Routes

SOURCE_VERSION = 1
CLOCK_SKEW_SECONDS = 60.0

Queued = tuple[str, float, float, int]


class Record(Protocol):
    @property
    def offset(self) -> int: ...

    @property
    def value(self) -> bytes | None: ...


class _Saved(msgspec.Struct):
    version: int
    topic: str
    offset: int
    base: int
    watermark: float
    passed: dict[str, float]
    started: bool
    held: list[tuple[float, Queued]]
    references: list[Reference]


class Source:
    """One input partition: turns its messages into parts of frames, and rejections.

    `offset` is the next one to read. Frames carry `base` plus the offset, which keeps rising
    even if the topic is deleted and made again.
    """

    def __init__(self, name: str, routes: Routes) -> None:
        self.name = name
        self.routes = routes
        self.topic = ""
        self.offset = 0
        self.base = 0
        self.clock: EventClock[Queued] = EventClock(routes)
        self.references: dict[str, Reference] = {}
        self._parts: dict[str, Part] = {}
        self._rejections: list[Rejection] = []
        self._told: dict[str, float] = {}
        self._told_until = math.nan

    def take(self, records: Sequence[Record], now: float = math.inf) -> None:
        """Read a batch. `now` is the wall clock, where one is in use."""
        raise NotImplementedError

    def advance(self, time: float) -> None:
        """Move event time on to a moment of the wall clock by which the partition was drained."""
        self.clock.advance(time)

    def take_watermark(self, message: Watermark, offset: int | None = None) -> None:
        """Move event time on as a message at `offset`, by default the next one, says."""
        self.clock.started = True
        self.clock.advance(message.watermark, close=message.close)

    def skip_to(self, offset: int) -> None:
        """Go on from `offset` because the one that we need is gone, and tell every book."""
        if offset > self.offset:
            lost = f"offsets {self.offset} to {offset - 1} of {self.name} expired unread"
        else:
            lost = f"{self.name} no longer reaches offset {self.offset}: was it made again?"
            self.base += self.offset + 1
        self.offset = offset
        for book in self.routes.books:
            self._part(book).lost = lost

    def collect(self, *, everyone: bool = False) -> tuple[dict[str, Part], list[Rejection]]:
        """The news since the last call: a part for each book that has any, or for `everyone`."""
        clock = self.clock
        if everyone or clock.next_pass != self._told_until:
            self._told_until = clock.next_pass
            for book, passed in clock.passed.items():
                if everyone or self._told.get(book) != passed:
                    self._told[book] = passed
                    self._part(book)
        parts, rejections = self._parts, self._rejections
        self._parts, self._rejections = {}, []
        for book, part in parts.items():
            part.upto = self.base + self.offset
            part.watermark, part.passed = clock.watermark, clock.passed[book]
        return parts, rejections

    def save(self) -> bytes:
        clock = self.clock
        return msgspec.msgpack.encode(
            _Saved(
                SOURCE_VERSION,
                self.topic,
                self.offset,
                self.base,
                clock.watermark,
                clock.passed,
                clock.started,
                clock.held,
                list(self.references.values()),
            )
        )

    def restore(self, data: bytes, start: int = 0) -> None:
        """Carry on from a checkpoint; from `start`, if the desk now reads another topic."""
        what = f"the checkpoint of {self.name}"
        check_version(data, SOURCE_VERSION, what)
        try:
            saved = msgspec.msgpack.decode(data, type=_Saved)
        except ValueError as error:
            raise Unreadable(f"{what} is corrupt: {error}") from None
        self.offset, self.base = saved.offset, saved.base
        if saved.topic != self.topic:
            self.offset, self.base = start, saved.base + saved.offset
        self.clock.restore(saved.watermark, saved.passed)
        self.clock.started, self.clock.held = saved.started, saved.held
        for reference in saved.references:
            if band := self.routes.bands.get(reference.symbol):
                reference.arm(band)
                self.references[reference.symbol] = reference

    def _part(self, book: str) -> Part:
        part = self._parts.get(book)
        if part is None:
            part = self._parts[book] = Part(self.name)
        return part

    def _reject(self, refusal: Refusal, offset: int, message: bytes | None) -> None:
        # Escaping can make text six times as long, and the rejection must fit a message too.
        text = (message or b"")[: MAX_MESSAGE_BYTES // 2].decode(errors="backslashreplace")
        self._rejections.append(Rejection(refusal.cause, str(refusal), self.name, offset, text))


def clipped(message: Watermark, now: float) -> Watermark:
    """A watermark that goes no further than the wall clock. Raises Refusal if it is far past it."""
    if message.watermark > now + CLOCK_SKEW_SECONDS:
        raise future_refusal(message.watermark)
    return Watermark(min(message.watermark, now), message.close)


def future_refusal(time: float) -> Refusal:
    return Refusal("future", f"it is stamped {rfc3339(time)}, which is in the future")
