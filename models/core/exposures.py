"""Turning factor moves into money, by repricing."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.core.repriced import Repriced
from models.core.returns import Floats

Columns = Callable[[np.ndarray | slice], Floats]
"""Gives some of the factors' returns, a row for each scenario."""
Combined = Callable[[np.ndarray], Floats]
"""Gives the factors' moves, a row for each scenario, times a vector or a matrix."""

_ALL = slice(None)

MAX_LOG_RETURN = math.log(3.0)
"""In a scenario, a price or an exchange rate at most triples.

With log returns and a heavy tail, a short position's ES would otherwise be infinite.
"""


@dataclass(frozen=True, eq=False)
class Conversion:
    """The part of a portfolio that is held in foreign currencies.

    Each row of `rates` is one currency: its rate into the book's currency moves by the sum
    of the factors' log returns times the row's signs (+1, -1 or 0). For each holding,
    `currency` is its row, or -1 in the book's own currency, and `value` is the money that
    the rate converts: the holding's worth, or 0 for a future.
    """

    rates: Floats
    currency: NDArray[np.int64]
    value: Floats

    def changes(self, returns: Columns, cap: float = MAX_LOG_RETURN) -> Floats:
        """Each currency's (columns) move in each scenario."""
        used = np.flatnonzero(self.rates.any(axis=0))
        return np.expm1(np.minimum(returns(used) @ self.rates[:, used].T, cap))


@dataclass(frozen=True, eq=False)
class Exposures:
    """A portfolio's holdings, as money that moves with the factors.

    Holding i follows column `factor[i]` of the returns. With g the factor's move (e^r - 1
    for a log return, r for a difference) and f its currency's, it makes

        delta·g·(1 + f) + value·f

    so `delta` is its worth under log returns, and its money per point under differences.
    Cash has a `delta` of 0. So has a holding that is `repriced` in full, such as an option, whose
    own P&L stands in for delta·g. Without any, the portfolio is linear, and models may exploit
    that. `logs` has an entry for each factor, as in `Returns`.
    """

    factor: NDArray[np.int64]
    delta: Floats
    logs: NDArray[np.bool_]
    conversion: Conversion | None = None
    repriced: Repriced | None = None

    @classmethod
    def linear(cls, delta: Floats, logs: NDArray[np.bool_]) -> "Exposures":
        """One holding for each factor, all in the book's currency."""
        return cls(np.arange(len(delta)), np.asarray(delta, dtype=np.float64), logs)

    @property
    def plain(self) -> bool:
        """Whether each holding's P&L is its `delta` times its factor's move."""
        return self.conversion is None and self.repriced is None

    def holding_pnl(
        self, returns: Floats, cap: float = MAX_LOG_RETURN, moves: Floats | None = None
    ) -> Floats:
        """Each holding's P&L (columns) in each scenario (rows). Returns must hold no NaN.

        `moves` are the factors', if they are known already.
        """
        if moves is None:
            pnl = factor_moves(returns[:, self.factor], self.logs[self.factor], cap) * self.delta
        else:
            pnl = moves.take(self.factor, axis=1) * self.delta
        if self.repriced is not None:
            pnl += self.repriced.pnl(returns, np.arange(len(self.delta)), len(self.delta), cap)
        if self.conversion is None:
            return pnl
        rates = np.expm1(np.minimum(returns @ self.conversion.rates.T, cap))
        home = np.zeros((len(returns), 1))
        change = np.hstack([rates, home])[:, self.conversion.currency]
        return pnl * (1 + change) + self.conversion.value * change

    def pnl(self, returns: Floats, cap: float = MAX_LOG_RETURN) -> Floats:
        """The portfolio's P&L in each scenario. Pass an infinite cap for moves that happened."""
        if self.repriced is None:
            return self.holding_pnl(returns, cap).sum(axis=1)
        moves = factor_moves(returns, self.logs, cap)
        return self.total(moves.dot, lambda at: returns[:, at], cap)

    def total(self, moves: Combined, returns: Columns, cap: float = MAX_LOG_RETURN) -> Floats:
        """As `pnl`, from the factors' `moves`, summing holdings by factor and currency first."""
        width, conversion, repriced = len(self.logs), self.conversion, self.repriced
        if conversion is None:
            pnl = moves(np.bincount(self.factor, self.delta, width))
            one = np.zeros(len(self.delta), np.intp)
            return pnl if repriced is None else pnl + repriced.pnl(returns(_ALL), one, 1, cap)[:, 0]
        groups, count = conversion.currency + 1, len(conversion.rates) + 1
        deltas = np.zeros((width, count))
        np.add.at(deltas, (self.factor, groups), self.delta)
        values = np.bincount(groups, conversion.value, count)[1:]
        local = moves(deltas)
        if repriced is not None:
            local += repriced.pnl(returns(_ALL), groups, count, cap)
        change = conversion.changes(returns, cap)
        return local.sum(axis=1) + ((local[:, 1:] + values) * change).sum(axis=1)

    def sensitivities(self) -> Floats:
        """Each holding's (rows) first-order P&L per unit of each factor's return (columns)."""
        slopes = np.zeros((len(self.delta), len(self.logs)))
        slopes[np.arange(len(self.delta)), self.factor] = self.delta
        if (repriced := self.repriced) is not None:
            own = repriced.repricer.shape[1]
            slopes[repriced.holdings] = repriced.by_column(own, len(self.logs))
        if self.conversion is not None:
            rates = np.vstack([self.conversion.rates, np.zeros(len(self.logs))])
            slopes += self.conversion.value[:, None] * rates[self.conversion.currency]
        return slopes


def factor_moves(returns: Floats, logs: NDArray[np.bool_], cap: float = MAX_LOG_RETURN) -> Floats:
    """The move g of each factor: e^r - 1 for a capped log return, and r for a difference."""
    if logs.all():
        capped = np.minimum(returns, cap)
        return np.expm1(capped, out=capped)
    return np.where(logs, np.expm1(np.minimum(np.where(logs, returns, 0.0), cap)), returns)
