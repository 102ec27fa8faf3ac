"""Counting what `replay` and `feed` take and reject."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from monitor.live.readings import read
from streams.bookings import Bookings, tallied
from streams.instructions import Watermark
from streams.notices import Notices
from streams.pacing import Recorded
from streams.routes import Routes
from streams.source import CLOCK_SKEW_SECONDS
from streams.tick_source import MAX_UNKNOWN_SYMBOLS
from streams.ticks import decode_plain

MAX_SHOWN = 1000
"""Rejections of each cause that are shown; the rest are counted."""

_FUTURE = "{} has times that are still to come, which a worker on the wall clock rejects"
_HOLDINGS = ("trade", "cancellation", "position", "snapshot")


class Tally:
    """`taken` is by kind of message, and `rejected` by cause. `show` gets a line a rejection."""

    def __init__(self, files: Sequence[Path | str], show: Callable[[str], None]) -> None:
        self._files, self._show = files, show
        self.taken, self.rejected = Counter[str](), Counter[str]()
        self.unknown_symbols: set[str] = set()

    def reject(self, origin: tuple[int, int], cause: str, reason: str) -> None:
        self.rejected[cause] += 1
        if self.rejected[cause] <= MAX_SHOWN:
            self._show(f"rejected: {self._files[origin[0]]}, line {origin[1]}: {reason}")

    def warnings(self) -> list[str]:
        lines = []
        if self.unknown_symbols:
            unknown = ", ".join(sorted(self.unknown_symbols))
            lines.append(f"no book has these symbols, so their ticks were ignored: {unknown}")
        if self.rejected:
            counts = ", ".join(f"{n:,} {cause}" for cause, n in self.rejected.most_common())
            lines.append(f"messages rejected: {counts}")
        if self.rejected["late"] > 10:
            lines.append(
                "each file must be in time order or by symbol, and start after the history"
            )
        return lines

    def summary(self) -> str:
        kinds = [
            "tick",
            "trade",
            "position",
            *["other message"] * (self.taken["other message"] > 0),
        ]
        counts = [f"{self.taken[kind]:,} {kind}{'s' * (self.taken[kind] != 1)}" for kind in kinds]
        refused = self.rejected.total()
        ending = f"rejected {refused:,}" if refused else "0 rejections"
        return f"took {', '.join(counts[:-1])} and {counts[-1]}; {ending}"

    def judging(
        self, messages: Iterable[Recorded | Watermark], routes: Routes
    ) -> Iterator[Recorded | Watermark]:
        """Pass messages on, and count them as far as that needs no running book."""
        bookings = Bookings(routes, warn := Notices())
        for message in messages:
            if isinstance(message, Recorded):
                self._judge(message, routes, bookings)
                if message.time and message.time > time.time() + CLOCK_SKEW_SECONDS:
                    warn(_FUTURE.format(self._files[message.origin[0]]))
            yield message

    def _judge(self, message: Recorded, routes: Routes, bookings: Bookings) -> None:
        readers = routes.readers.get(message.key or "") if message.is_tick else None
        if readers and message.time and all(message.time <= routes.books[b].start for b in readers):
            self.reject(message.origin, "late", "late: its day is in the history already")
        elif readers and routes.feed is None and decode_plain(message.value):
            self.taken["tick"] += 1
        else:
            found = read(message, routes, bookings)
            for kind, fields in found if message.is_tick else found[:1]:
                if kind == "ignored" and "symbol" in fields:
                    if len(self.unknown_symbols) < MAX_UNKNOWN_SYMBOLS:
                        self.unknown_symbols.add(fields["symbol"][:80])
                elif kind == "tick":
                    self.taken[kind] += 1
                elif kind not in ("ignored", "rejected", "watermark"):
                    self.taken.update(tallied(fields) if kind in _HOLDINGS else ["other message"])
            if refused := [fields for kind, fields in found if kind == "rejected"]:
                self.reject(message.origin, refused[0]["cause"], refused[0]["reason"])
