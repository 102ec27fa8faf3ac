"""The closed days' prices, from which the models' windows are cut."""

from collections.abc import Sequence
from datetime import date
from functools import cached_property

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from models.core.returns import Floats, Returns, price_moves
from models.core.trading_days import Counts, TradingDays
from monitor.instruments.valuer import Valuer
from streams.instructions import Adjustment


class Hole(Struct, frozen=True):
    """The sessions up to `until` between an instrument's history and its joining the book.

    Its market wasn't closed, so they add nothing to a return. It goes on from its first `price`.
    """

    symbol: str
    column: int
    until: int
    price: float | None = None


class Past(Struct, frozen=True, dict=True):
    """A row of closes, NaN where there was no price, for each day on which anything had one.

    `days` are ordinals. `sessions` number the trading days, so a day lost to an outage has no
    row but leaves a hole in them. `base` and `base_session` give each instrument's last price
    before the first row. An adjustment restates the prices from before its day.
    """

    days: Counts
    sessions: Counts
    closes: Floats
    base: Floats
    base_session: Counts
    adjustments: tuple[tuple[int, Adjustment], ...] = ()
    holes: tuple[Hole, ...] = ()

    @classmethod
    def from_history(cls, days: Sequence[date], closes: Floats) -> "Past":
        ordinals = np.array([day.toordinal() for day in days[1:]], dtype=np.int64)
        sessions = np.arange(1, len(days), dtype=np.int64)
        return cls(ordinals, sessions, closes[1:], closes[0], np.zeros(closes.shape[1], np.int64))

    def __len__(self) -> int:
        return len(self.days)

    def row_of(self, day: date) -> int | None:
        row = int(np.searchsorted(self.days, day.toordinal()))
        return row if row < len(self) and self.days[row] == day.toordinal() else None

    def appended(self, day: date, session: int, closes: Floats) -> "Past":
        return replace(
            self,
            days=np.append(self.days, day.toordinal()),
            sessions=np.append(self.sessions, session),
            closes=np.vstack([self.closes, closes]),
        )

    def adjusted(self, day: date, adjustment: Adjustment) -> "Past":
        return replace(self, adjustments=(*self.adjustments, (day.toordinal(), adjustment)))

    def corrected(self, row: int, column: int, price: float) -> "Past":
        closes = self.closes.copy()
        closes[row, column] = price
        return replace(self, closes=closes)

    def without_first(self, rows: int, valuer: Valuer) -> "Past":
        return Past(
            self.days[rows:].copy(),
            self.sessions[rows:].copy(),
            self.closes[rows:].copy(),
            self.before(valuer)[rows].copy(),
            self.priced_in[rows].copy(),
            tuple(entry for entry in self.adjustments if entry[0] > self.days[rows]),
            tuple(hole for hole in self.holes if hole.until >= self.sessions[rows]),
        )

    def before(self, valuer: Valuer) -> Floats:
        """The prices that each row moves from, and in one more row those that stand now."""
        before = np.take_along_axis(np.vstack([self.base, self.closes]), self._last_priced, axis=0)
        for hole in self.holes:
            if hole.price is not None:
                before[self._after(hole), hole.column] = hole.price
        for day, adjustment in self.adjustments:
            if (column := valuer.index.get(adjustment.symbol)) is not None:
                first = int(np.searchsorted(self.days, day))
                same = self._last_priced[first:, column] == self._last_priced[first, column]
                rows = first + np.flatnonzero(same)
                before[rows, column] = before[rows, column] / adjustment.ratio + adjustment.offset
        before[:, valuer.cash] = 1.0
        return before

    @property
    def priced_in(self) -> Counts:
        """The session of each price in `before`."""
        sessions = self._sessions_priced.copy()
        for hole in self.holes:
            sessions[self._after(hole), hole.column] = hole.until
        return sessions

    @cached_property
    def spans(self) -> Counts:
        """The sessions since each instrument's last price, less its weekends and holidays.

        A session that was lost to an outage counts for all.
        """
        own, rows = self._trading
        spans = self.sessions[:, None] - self.priced_in[:-1] - (rows.spans - own.spans)[1:]
        return np.maximum(spans, ~np.isnan(self.closes))

    def next_spans(self, day: date, gaps: Counts, ticked: NDArray[np.bool_]) -> Counts:
        """The row of `spans` for a day that comes `gaps` + 1 sessions after each last price."""
        own, rows = self._trading
        resting = rows.closed + 1 - own.next_spans(day.weekday(), ticked)
        return np.maximum(gaps + 1 - resting, ticked)

    @property
    def days_rested(self) -> Counts:
        """How many of the rows since each instrument's last price were its weekend."""
        own, rows = self._trading
        return rows.missed - own.missed

    def rests_on(self, day: date) -> NDArray[np.bool_]:
        """The instruments for which a day is a weekend, in a book whose others have traded then."""
        trades = (self._trading[0].weeks >> day.weekday() & 1).astype(bool)
        return ~trades & trades[~np.isnan(self.closes).all(axis=0)].any()

    @cached_property
    def _trading(self) -> tuple[TradingDays, TradingDays]:
        """From the base on: counting each instrument's own days, and counting every row."""
        priced = ~np.isnan(np.vstack([self.base, self.closes]))
        for hole in self.holes:
            priced[np.searchsorted(self.sessions, hole.until, "right"), hole.column] = True
        # The base has no date. It is given a Tuesday, on which every market trades.
        weekdays = np.append(1, (self.days - 1) % 7)
        return TradingDays.of(weekdays, priced), TradingDays.of(None, priced)

    def returns(self, valuer: Valuer) -> Returns:
        factors = slice(valuer.modelled)
        before, logs = self.before(valuer)[:-1, factors], valuer.logs[factors]
        spans = self.spans[:, factors].copy()
        for hole in self.holes:
            last = self._sessions_priced[np.searchsorted(self.sessions, hole.until, "right")]
            inside = (self.sessions > last[hole.column]) & (self.sessions <= hole.until)
            spans[inside, hole.column] = 0
        return Returns(
            valuer.symbols[factors],
            price_moves(before, self.closes[:, factors], logs),
            np.where(np.isnan(before), 0, spans),
            logs,
        )

    def _after(self, hole: Hole) -> NDArray[np.bool_]:
        """The rows of `before` that would otherwise move from a price on the hole's far side."""
        later = np.append(self.sessions > hole.until, True)
        return later & (self._sessions_priced[:, hole.column] < hole.until)

    @property
    def _sessions_priced(self) -> Counts:
        sessions = np.append(0, self.sessions)[self._last_priced]
        return np.where(self._last_priced == 0, self.base_session, sessions)

    @cached_property
    def _last_priced(self) -> NDArray[np.int32]:
        """For each row of `before`, the row that holds its price, counting the base as 0."""
        rows = np.arange(1, len(self) + 1, dtype=np.int32)[:, None]
        priced = np.vstack([np.zeros((1, len(self.base)), np.int32), rows * ~np.isnan(self.closes)])
        return np.maximum.accumulate(priced, axis=0)
