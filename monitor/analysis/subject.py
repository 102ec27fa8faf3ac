"""What is analysed: closes, and what is held in them. From those, a model's returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec.structs import replace as changed

from models.catalogue import Spec
from models.core.returns import Floats, Returns
from models.core.trading_days import TradingDays, weekdays_of
from monitor.analysis.notes import Notes
from monitor.analysis.valuation import FixedPositions, FixedWeights, Valuation
from monitor.desk.setup import BookSetup
from monitor.errors import InputError
from monitor.files.history.daily_bars import DailyBars, ordinals
from monitor.files.history.factors import factor_returns
from monitor.files.history.prices import Days, PriceTable
from monitor.files.history.screening.review import Review
from monitor.instruments.caveats import faults
from monitor.instruments.listing import Listing
from monitor.instruments.universe import Universe, conversions
from monitor.instruments.upkeep import carried
from monitor.instruments.valuer import Valuer

_LONGEST_CLOSURE, _LONGEST_SILENCE = 12, 10


@dataclass(frozen=True, eq=False)
class Subject:
    """The closes to model, and what is held: money in each instrument, or quantities.

    `factors` are the columns that value it, and `listings` has every column and holding.
    `currency` is the book's, if there is one. `review` has the findings about the closes, and
    `listed` every day on which the files have a price. With a desk, there is its `book`.
    `bars` and `with_bars` are as in a `PriceTable`.
    """

    table: PriceTable
    held: dict[str, float]
    quantities: bool
    factors: list[str]
    listings: Mapping[str, Listing]
    currency: str | None
    review: Review
    listed: Days
    notes: Notes
    book: BookSetup | None = None
    bars: DailyBars | None = None
    with_bars: frozenset[str] = frozenset()

    @property
    def dated(self) -> bool:
        """Returns may come without dates, and the table's days are then the rows' numbers."""
        return self.table.days.dtype.kind == "M"

    def before(self, day: str | None) -> "Subject":
        """The subject as it was known before a day."""
        if day is None:
            return self
        if not self.dated:
            raise InputError("--end needs a file with dates")
        count = int(self.table.days.searchsorted(np.datetime64(day)))
        if count < 2:
            raise InputError(f"--end is too early: the prices start on {self.table.days[0]}")
        listed = self.listed[self.listed < np.datetime64(day)]
        return replace(self, table=self.table.rows(count), listed=listed)

    def modelled(self, specs: Sequence[Spec], window: int, first: int | None = None) -> "Modelled":
        """The returns for forecasts from row `first` on; by default, for the day after the last.

        Which columns that aren't held can be modelled is decided before that row.
        """
        table = self.table
        differences = {symbol for symbol in table.symbols if not self.listings[symbol].logs}
        first = len(table.days) - 1 if first is None else first
        known = table.rows(first + 1)
        closes = known.closes[:, [known.symbols.index(symbol) for symbol in self.factors]]
        moved = ~np.isnan(closes) & (np.cumsum(~np.isnan(closes), axis=0) > 1)
        available = int(moved[-window:].sum(axis=0).min())
        # Of several models, one that needs more than the holdings have is refused by itself.
        needs = [spec.min_returns for spec in specs]
        needed = max((need for need in needs if need <= available), default=min(needs))
        usable, warnings = factor_returns(known, differences, self.factors, needed, window=window)
        closes = table.closes[:, [table.symbols.index(symbol) for symbol in usable.symbols]]
        idle = np.array([symbol not in self.factors for symbol in usable.symbols]) & usable.logs
        closes[idle & (closes <= 0)] = np.nan
        table = PriceTable(table.days, usable.symbols, closes)
        span = len(table.days) - 1 - first + window
        returns = factor_returns(table, differences, self.factors, 0, window=span)[0]
        if self.bars is not None:
            returns = self.bars.beside(returns, ordinals(table.days[1:]), table.closes[1:])
        span = len(returns) - int(returns.starts(first, window).min())
        days, on_desk = table.days[-span:], self.currency is not None
        self.notes.add([*warnings, *_gaps(table.days[-span - 1 :])])
        self.notes.add(self.review.warnings(days, desk=on_desk))
        doubted = {finding.symbol for finding in self.review.open if finding.within(days)}
        return Modelled(self, table, returns, sorted(doubted & set(self.factors)))


@dataclass(frozen=True, eq=False)
class Modelled:
    """`table` has the columns of `returns`; its row t is the close before their row t.

    `doubted` are the factors that are held, and have an open finding on the days used.
    """

    subject: Subject
    table: PriceTable
    returns: Returns
    doubted: list[str]

    @property
    def columns(self) -> list[int]:
        return [self.returns.symbols.index(symbol) for symbol in self.subject.factors]

    def valuation(self, rows: Sequence[int], horizon: int = 1) -> Valuation:
        """What is held, at every close. Those in `rows` must be able to take its weights."""
        subject, modelled = self.subject, self.returns.symbols
        valuer, closes = self._valuer()
        closes[:, : len(modelled)] = self.table.closes
        prices = np.where(valuer.cash, 1.0, carried(closes))
        if not subject.quantities and subject.currency is None:
            # Money under log returns needs no price, and dividing by one would round it.
            prices[:, self.returns.logs] = 1.0
        columns = np.array([valuer.index[symbol] for symbol in subject.held])
        valuation = Valuation(valuer, prices, columns, self._closing_times(horizon), horizon)
        if subject.book is not None:
            self._check_terms(valuation, rows)
        for row in () if subject.quantities else rows:
            for place in np.flatnonzero(~(valuation.gross(row) > 0))[:1]:
                symbol = list(subject.held)[place]
                fault = (
                    f"is 0 on {self.table.days[row]}" if symbol in modelled else "has no history"
                )
                raise InputError(
                    f"{symbol} {fault}, so no money can be held in it: give quantities with "
                    "--positions"
                )
        return valuation

    def strategy(self, rows: Sequence[int], horizon: int = 1) -> FixedPositions | FixedWeights:
        kind = FixedPositions if self.subject.quantities else FixedWeights
        return kind(self.valuation(rows, horizon), np.array(list(self.subject.held.values())))

    def _valuer(self) -> tuple[Valuer, Floats]:
        """Of the modelled columns and all else that is held or needed; and the others' closes."""
        subject, modelled, book = self.subject, self.returns.symbols, self.subject.book
        wanted = list(subject.held)
        if book is not None:
            whole = Valuer(book.universe, book.calendar)
            needed = whole.depends_on(whole.vector(subject.held))
            wanted += [whole.symbols[column] for column in np.flatnonzero(needed)]
        symbols = tuple(dict.fromkeys([*modelled, *wanted]))
        listings = tuple(subject.listings[symbol] for symbol in symbols)
        rates = conversions(subject.currency or "", listings[: len(modelled)])
        closes = np.full((len(self.table.days), len(symbols)), np.nan)
        if book is None:
            return Valuer(Universe(listings, len(modelled), rates)), closes
        rows = np.array(book.days, "datetime64[D]").searchsorted(self.table.days)
        closes[:] = book.closes[:, [whole.index[symbol] for symbol in symbols]][rows]
        universe = changed(book.universe, instruments=listings, modelled=len(modelled), rates=rates)
        return Valuer(universe, book.calendar), closes

    def _closing_times(self, horizon: int) -> Floats:
        """Of each row, and of the days of the horizon after the last."""
        days, book = self.table.days.tolist(), self.subject.book
        if book is None:
            return np.full(len(days) + horizon, np.nan)
        for _ in range(horizon):
            days.append(book.calendar.next_day(days[-1]))
        return np.array([book.calendar.close_of(day) for day in days])

    def _check_terms(self, valuation: Valuation, rows: Sequence[int]) -> None:
        valuer, row = valuation.valuer, rows[-1]
        needed = valuer.depends_on(valuer.vector(self.subject.held))
        for column in np.flatnonzero(needed & (valuer.ends <= valuation.times[row]))[:1]:
            item = valuer.universe.instruments[column]
            raise InputError(
                f"{item.symbol} expired on {item.terms.end}, and the prices used run to "
                f"{self.table.days[row]}: leave it out, or give an earlier --end"
            )
        time = valuation.times[row]
        found = faults(valuer, valuation.prices[row], time, time)
        self.subject.notes.add(f"{s} {why}" for s, why in found.items() if needed[valuer.index[s]])
        for column in np.flatnonzero(needed & valuer.needs.borrows):
            if np.isnan(valuation.prices[rows[0], column]) and len(rows) > 1:
                self.subject.notes.add([
                    f"{valuer.symbols[column]} has no price on {self.table.days[rows[0]]}, and "
                    "counts for nothing until its first"
                ])  # fmt: skip

    def latest(self, window: int) -> Returns:
        """The last `window` returns, with warnings if they are fewer or a held price is old."""
        count = len(self.returns)
        self.subject.notes.add([*short_history(count, window), *self.old_prices()])
        return self.returns.window(count, window)

    def old_prices(self) -> list[str]:
        """The holdings whose last price is from before a day of their own market."""
        days, end, priced = self.table.days, self.subject.listed[-1], ~np.isnan(self.table.closes)
        missed, warnings = TradingDays.of(weekdays_of(days), priced).missed, []
        for symbol, column in zip(self.subject.factors, self.columns, strict=True):
            last = days[priced[:, column]][-1]
            if missed[column] or end - last > 7:
                day = days[-1] if missed[column] else end
                warnings.append(f"{symbol} has no price on {day}: its last is of {last}")
        return warnings

    def silences(self, first: int) -> dict[str, str]:
        """Each holding's longest spell without a price, from row `first` on, if it is long."""
        days, warnings = self.table.days, {}
        for symbol, column in zip(self.subject.factors, self.columns, strict=True):
            spans = self.returns.spans[first:, column]
            closed = np.where(np.isnan(self.returns.values[first:, column]), spans, 0)
            if closed.max() >= _LONGEST_SILENCE:
                row = first + int(closed.argmax()) + 1
                last = days[:row][~np.isnan(self.table.closes[:row, column])][-1]
                warnings[symbol] = (
                    f"{symbol} has no price for {closed.max():,} days, after {last} and up to "
                    f"{days[row]}: meanwhile it makes no P&L while its VaR grows, which flatters "
                    "the tests"
                )
        return warnings


def short_history(count: int, window: int) -> list[str]:
    if count >= window:
        return []
    return [f"the history has {count:,} returns, fewer than the window of {window:,}"]


def _gaps(days: Days) -> list[str]:
    """A model counts rows as days, so say where they are not."""
    gaps = np.diff(days).astype(int)
    if len(gaps) and (usual := int(np.median(gaps))) > 4:
        return [f"the prices are about {usual} days apart, so a forecast's day is that long too"]
    return [
        f"there are no prices between {days[i]} and {days[i + 1]}, and that counts as one day"
        for i in np.flatnonzero(gaps > _LONGEST_CLOSURE)[-3:]
    ]
