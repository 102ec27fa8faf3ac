"""The market as a book knows it: the open day, its prices, and the closes before it."""

import copy
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace
from numpy.typing import NDArray

from models.contract import Day
from models.core.bars import Bars, in_returns
from models.core.returns import Floats, Returns
from models.core.trading_days import Counts
from monitor.engine.events import Outbox
from monitor.engine.market.bars import Minutes, PastBars
from monitor.engine.market.pace import Pace
from monitor.engine.market.past import Past
from monitor.engine.market.path import Path
from monitor.engine.market.prices import Prices, Quote
from monitor.engine.market.staleness import Staleness
from monitor.engine.market.stress import PastDays
from monitor.engine.settings import Settings
from monitor.instruments.caveats import faults
from monitor.instruments.upkeep import with_fixings
from streams.fields import rfc3339
from streams.frames import Price, RefusedTick
from streams.jumps import Band

CORRECTION_REACH = 60
"""How many closes back a correction can go."""

_SPARE_ROWS = 64


class Today(Struct, kw_only=True):
    """`start` is the previous close, and `now` the latest time that the ticks have shown.

    `gaps` counts the days since each instrument's last price, and `silent_days` those since any.
    By symbol, `doubts` says what was wrong with the previous close, and `findings` what is suspect
    in the history. `lost` is the day's missing input, and `lost_ticks` the time of the newest tick
    from before the last loss, with its reason. `corrected` has the time of each close's latest
    correction. The path is `thinned` up to that time.
    """

    day: date
    start: float
    now: float
    prices: Prices = field(name="market")
    gaps: Counts
    doubts: dict[str, str] = {}
    silent_days: int = 0
    last_tick: float | None = None
    staleness: Staleness = field(default_factory=Staleness)
    lost: list[str] = []
    corrected: dict[tuple[date, str], float] = {}
    pace: Pace = field(default_factory=Pace)
    findings: dict[str, str] = {}
    thinned: float = 0.0
    late_ticks: dict[tuple[date, str], Quote] = {}
    lost_ticks: tuple[float, str] | None = None
    valued: float = 0.0

    @property
    def since(self) -> float:
        """The time of the previous prices: the last close on which there were any."""
        return self.valued or self.start

    @property
    def moves(self) -> tuple[Floats, Floats, tuple[float, float]]:
        """The previous prices and the latest, and their times."""
        return self.prices.previous, self.prices.price, (self.since, self.now)


class Market:
    """`older` are the most extreme days from before `past`."""

    def __init__(
        self,
        settings: Settings,
        today: Today,
        past: Past,
        older: PastDays,
        path: Path,
        past_bars: PastBars,
    ) -> None:
        self.past_bars = past_bars
        self.today, self.past, self.older, self.path = today, past, older, path
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Call it when the settings or the day have changed."""
        self.settings, self.config = settings, settings.config
        self.calendar, self.valuer, day = settings.calendar, settings.valuer, self.today.day
        self.open, self.close = self.calendar.open_of(day), self.calendar.close_of(day)
        self.pauses = self.calendar.pauses_of(day)
        self._returns: tuple[Past, Returns] | None = None
        self._minutes: Minutes | None = None
        self._next_check = 0.0

    def take_bars(self, past_bars: PastBars) -> None:
        self.past_bars, self._returns = past_bars, None

    @property
    def hours(self) -> float:
        """The length of today's session."""
        return (self.close - self.open) / 3600

    def variance_gone(self, elapsed: float) -> float:
        return self.past_bars.variance_gone(elapsed, self.hours)

    @property
    def minutes(self) -> Minutes:
        """Today up to its last whole minute, or its close."""
        now, factors, known = self.today.now, slice(self.valuer.modelled), self._minutes
        until = self.close if now >= self.close else math.floor(now / 60) * 60.0
        if known is None or (known.until, known.actions) != (until, len(self.prices.adjustments)):
            symbols, logs = self.valuer.symbols[factors], self.valuer.logs[factors]
            known = self._minutes = Minutes.of(self.path, self.prices, symbols, logs, until)
        return known

    def bars_so_far(self) -> Bars | None:
        """Today's, by factor and relative to its price, in a book that keeps bars."""
        if not self.config.keeps_bars:
            return None
        return self.minutes.bars_at(self.prices.price[: self.valuer.modelled])

    @property
    def prices(self) -> Prices:
        return self.today.prices

    @property
    def elapsed(self) -> float:
        """The share of today's session that has gone."""
        return min(max((self.today.now - self.open) / (self.close - self.open), 0.0), 1.0)

    @property
    def returns(self) -> Returns:
        """The closed days' returns, a row for each of `past`."""
        if self._returns is None or self._returns[0] is not self.past:
            returns = self.past.returns(self.valuer)
            if self.config.keeps_bars:
                closes = self.past.closes[:, : self.valuer.modelled]
                returns = self.past_bars.days.beside(returns, self.past.days, closes)
            self._returns = self.past, returns
        return self._returns[1]

    def window(self, session: int) -> tuple[Returns, date]:
        """The returns that a fit at the close of `session` uses, and the last day among them."""
        stop = int(np.searchsorted(self.past.sessions, session, side="right"))
        returns = self.returns.window(stop, self.config.window)
        return returns, date.fromordinal(self.past.days[stop - 1])

    def day_of(self, session: int) -> Day:
        """A closed day's returns; all NaN if it was lost to an outage."""
        row = int(np.searchsorted(self.past.sessions, session))
        if row < len(self.past) and self.past.sessions[row] == session:
            return Day.of(self.returns, row)
        return Day(np.full(self.valuer.modelled, np.nan))

    def so_far(self, returns: Floats, elapsed: float = 1.0, bars: Bars | None = None) -> Day:
        """Today as the models take it. A day with no price at all counts for every instrument."""
        ticked = self.prices.ticked
        ticked[: len(returns)] = ~np.isnan(returns)
        if not ticked.any():
            return Day(returns, elapsed)
        spans = self.past.next_spans(self.today.day, self.today.gaps, ticked)
        day = Day(returns, elapsed, spans[: len(returns)])
        if bars is None:
            return day
        logs, previous = self.valuer.logs[: len(returns)], self.prices.previous[: len(returns)]
        # Only a factor that moves by differences needs its price.
        bars = in_returns(bars, previous + returns, logs)
        return dataclasses.replace(day, bars=bars, variance_gone=self.variance_gone(elapsed))

    def lost_ticks(self) -> dict[str, str]:
        """The instruments that haven't ticked since ticks were lost, with the loss's reason."""
        if self.today.lost_ticks is None:
            return {}
        time, reason = self.today.lost_ticks
        silent = np.flatnonzero((self.prices.time <= time) & self.due_to_tick)
        return {self.valuer.symbols[column]: reason for column in silent}

    @property
    def due_to_tick(self) -> NDArray[np.bool_]:
        """What a model prices needs no quote. Once it has one today, that must be kept fresh."""
        return ~self.valuer.priced | self.prices.ticked

    def carry_quotes(self) -> None:
        """Move the prices that models carry from an earlier day's quote."""
        if self.valuer.has_models:
            previous, price, times = self.today.moves
            price[:] = self.valuer.carried(previous, price, self.prices.ticked, times)
            self._next_check = 0.0

    def faults(self, *, official: bool = False) -> dict[str, str]:
        """By symbol, what is wrong with its valuation: now, or at the previous close."""
        (previous, price, (since, now)), valuer = self.today.moves, self.valuer
        if official:
            return faults(valuer, previous, since, since)
        found = faults(valuer, price, now, since)
        for column in np.flatnonzero(valuer.priced & (valuer.ends > since) & (valuer.ends < now)):
            underlying = valuer.universe.instruments[column].terms.underlying
            if underlying and self.prices.time[valuer.index[underlying]] > valuer.ends[column]:
                found[valuer.symbols[column]] = "has expired, and is valued at a later price"
        return found

    def follow_fixings(self) -> None:
        """Call it when the closed days have changed."""
        if (universe := self.settings.universe).fixings:
            oldest = self.past.days[0] - 366
            universe = with_fixings(universe, self.past.days, self.past.closes, oldest)
            self.configure(replace(self.settings, universe=universe))

    def frozen(self) -> "Market":
        """A copy for reading. It shares all that is replaced rather than changed in place."""
        if self.config.keeps_bars:
            # The path is changed in place, so the copy must never need to read it.
            _ = self.minutes
        market = copy.copy(self)
        market.today = copy.deepcopy(self.today)
        return market

    def take(
        self,
        quotes: Mapping[str, Quote],
        held: dict[str, Quote],
        refused: Iterable[RefusedTick],
        path: Sequence[Price],
    ) -> float:
        """Apply the open day's ticks. Returns the time of the newest, or 0."""
        today, prices, index = self.today, self.prices, self.valuer.index
        self.path.add(path)
        if self._minutes and path and min(price[1] for price in path) <= self._minutes.until:
            self._minutes = None
        prices.held |= held
        if quotes or held:
            prices.update(quotes, index)
        for tick in refused:
            if tick.symbol in index:
                self._refuse(tick, index[tick.symbol])
        if not quotes:
            return 0.0
        if self.past.holes or self.valuer.modelled < len(prices.price):
            self._start_from_first_ticks()
        newest = max(quote[0] for quote in quotes.values())
        today.last_tick, today.now = max(today.last_tick or 0.0, newest), max(today.now, newest)
        return newest

    def watch(self, watched: NDArray[np.bool_]) -> None:
        """Be told which instruments' silence matters."""
        self._watched, self._next_check = watched, 0.0

    def check_staleness(self, out: Outbox) -> None:
        now, staleness, ticked_at = self.today.now, self.today.staleness, self.prices.time
        watched = self._watched & self.due_to_tick if self.valuer.has_models else self._watched
        if staleness.stale:
            staleness.recover(self.valuer.index, ticked_at, watched, out)
        if now >= self._next_check:
            # Ticks are due from the open, or from the end of the latest pause.
            own = max([self.open, *(end for start, end in self.pauses if start <= now)])
            due = self.settings.sessions.due_from(now, own)
            allowed = np.where(watched, self.settings.stale_after, np.inf)
            self._next_check = staleness.check(
                now, self.valuer.symbols, np.maximum(ticked_at, due), ticked_at, allowed, out
            )

    def settle(self) -> None:
        """Fix the day's closing prices."""
        prices, index = self.prices, self.valuer.index
        # The tick filter knows nothing of splits, so it holds back the first price after one.
        for symbol in {adjustment.symbol for adjustment in prices.adjustments} & prices.held.keys():
            item = self.settings.universe.instruments[index[symbol]]
            known = float(prices.price[index[symbol]])
            band = Band(item.max_jump, None if item.logs else abs(known) or 1.0)
            if band.allows(known, prices.held[symbol][1]):
                prices.update({symbol: prices.held[symbol]}, index)
        prices.update({s: (self.close, price) for s, (_, price) in prices.settled.items()}, index)
        self.carry_quotes()

    def doubt_closes(self, watched: NDArray[np.bool_], out: Outbox) -> None:
        """Note the closes that are missing or old, and announce the `watched` ones as stale."""
        today, prices, symbols = self.today, self.prices, self.valuer.symbols
        last_due = min([self.close, *(start for start, end in self.pauses if end >= self.close)])
        old = ~prices.ticked | (last_due - prices.time > self.settings.stale_after)
        allowed = self.settings.stale_after
        overdue = self.settings.sessions.overdue_at(self.close, prices.time, allowed)
        old[list(overdue)] = list(overdue.values())
        old, watched = old & self.due_to_tick, watched & self.due_to_tick
        # Over its weekend an instrument keeps the close, and the doubt, that it had.
        resting = self.past.rests_on(today.day) & ~prices.ticked
        kept = {symbols[column] for column in np.flatnonzero(resting)}
        today.doubts = doubts = {s: doubt for s, doubt in today.doubts.items() if s in kept}
        for column in np.flatnonzero((old & ~resting & ~self.valuer.cash)[: self.settings.listed]):
            if prices.ticked[column]:
                doubt = (
                    f"closed on {today.day} at a stale price, from {rfc3339(prices.time[column])}"
                )
            else:
                doubt = f"had no price on {today.day}"
            doubts[symbols[column]] = doubt
        for symbol, why in self.lost_ticks().items():
            doubts.setdefault(
                symbol, f"may not have closed on its last price of {today.day}: {why}"
            )
        for symbol, (_, price) in prices.held.items():
            doubts[symbol] = f"closed on {today.day} without its unconfirmed jump to {price:.10g}"
        today.staleness.recover(self.valuer.index, prices.time, watched, out)
        silent = np.flatnonzero(watched & old).tolist()
        today.staleness.mark(self.close, symbols, silent, prices.time, out)

    def forget_old_days(self, record_days: int) -> None:
        """Keep the rows that a fit, a correction or a new record can need, so memory is bounded."""
        oldest_fit = max(len(self.past) - max(record_days, CORRECTION_REACH), 0)
        surplus = int(self.returns.starts(oldest_fit, self.config.window).min(initial=oldest_fit))
        if surplus > _SPARE_ROWS:
            leaving = self.past.days[:surplus], self.returns.values[:surplus]
            self.older = self.older.joined(*leaving).most_extreme()
            self.past = self.past.without_first(surplus, self.valuer)
        oldest = date.fromordinal(self.past.days[-CORRECTION_REACH:][0])
        corrected = self.today.corrected.items()
        self.today.corrected = {key: time for key, time in corrected if key[0] >= oldest}

    def open_next_day(self) -> None:
        today, prices = self.today, self.prices
        today.valued = 0.0 if prices.ticked.any() else today.since
        today.silent_days = 0 if prices.ticked.any() else today.silent_days + 1
        today.late_ticks = {key: q for key, q in today.late_ticks.items() if key[0] >= today.day}
        today.prices = Prices.at_close(prices.price, prices.time)
        today.day, today.start = self.calendar.next_day(today.day), self.close
        today.lost, today.staleness.overdue = [], {}
        self.path.forget(self.close)
        self.configure(self.settings)

    def _refuse(self, tick: RefusedTick, column: int) -> None:
        self.prices.refuse(tick, column)
        # A day's newest late tick may be what that day should have closed on.
        if tick.time and tick.price is not None and tick.time > self.prices.previous_time[column]:
            key, late = (self.calendar.day_of(tick.time), tick.symbol), self.today.late_ticks
            late[key] = max((tick.time, tick.price), late.get(key, (0.0, 0.0)))

    def _start_from_first_ticks(self) -> None:
        """For instruments with no previous close, and those that joined with an old history."""
        prices = self.prices
        new = np.isnan(prices.previous) & prices.ticked & ~self.valuer.priced
        for column in np.flatnonzero(new).tolist():
            prices.previous[column] = self._first_price(column)
        for hole in self.past.holes:
            if hole.price is None and prices.ticked[hole.column]:
                started = replace(hole, price=self._first_price(hole.column))
                holes = tuple(started if each is hole else each for each in self.past.holes)
                self.past = replace(self.past, holes=holes)
                # A correction may have given it a close meanwhile.
                if self.past.before(self.valuer)[-1, hole.column] == started.price:
                    prices.previous[hole.column] = started.price

    def _first_price(self, column: int) -> float:
        symbol = self.valuer.symbols[column]
        first = self.path.around(symbol, self.today.start)[1]
        return self.prices.restated(symbol, *first) if first else float(self.prices.price[column])
