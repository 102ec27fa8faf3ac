"""The one place that says whether a portfolio's figures are good, and if not, why not.

They are good only while three things are shown to hold:

1. every source that feeds it has been read up to a recent time;
2. every message that was meant for it has been applied;
3. all that it holds is priced and modelled.

Each method gives the reasons why its part is not shown. All but `on_the_clock` follow from the
frames alone, so they can go into events. Those about forecasts and results follow only from the
messages and the closes, not from how they fell into frames.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from msgspec import Struct

from models.schedule import Standing
from monitor.desk.members import left_out, within
from monitor.engine.events import Doubts
from monitor.engine.holdings.fills import roll_fills
from monitor.engine.holdings.portfolios import Portfolios
from monitor.engine.holdings.rejections import Lack
from monitor.engine.inbox import Inbox
from monitor.engine.measure.figures import Published
from monitor.engine.ties import Ties
from streams.fields import rfc3339
from streams.instructions import Instruction

MAX_NAMED = 10
CLOCKS_AGREE_SECONDS = 3.0
CLOSE_OVERDUE_SECONDS = 60.0

LATE_POSITIONS = (
    "the forecast is not for the positions that were held at the close: a trade or position from "
    "before the close came after it"
)

_REJECTED, _UNVERIFIED, _RENAMED = _ABOUT_MESSAGES = (
    "rejected: ",
    "positions may be wrong until a snapshot comes: ",
    "it may be a new name for ",
)


class Reach(Struct, frozen=True):
    """How far a book's input is known to be read, by the clocks of the workers that read it."""

    slowest: str | None
    oldest: float
    newest: float
    max_lag: float
    last_close: float


class Trust:
    """Make one for each question: it holds the parts of a book as they stand."""

    def __init__(
        self, portfolios: Portfolios, published: Published, inbox: Inbox, ties: Ties
    ) -> None:
        self._market, self._ledger, self._notes = (
            portfolios.market,
            portfolios.ledger,
            portfolios.notes,
        )
        self._published, self._inbox, self._ties = published, inbox, ties

    def of_forecast(self, portfolio: str, standing: Standing) -> Doubts:
        held = self._ledger.portfolios[portfolio].held
        doubts = self._about(held, self._market.today.doubts) + self._valued(held, official=True)
        doubts += self._applied(portfolio, held)
        doubts += (LATE_POSITIONS,) * bool(self._ledger.portfolios[portfolio].late)
        if standing.failure and standing.state:
            doubts += (
                f"the last refit failed, so the fit {standing.fit} stands: {standing.failure}",
            )
        return doubts

    def of_result(self, portfolio: str) -> Doubts:
        """Beside those of its forecast. The market must have doubted the day's closes."""
        holdings = self._ledger.portfolios[portfolio]
        held = holdings.held | holdings.traded | holdings.current
        doubts = self._about(held, self._market.today.doubts) + self._valued(holdings.current)
        doubts += self._off_market(portfolio)
        return (*doubts, *self._applied(portfolio, held), *dict.fromkeys(self._market.today.lost))

    def as_published(self, portfolio: str) -> Doubts:
        """Those that the open day's forecasts by the book's model were published with."""
        keys = (
            (portfolio, self._market.config.model, level) for level in self._market.config.levels
        )
        figures = (
            self._published.forecasts[key] for key in keys if key in self._published.forecasts
        )
        return tuple(dict.fromkeys(doubt for figure in figures for doubt in figure.doubts))

    def _live(self, portfolio: str, closing: bool) -> Doubts:
        """About the figures as they stand, whatever was wrong when the forecast was made."""
        holdings = self._ledger.portfolios[portfolio]
        held = holdings.held | holdings.current
        doubts = self.of_instruments(held) + self._applied(portfolio, held)
        doubts += self._off_market(portfolio)
        return doubts + self._read() + (() if closing else self._awaiting_close(portfolio, held))

    def of_instruments(self, held: Mapping[str, float]) -> Doubts:
        """Those that come with these instruments, whoever holds them."""
        at_close = self._about(held, self._market.today.doubts)
        return at_close + self._priced(held) + self._valued(held)

    def of_portfolio(self, portfolio: str, *, closing: bool = False) -> Doubts:
        """All that is in doubt now. A published doubt about a message ends once it is mended.

        A figure that is of the close, as it is `closing`, is not late for what came after.
        """
        published = self.as_published(portfolio)
        doubts = [doubt for doubt in published if not doubt.startswith(_ABOUT_MESSAGES)]
        if len(doubts) < len(published) and self._ledger.portfolios[portfolio].resets:
            doubts.append(
                "the official figures may be for the wrong positions: a message was missing at the "
                "close, and the positions have since been set to others"
            )
        return tuple(dict.fromkeys((*doubts, *self._live(portfolio, closing))))

    def of_book(self) -> Doubts:
        return _capped(
            [
                f"the portfolio {name} holds positions, and is not in the desk file, so nothing "
                "watches it: put it back, or list it in retired"
                for name in self.unlisted()
            ],
            "portfolios",
        )

    def reach(self) -> Reach:
        read = {source: seen.read_to for source, seen in self._inbox.sources()}
        slowest = min(read, key=read.__getitem__, default=None)
        times = min(read.values(), default=0.0), max(read.values(), default=0.0)
        return Reach(slowest, *times, self._market.config.max_lag, self._market.today.start)

    def _about(self, held: Mapping[str, float], by_symbol: Mapping[str, str]) -> Doubts:
        """Those of the doubts `by_symbol` that touch these holdings."""
        if not by_symbol:
            return ()
        return _capped([f"{s} {by_symbol[s]}" for s in self._needed(held) if s in by_symbol])

    def unmodelled(self, held: Iterable[str]) -> list[str]:
        return sorted(set(held) - self._market.valuer.in_model)

    def unlisted(self) -> list[str]:
        """The portfolios that hold something, and that an edit left out without retiring them."""
        kept = () if self._market.config.books else self._ledger.portfolios.items()
        return sorted(
            name for name, h in kept if h.current and name not in self._market.config.portfolios
        )

    def _read(self) -> Doubts:
        inbox, ties = self._inbox, self._ties
        doubts = [f"the total is waiting for the positions of {book}" for book in ties.awaiting]
        for source, seen in inbox.sources():
            if seen.waiting:
                doubts.append(f"{source} can't be read on: {seen.waiting}")
            # Each worker takes a new revision up in its own time, and is allowed as long as a tick.
            following = seen.desk < ties.revision and (
                seen.read_to <= ties.revised + self._market.config.max_lag
            )
            if seen.config not in ("", self._market.settings.digest) and not following:
                doubts.append("some of the input is read by a worker that has another desk file")
        doubts += [
            f"Kafka has no topic {log.topic}" for log in inbox.logs.values() if not log.partitions
        ]
        for kind, sources in (("ticks", inbox.ticks), ("positions", inbox.positions)):
            if any(seen.behind and not seen.waiting for seen in sources.values()):
                doubts.append(f"the worker is behind the {kind}, and catching up")
        return _capped(list(dict.fromkeys(doubts)), "sources")

    def _applied(self, portfolio: str, held: Mapping[str, float]) -> Doubts:
        doubts = []
        if self._notes.rejections.open:
            needed = {*held, *self._needed(held)}
            lacks = self._notes.rejections.open.values()
            doubts = [_lacking(x) for x in lacks if self._touches(x, portfolio, needed)]
        reasons = map(self._notes.unverified.get, self._ledger.parts_of(portfolio))
        others = [_UNVERIFIED + reason for reason in dict.fromkeys(reasons) if reason]
        if former := sorted(
            set(self._notes.replacing.get(portfolio, ())).intersection(self.unlisted())
        ):
            others.append(f"{_RENAMED}{', '.join(former)}, whose positions it lacks")
        others += [
            f"the total lacks {name}, which holds positions and is not in the desk file"
            for name in left_out(self._market.config, self._ledger.portfolios)
            if self._ledger.portfolios[name].current
        ]
        named = _capped(doubts, "messages")
        return (*(d if d.startswith(_REJECTED) else _REJECTED + d for d in named), *others)

    def _awaiting_close(self, portfolio: str, held: Mapping[str, float]) -> Doubts:
        """Between a close and the end of its grace period, what is newer waits for the next day."""
        inbox, day = self._inbox, self._market.today.day
        now = inbox.watermark()
        if now <= self._market.close:
            return ()
        waiting = any(
            arrival.instruction.time <= now and self._is_for(arrival.instruction, portfolio)
            for news in inbox.later.values()
            for arrival in news.arrivals
        )
        if not waiting and now > self._market.close + self._market.config.max_lag / 2:
            needed = self._needed(held)
            waiting = any(
                symbol in news.prices for news in inbox.later.values() for symbol in needed
            )
        overdue = now > self._market.close + self._market.config.grace + CLOSE_OVERDUE_SECONDS
        return (
            *[f"the close of {day} is waiting for a partition that lags"] * overdue,
            *[f"newer prices or trades are kept until the close of {day} is taken"] * waiting,
        )

    def _is_for(self, message: Instruction, portfolio: str) -> bool:
        named = getattr(message, "portfolio", None)
        if named is not None and message.book in self._market.config.books:
            named = within(message.book, named)
        return named is None or named in self._ledger.parts_of(portfolio)

    def _off_market(self, portfolio: str) -> Doubts:
        doubts = [
            f"trade {name} in {fill.trade.symbol} is off the market: it is priced "
            f"{fill.trade.price:.10g} against {fill.market:.10g}"
            for name, fill in sorted(self._notes.off_market.items())
            if fill.trade.portfolio in self._ledger.parts_of(portfolio)
        ]
        doubts += roll_fills(self._market, self._ledger, portfolio)
        return _capped(doubts, "trades")

    def _touches(self, lack: Lack, portfolio: str, needed: set[str]) -> bool:
        if lack.rejected.kind == "holding":
            meant = lack.portfolios(self._ledger.portfolios)
            return any(name in meant for name in (portfolio, *self._ledger.parts_of(portfolio)))
        return lack.rejected.symbol is None or lack.rejected.symbol in needed

    def _priced(self, held: Mapping[str, float]) -> Doubts:
        today = self._market.today
        by_symbol = {
            symbol: f"may have lost ticks: {why}"
            for symbol, why in self._market.lost_ticks().items()
        }
        by_symbol |= today.prices.missed
        for (day, symbol), (time, price) in today.late_ticks.items():
            column = self._market.valuer.index.get(symbol)
            if column is None or day >= today.day or (day, symbol) in today.corrected:
                continue
            if time > today.prices.previous_time[column] and price != today.prices.previous[column]:
                by_symbol[symbol] = (
                    f"closed on {day} without its last tick, {price:.10g}, which was rejected as "
                    "late: send a correction"
                )
        for symbol, last in today.staleness.stale.items():
            since = rfc3339(last) if last else "no known time"
            by_symbol[symbol] = f"is stale: its last price is from {since}"
        for symbol, (_, price) in today.prices.held.items():
            by_symbol[symbol] = f"has jumped to {price:.10g}, which awaits confirmation"
        return self._about(held, by_symbol)

    def _valued(self, held: Mapping[str, float], *, official: bool = False) -> Doubts:
        absent = [f"{symbol} is unmodelled: it has no history" for symbol in self.unmodelled(held)]
        faults = self._about(held, self._market.faults(official=official))
        return _capped(absent) + self._about(held, self._market.today.findings) + faults

    def _needed(self, held: Mapping[str, float]) -> list[str]:
        valuer = self._market.valuer
        return [valuer.symbols[i] for i in np.flatnonzero(valuer.depends_on(valuer.vector(held)))]


def is_late(read: Reach, now: float) -> bool:
    return now - read.oldest > read.max_lag


def on_the_clock(read: Reach, now: float, *, wall: bool) -> Doubts:
    """For a book on Kafka, at the moment that its figures are shown."""
    doubts = []
    if not read.oldest:
        doubts.append(f"{read.slowest or 'the input'} has not yet been read to its end")
    elif is_late(read, now):
        doubts.append(
            f"{read.slowest} is known to be read only up to {rfc3339(int(read.oldest))}: "
            "later prices and trades may be missing"
        )
    if read.newest > now + CLOCKS_AGREE_SECONDS:
        doubts.append("the workers' clocks differ, so the age of the figures is not known")
    if wall and read.last_close > now + CLOCKS_AGREE_SECONDS:
        doubts.append(
            f"the book's last close, {rfc3339(read.last_close)}, is in the future, so every tick "
            "is late: its history had a row for a day that had not closed"
        )
    return tuple(doubts)


def _lacking(lack: Lack) -> str:
    rejected = lack.rejected
    what = {"holding": "a message", "action": "a corporate action", "close": "a correction"}
    subject = f"trade {rejected.trade_id}" if rejected.trade_id else what[rejected.kind]
    symbol = f" for {rejected.symbol}" if rejected.symbol else ""
    return f"{_REJECTED}{subject}{symbol} ({rejected.name}) is left out: {rejected.reason}"


def _capped(doubts: Sequence[str], what: str = "instruments") -> Doubts:
    rest = len(doubts) - MAX_NAMED
    return (*doubts[:MAX_NAMED], *[f"and {rest} more {what} likewise"] * (rest > 0))
