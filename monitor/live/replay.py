"""Running books on recorded messages: the worker's two stages, with no broker between them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from monitor.engine.book import Book
from streams.frames import FRAME_VERSION, Frame, Part, Rejection
from streams.instructions import Watermark
from streams.output import Output
from streams.pacing import Recorded
from streams.position_source import PositionSource
from streams.routes import Routes
from streams.source import Source
from streams.tick_source import TickSource

FRAME_SECONDS = 0.1
"""Ticks this close together share a frame, as they would share a poll."""

MAX_FRAME_MESSAGES = 10_000
_LINE_BITS = 30


class _Line(NamedTuple):
    offset: int
    value: bytes


class Replay:
    """An offset here holds a message's count, file and line, so a rejection can name its origin."""

    def __init__(self, routes: Routes, books: Mapping[str, Book], files: int = 1) -> None:
        self.ticks = TickSource("ticks/0", routes)
        self.positions = PositionSource("positions/0", routes)
        self._books, self._files = books, max(files, 1)
        self._count = 0
        self._wanted: dict[str, tuple[str, ...]] = {}

    def origin(self, rejection: Rejection) -> tuple[int, int]:
        """The file's place and the line of a rejected message."""
        rest, line = divmod(rejection.offset, 1 << _LINE_BITS)
        return rest % self._files, line

    def run(self, messages: Iterable[Recorded | Watermark]) -> Iterator[tuple[str | None, Output]]:
        """Each book's output as it comes; that under None is messages that reached no book."""
        yield from self._drained(self._books)
        batch: list[_Line] = []
        source: Source = self.ticks
        until = 0.0
        for message in messages:
            if isinstance(message, Watermark):
                yield from self._deliver(source, batch)
                for each in (self.ticks, self.positions):
                    each.take_watermark(message)
                yield from self._deliver(self.ticks, batch, self.positions)
                continue
            wanted = self.ticks if message.is_tick else self.positions
            time = message.time or 0.0
            if wanted is not source or time >= until or len(batch) >= MAX_FRAME_MESSAGES:
                yield from self._deliver(source, batch)
                source, until = wanted, time + FRAME_SECONDS
            self._count += 1
            place, line = message.origin
            offset = ((self._count * self._files + place) << _LINE_BITS) + line
            batch.append(_Line(offset, message.value))
        yield from self._deliver(source, batch)

    def _deliver(
        self, source: Source, batch: list[_Line], *others: Source
    ) -> Iterator[tuple[str | None, Output]]:
        if not (batch or others):
            return
        source.take(batch)
        batch.clear()
        frames: dict[str, list[Part]] = {}
        for each in (source, *others):
            parts, rejections = each.collect(everyone=bool(others))
            if rejections:
                yield None, Output(rejections=rejections)
            for name, part in parts.items():
                frames.setdefault(name, []).append(part)
        wanted = self._wanted
        for name, book_parts in frames.items():
            if (book := self._books.get(name)) is None:
                continue
            book.apply(Frame(FRAME_VERSION, 1, 1, book_parts))
            while book.pending:
                book.proceed()
                yield from self._drained([name])
            if book.undrained:
                yield from self._drained([name])
        if wanted is not self._wanted:
            # The last ticks of what a book has just come to hold.
            yield from self._deliver(self.ticks, [], self.positions)

    def _drained(self, names: Iterable[str]) -> Iterator[tuple[str | None, Output]]:
        for name in names:
            output = self._books[name].drain()
            following = output.following
            if following is not None and following != self._wanted.get(name, ()):
                self._wanted = self._wanted | {name: following}
                self.ticks.follow(self._wanted)
            yield name, output
