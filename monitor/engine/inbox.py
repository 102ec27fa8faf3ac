"""Admitting frames: skip what is already covered, and keep later days' input until they open."""

import copy
from collections.abc import Iterator
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from monitor.desk.calendar import Calendar
from monitor.engine.market.prices import Quote
from streams.frames import Frame, Log, Part, Price, RefusedTick
from streams.instructions import Instruction

MAX_SKEW_SECONDS = 60.0
NEVER_REACHED = "never reached the book"


class Arrival(Struct, frozen=True):
    source: str
    offset: int
    instruction: Instruction


class News(Struct):
    """One day's input: each symbol's last price and unconfirmed jump, and the messages.

    `path` has every price of the frame, whatever its day.
    """

    prices: dict[str, Quote] = {}
    held: dict[str, Quote] = {}
    arrivals: list[Arrival] = []
    lost: list[tuple[str, str]] = []
    refused: list[RefusedTick] = []
    path: list[Price] = []


class Progress(Struct):
    """How far one source partition has got; the fields are those of its latest part and frame."""

    upto: int = 0
    watermark: float = 0.0
    passed: float = 0.0
    behind: bool = False
    waiting: str | None = None
    read_to: float = 0.0
    config: str = ""
    desk: int = 0


class Inbox(Struct):
    """`passed` is the last close that every source has passed.

    `logs` are the inputs as the frames last gave them, and `former` the ids of topics that have
    been made again. `idle` are sources that are no longer among the inputs, and may come back.
    """

    ticks: dict[str, Progress] = {}
    positions: dict[str, Progress] = {}
    later: dict[date, News] = {}
    passed: float = 0.0
    logs: dict[str, Log] = {}
    former: list[str] = []
    idle: dict[str, Progress] = {}

    def admit(
        self, frame: Frame, calendar: Calendar, today: date, start: float, close: float
    ) -> News:
        """Take in a frame, and return what it has for today: after `start`, up to `close`."""
        news, logs = News(), frame.logs
        if logs != self.logs:
            self._expect(logs, news)
        for part in frame.parts:
            seen = self.ticks.get(part.source) or self.positions.get(part.source)
            if seen is None or (self.former and logs[_input(part.source)].id in self.former):
                continue
            # Frames may be cut differently after a restart, so each entry is checked.
            after = max(seen.passed, start)
            for price in part.prices:
                if price[3] >= seen.upto and price[1] > after:
                    day = news if price[1] <= close else self._later(calendar.day_of(price[1]))
                    _keep_newest(day.prices, price)
                    news.path.append(price)
            for price in part.held:
                if price[3] >= seen.upto and price[1] > after:
                    day = news if price[1] <= close else self._later(calendar.day_of(price[1]))
                    _keep_newest(day.held, price)
            if part.refused:
                news.refused += [tick for tick in part.refused if tick.offset >= seen.upto]
            for entry in part.entries:
                if entry.offset >= seen.upto:
                    # A late message waits for its source's open day, however far we lag.
                    due = calendar.day_of(max(entry.instruction.time, entry.after + 1, after + 1))
                    day = news if due <= today else self._later(due)
                    day.arrivals.append(Arrival(part.source, entry.offset, entry.instruction))
            if part.lost and part.upto > seen.upto:
                news.lost.append((part.source, part.lost))
            elif part.since > seen.upto:
                news.lost.append((part.source, f"messages from {part.source} {NEVER_REACHED}"))
            self._advance(seen, part, frame)
        return news

    def hold(self, news: News, today: date) -> None:
        """Keep today's input too for `waiting`, apart from its path."""
        kept = self._later(today)
        for quotes, new in ((kept.prices, news.prices), (kept.held, news.held)):
            for symbol, quote in new.items():
                _keep_newest(quotes, (symbol, *quote, 0))
        kept.arrivals += news.arrivals
        kept.lost += news.lost
        kept.refused = list({tick.symbol: tick for tick in kept.refused + news.refused}.values())

    def waiting(self, today: date) -> News:
        """What came early for the day that has just opened."""
        news = News()
        # An edited calendar can leave input filed under a day that is no longer one.
        for day in sorted(day for day in self.later if day <= today):
            early = self.later.pop(day)
            news.prices |= early.prices
            news.held |= early.held
            news.arrivals += early.arrivals
            news.lost += early.lost
            news.refused += early.refused
        return news

    def frozen(self) -> "Inbox":
        inbox = copy.deepcopy(replace(self, later={}))
        for day, news in self.later.items():
            inbox.later[day] = News(dict(news.prices), arrivals=list(news.arrivals))
        return inbox

    def sources(self) -> Iterator[tuple[str, Progress]]:
        yield from self.ticks.items()
        yield from self.positions.items()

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

    def _expect(self, logs: dict[str, Log], news: News) -> None:
        """Wait for these inputs' partitions from now on. A new log's offsets start again."""
        progress, expected = self.idle | dict(self.sources()), {}
        for name, log in logs.items():
            known = self.logs.get(name, log)
            if log.id in self.former:
                log = known
            elif known.id and log.id and log.id != known.id:
                progress = {key: seen for key, seen in progress.items() if _input(key) != name}
                if log.topic == known.topic:
                    self.former = [*self.former[-20:], known.id]
                    news.lost.append((name, f"the topic {log.topic} was deleted and made again"))
            elif known.id:
                # A log never shrinks, so this frame's sender had yet to hear that it has grown.
                log = replace(known, partitions=max(known.partitions, log.partitions))
            expected[name] = log
        self.logs, self.ticks, self.positions = expected, {}, {}
        for name, log in expected.items():
            sources = self.ticks if name.startswith("ticks") else self.positions
            for source in (f"{name}/{number}" for number in range(log.partitions)):
                sources[source] = progress.pop(source, Progress(passed=self.passed))
        self.idle = progress
        self._pass()

    def _pass(self) -> None:
        self.passed = max(self.passed, min((seen.passed for _, seen in self.sources()), default=0))

    def _advance(self, seen: Progress, part: Part, frame: Frame) -> None:
        if part.upto >= seen.upto:
            seen.upto, seen.behind, seen.waiting = part.upto, part.behind, part.waiting
            seen.read_to = part.read_to or seen.read_to
            seen.config, seen.desk = frame.config, frame.desk
        seen.watermark = max(seen.watermark, part.watermark)
        if part.passed > seen.passed:
            seen.passed = part.passed
            self._pass()

    def _later(self, day: date) -> News:
        return self.later.setdefault(day, News())


def _input(source: str) -> str:
    return source.rpartition("/")[0]


def _keep_newest(quotes: dict[str, Quote], price: Price) -> None:
    known = quotes.get(price[0])
    if known is None or price[1] >= known[0]:
        quotes[price[0]] = price[1:3]
