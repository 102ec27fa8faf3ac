"""Daily moves of risk factors, with closed markets kept apart from quiet ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from models.core.bars import Bars, in_returns
from models.core.trading_days import TradingDays, weekdays_of

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Returns:
    """A window of returns: a row for each day, oldest first, and a column for each factor.

    `values` is NaN where the market was closed or the instrument had not started. `spans`
    counts the factor's own trading days since its previous price: 1 on an ordinary day, k for a
    return that covers k of them, and 0 before there is a previous price. It counts on NaN rows
    too, so it is also 0 over the factor's weekend.
    `logs` says which factors move by log returns; the others move by differences.
    `bars` are days × factors × fields, as `in_returns` gives them, if there are any.
    """

    symbols: tuple[str, ...]
    values: Floats
    spans: NDArray[np.int64]
    logs: NDArray[np.bool_]
    bars: Bars | None = None

    @classmethod
    def from_closes(
        cls,
        symbols: Sequence[str],
        closes: Floats,
        logs: NDArray[np.bool_],
        days: np.ndarray | None = None,
        bars: Bars | None = None,
    ) -> "Returns":
        """Take returns from closes that are NaN where missing; the first row only starts them.

        Without the rows' `days`, every row is a trading day of every factor.
        """
        moves = price_moves(_previous(closes)[1:], closes[1:], logs)
        own = None if bars is None else in_returns(bars, closes, logs)[1:]
        return cls(tuple(symbols), moves, _spans(closes, days)[1:], logs, own)

    @classmethod
    def from_values(
        cls,
        symbols: Sequence[str],
        values: Floats,
        logs: NDArray[np.bool_] | None = None,
        days: np.ndarray | None = None,
    ) -> "Returns":
        """Wrap returns that are already computed. By default they add up like differences."""
        values = np.ascontiguousarray(values, dtype=np.float64).reshape(len(values), len(symbols))
        spans = np.maximum(_spans(values, days), ~np.isnan(values))
        kinds = np.zeros(len(symbols), dtype=bool) if logs is None else logs
        return cls(tuple(symbols), values, spans, kinds)

    @property
    def first(self) -> NDArray[np.int64]:
        """The row at which each factor starts."""
        return (self.spans > 0).argmax(axis=0)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def own_days(self) -> NDArray[np.bool_]:
        """The cells that are a trading day of their factor, with a price or without."""
        priced = ~np.isnan(self.values)
        return priced | (np.diff(np.where(priced, 0, self.spans), axis=0, prepend=0) > 0)

    def starts(self, stop: int, days: int) -> NDArray[np.int64]:
        """The row from which each factor has `days` of its own before `stop`, as far as it can."""
        plain = max(stop - days, 0)
        if self.own_days[plain:stop].all():
            return np.full(len(self.symbols), plain)
        # No market rests for more than half of the week.
        own = self.own_days[max(plain - days, 0) : stop][::-1]
        wanted = own & (np.cumsum(own, axis=0) <= days)
        reach = (wanted * np.arange(1, len(own) + 1)[:, None]).max(axis=0, initial=0)
        return np.minimum(stop - reach, plain)

    def window(self, stop: int, days: int) -> "Returns":
        """Each factor's last `days` trading days before `stop`.

        A share reaches further back than a coin beside it, which then seems to start late. So
        neither's window depends on the other.
        """
        starts = self.starts(stop, days)
        found = self.rows(int(starts.min(initial=stop)), stop)
        early = np.arange(stop - len(found), stop)[:, None] < starts
        if not early.any():
            return found
        values, spans = np.where(early, np.nan, found.values), np.where(early, 0, found.spans)
        return Returns(self.symbols, values, spans, self.logs, found.bars)

    def rows(self, start: int, stop: int) -> "Returns":
        """The days from `start`, which may be before the first, up to but not including `stop`."""
        rows = slice(max(start, 0), stop)
        bars = None if self.bars is None else self.bars[rows]
        return Returns(self.symbols, self.values[rows], self.spans[rows], self.logs, bars)


def price_moves(before: Floats, after: Floats, logs: NDArray[np.bool_]) -> Floats:
    """Log returns or differences, column by column; NaN where either price is."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(logs, np.log(after / before), after - before)


def _spans(table: Floats, days: np.ndarray | None) -> NDArray[np.int64]:
    return TradingDays.of(None if days is None else weekdays_of(days), ~np.isnan(table)).spans


def _previous(table: Floats) -> Floats:
    """For each cell, the last value above it in its column."""
    rows = np.arange(len(table))[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(table), -1, rows), axis=0)
    earlier = np.vstack([np.full((1, table.shape[1]), -1), latest])[:-1]
    values = np.take_along_axis(table, np.maximum(earlier, 0), axis=0)
    return np.where(earlier >= 0, values, np.nan)


def finite(amounts: Floats) -> Floats:
    """`nan_to_num`, which is slow to find that it has nothing to do."""
    return amounts if np.isfinite(amounts).all() else np.nan_to_num(amounts)
