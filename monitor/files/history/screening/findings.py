"""A doubt about one instrument's history, and the change that would settle it."""

from dataclasses import dataclass, field

import numpy as np

from models.core.returns import Floats
from monitor.files.history.prices import Days, PriceTable


@dataclass(frozen=True, eq=False)
class Closes:
    """One instrument's prices, on the days when it has one."""

    symbol: str
    days: Days
    prices: Floats


def closes_of(table: PriceTable, column: int) -> Closes:
    priced = ~np.isnan(table.closes[:, column])
    return Closes(table.symbols[column], table.days[priced], table.closes[priced, column])


@dataclass(frozen=True, eq=False)
class Repair:
    """The prices of `days` are multiplied by `factor`, or with NaN dropped, or `moved` to others.

    `effect` says so in words.
    """

    effect: str
    days: Days
    factor: float = 1.0
    moved: Days | None = None

    def applied(self, closes: Closes) -> Closes:
        rows = np.isin(closes.days, self.days)
        days, prices = closes.days.copy(), np.where(rows, self.factor, 1.0) * closes.prices
        if self.moved is not None:
            days[rows] = self.moved[self.days.searchsorted(days[rows])]
        kept = np.flatnonzero(~np.isnan(prices))
        days, first = np.unique(days[kept], return_index=True)
        return Closes(closes.symbol, days, prices[kept[first]])


@dataclass(frozen=True, eq=False)
class Finding:
    """It touches the returns from `first` to `last`. `cause` is a sentence that names the symbol.

    `topic` is a date, or a word for a fault that runs through the history. `remedy` is for a
    fault that has no `repair`.
    """

    symbol: str
    topic: str
    first: np.datetime64
    last: np.datetime64
    cause: str
    repair: Repair | None = None
    remedy: str = field(default="Correct the file", kw_only=True)

    @property
    def name(self) -> str:
        """How a user refers to it."""
        return f"{self.symbol}:{self.topic}"

    def within(self, days: Days) -> bool:
        return bool(self.last >= days[0] and self.first <= days[-1])

    def advice(self, *, desk: bool = False) -> str:
        """The cause and the remedies, for the command line or for a book of a desk file."""
        mend, accept = "--repair", f"--accept {self.name}"
        if desk:
            mend, accept = (f'{key} = ["{self.name}"]' for key in ("repair", "accept"))
        remedy = f"With {mend}, {self.repair.effect}" if self.repair else self.remedy
        return f"{self.cause}. {remedy}; if the prices are right, say so with {accept}"

    def repaired(self) -> str:
        assert self.repair is not None
        return f"{self.cause}. Repaired: {self.repair.effect}"
