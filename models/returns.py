"""Daily moves of risk factors, with closed markets kept apart from quiet ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Returns:
    """A window of returns: a row for each day, oldest first, and a column for each factor.

    `values` is NaN where the market was closed or the instrument had not started. `spans`
    counts the days since the factor's previous price: 1 on an ordinary day, k for a return
    that covers k days, and 0 before there is a previous price. It counts on NaN rows too.
    `logs` says which factors move by log returns; the others move by differences.
    """

    symbols: tuple[str, ...]
    values: Floats
    spans: NDArray[np.int64]
    logs: NDArray[np.bool_]

    @classmethod
    def from_closes(
        cls, symbols: Sequence[str], closes: Floats, logs: NDArray[np.bool_]
    ) -> "Returns":
        """Take returns from closes that are NaN where missing; the first row only starts them."""
        before, spans = _previous(closes)
        return cls(tuple(symbols), price_moves(before[1:], closes[1:], logs), spans[1:], logs)

    @classmethod
    def from_values(
        cls, symbols: Sequence[str], values: Floats, logs: NDArray[np.bool_] | None = None
    ) -> "Returns":
        """Wrap returns that are already computed. By default they add up like differences."""
        values = np.ascontiguousarray(values, dtype=np.float64).reshape(len(values), len(symbols))
        _, spans = _previous(values)
        spans = np.where((spans == 0) & ~np.isnan(values), 1, spans)
        kinds = np.zeros(len(symbols), dtype=bool) if logs is None else logs
        return cls(tuple(symbols), values, spans, kinds)

    def __len__(self) -> int:
        return len(self.values)

    def rows(self, start: int, stop: int) -> "Returns":
        """The days from `start`, which may be before the first, up to but not including `stop`."""
        start = max(start, 0)
        return Returns(self.symbols, self.values[start:stop], self.spans[start:stop], self.logs)


def price_moves(before: Floats, after: Floats, logs: NDArray[np.bool_]) -> Floats:
    """Log returns or differences, column by column; NaN where either price is."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(logs, np.log(after / before), after - before)


def _previous(table: Floats) -> tuple[Floats, NDArray[np.int64]]:
    """For each cell, the last value above it in its column and how many rows up that is."""
    rows = np.arange(len(table))[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(table), -1, rows), axis=0)
    earlier = np.vstack([np.full((1, table.shape[1]), -1), latest])[:-1]
    found = earlier >= 0
    values = np.take_along_axis(table, np.maximum(earlier, 0), axis=0)
    return np.where(found, values, np.nan), np.where(found, rows - earlier, 0).astype(np.int64)
