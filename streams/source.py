"""What the conflaters of tick and position partitions have in common."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from typing import Protocol

import msgspec

from streams.clock import EventClock
from streams.errors import Refusal, Unreadable
from streams.fields import MAX_MESSAGE_BYTES, MAX_NAME_LENGTH, rfc3339
from streams.frames import Part, Rejection, check_version
from streams.instructions import Watermark
from streams.jumps import Reference
from streams.routes import Routes

log = logging.getLogger("tailwatch")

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
    entries_upto: dict[str, int] = {}


class Source:
    """One input partition: turns its messages into parts of frames, and rejections.

    `offset` is the next one to read. Frames carry `base` plus the offset, which keeps rising if
    the log is cut back. `taken` counts by kind the messages that went on to a book, and `ignored`
    those that none has a use for.
    """

    def __init__(self, name: str, routes: Routes) -> None:
        self.name = name
        self.routes = routes
        self.topic = ""
        self.offset = 0
        self.base = 0
        self.clock: EventClock[Queued] = EventClock(routes)
        self.references: dict[str, Reference] = {}
        self.taken, self.ignored = Counter[str](), 0
        self._entries_upto: dict[str, int] = {}
        self._parts: dict[str, Part] = {}
        self._rejections: list[Rejection] = []
        self._told: dict[str, float] = {}
        self._told_until = math.nan

    def take(self, records: Sequence[Record], now: float = math.inf) -> None:
        """Read a batch. `now` is the wall clock, where one is in use."""
        raise NotImplementedError

    def why_ignored(self) -> str:
        """Why the last message that was ignored was. May raise Refusal."""
        raise NotImplementedError

    def advance(self, time: float) -> None:
        """Move event time on to a moment of the wall clock by which the partition was drained."""
        self.clock.advance(time)

    def take_watermark(self, message: Watermark, offset: int | None = None) -> None:
        """Move event time on as a message at `offset`, by default the next one, says."""
        self.clock.started = True
        self.clock.advance(message.watermark, close=message.close)

    def succeed(self, former: "Source") -> None:
        """Carry on from a source that had other routes, and whose news has been collected."""
        self.topic = former.topic
        self.restore(former.save())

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

    def start_over(self, offset: int) -> None:
        """Read another log than before, from `offset`. The books see that from the frames."""
        self.offset, self.base, self._entries_upto = offset, 0, {}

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
            part.watermark, part.passed = clock.watermark, clock.passed.get(book, 0.0)
            part.since = self._entries_upto.get(book, 0)
            if part.entries and book in self.routes.books:
                self._entries_upto[book] = part.entries[-1].offset + 1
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
                self._entries_upto,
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
        self._entries_upto = saved.entries_upto
        for book in sorted(self._entries_upto.keys() - self.routes.books.keys()):
            log.warning(
                "book %r has had positions, and is not in the desk file: nothing watches it. "
                "Its state is kept, and comes back with its name",
                book,
            )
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

    def _reject(
        self, refusal: Refusal, offset: int, message: bytes | None, name: str | None = None
    ) -> None:
        # Escaping can make text six times as long, and the rejection must fit a message too.
        text = (message or b"")[: MAX_MESSAGE_BYTES // 2].decode(errors="backslashreplace")
        self._rejections.append(
            Rejection(refusal.cause, str(refusal), self.name, offset, text, name)
        )


def stamp_of(record: Record) -> float | None:
    """When a record was written to Kafka. One from a file has no such time."""
    stamp = getattr(record, "timestamp", None)
    return stamp / 1000 if stamp and stamp > 0 else None


def key_of(record: Record) -> str | None:
    """The key of a record from Kafka, as text. One from a file has none."""
    key = getattr(record, "key", None)
    return key[:MAX_NAME_LENGTH].decode(errors="replace") if key else None


def clipped(message: Watermark, now: float) -> Watermark:
    """A watermark that goes no further than the wall clock. Raises Refusal if it is far past it."""
    if message.watermark > now + CLOCK_SKEW_SECONDS:
        raise future_refusal(message.watermark)
    return Watermark(min(message.watermark, now), message.close)


def future_refusal(time: float) -> Refusal:
    return Refusal("future", f"it is stamped {rfc3339(time)}, which is in the future")
