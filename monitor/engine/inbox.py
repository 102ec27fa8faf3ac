"""Admitting frames: skip what is already covered, and keep later days' input until they open."""

from datetime import date

from msgspec import Struct

from monitor.desk.calendar import Calendar
from monitor.engine.market import Quote
from streams.frames import Frame, Part, Price
from streams.instructions import Instruction

MAX_SKEW_SECONDS = 60.0


class Arrival(Struct, frozen=True):
    source: str
    offset: int
    instruction: Instruction


class News(Struct):
    """One day's input: each symbol's last price and unconfirmed jump, and the messages."""

    prices: dict[str, Quote] = {}
    held: dict[str, Quote] = {}
    arrivals: list[Arrival] = []
    lost: list[tuple[str, str]] = []


class Progress(Struct):
    """How far one source partition has got; the fields are those of its latest part."""

    upto: int = 0
    watermark: float = 0.0
    passed: float = 0.0
    behind: bool = False


class Inbox(Struct):
    """`passed` is the last close that every source has passed."""

    ticks: dict[str, Progress] = {}
    positions: dict[str, Progress] = {}
    later: dict[date, News] = {}
    passed: float = 0.0

    def admit(
        self, frame: Frame, calendar: Calendar, today: date, start: float, close: float
    ) -> News:
        """Take in a frame, and return what it has for today: after `start`, up to `close`."""
        for kind, count in (
            ("ticks", frame.tick_partitions),
            ("positions", frame.position_partitions),
        ):
            sources = getattr(self, kind)
            for partition in range(len(sources), count):
                sources[f"{kind}/{partition}"] = Progress(passed=self.passed)
        news = News()
        for part in frame.parts:
            seen = self.ticks.get(part.source) or self.positions[part.source]
            # Frames may be cut differently after a restart, so each entry is checked.
            after = max(seen.passed, start)
            for price in part.prices:
                if price[3] >= seen.upto and price[1] > after:
                    day = news if price[1] <= close else self._later(calendar.day_of(price[1]))
                    _keep_newest(day.prices, price)
            for price in part.held:
                if price[3] >= seen.upto and price[1] > after:
                    day = news if price[1] <= close else self._later(calendar.day_of(price[1]))
                    _keep_newest(day.held, price)
            for entry in part.entries:
                if entry.offset >= seen.upto:
                    # A late message waits for its source's open day, however far we lag.
                    due = calendar.day_of(max(entry.instruction.time, entry.after + 1, after + 1))
                    day = news if due <= today else self._later(due)
                    day.arrivals.append(Arrival(part.source, entry.offset, entry.instruction))
            if part.lost and part.upto > seen.upto:
                news.lost.append((part.source, part.lost))
            self._advance(seen, part)
        return news

    def watermark(self) -> float:
        """The latest time that any tick source has reached."""
        return max((source.watermark for source in self.ticks.values()), default=0.0)

    def in_step(self, close: float, newest_price: float) -> bool:
        """Whether the prices are all of one moment.

        In a catch-up one leg of a hedge can be hours ahead of the other, and a P&L taken then
        would be a loss that never was.
        """
        over = 0
        for source in self.ticks.values():
            if source.passed >= close:
                over += 1
            elif source.behind and source.watermark < newest_price - MAX_SKEW_SECONDS:
                return False
        return over in (0, len(self.ticks))

    def behind(self) -> bool:
        return any(source.behind for source in self.ticks.values())

    def _advance(self, seen: Progress, part: Part) -> None:
        if part.upto >= seen.upto:
            seen.upto, seen.behind = part.upto, part.behind
        seen.watermark = max(seen.watermark, part.watermark)
        if part.passed > seen.passed:
            seen.passed = part.passed
            sources = (*self.ticks.values(), *self.positions.values())
            self.passed = min(source.passed for source in sources)

    def _later(self, day: date) -> News:
        return self.later.setdefault(day, News())


def _keep_newest(quotes: dict[str, Quote], price: Price) -> None:
    known = quotes.get(price[0])
    if known is None or price[1] >= known[0]:
        quotes[price[0]] = price[1:3]
