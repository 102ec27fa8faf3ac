"""Turning factor moves into money, by repricing."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.returns import Floats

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


@dataclass(frozen=True, eq=False)
class Exposures:
    """A portfolio's holdings, as money that moves with the factors.

    Holding i follows column `factor[i]` of the returns. With g the factor's move (e^r - 1
    for a log return, r for a difference) and f its currency's, it makes

        delta·g·(1 + f) + value·f

    so `delta` is its worth under log returns, and its money per point under differences.
    Cash has a `delta` of 0. `logs` has an entry for each factor, as in `Returns`.
    """

    factor: NDArray[np.int64]
    delta: Floats
    logs: NDArray[np.bool_]
    conversion: Conversion | None = None

    @classmethod
    def linear(cls, delta: Floats, logs: NDArray[np.bool_]) -> "Exposures":
        """One holding for each factor, all in the book's currency."""
        return cls(np.arange(len(delta)), np.asarray(delta, dtype=np.float64), logs)

    def holding_pnl(self, returns: Floats, cap: float = MAX_LOG_RETURN) -> Floats:
        """Each holding's P&L (columns) in each scenario (rows). Returns must hold no NaN."""
        pnl = factor_moves(returns[:, self.factor], self.logs[self.factor], cap) * self.delta
        if self.conversion is None:
            return pnl
        rates = np.expm1(np.minimum(returns @ self.conversion.rates.T, cap))
        home = np.zeros((len(returns), 1))
        change = np.hstack([rates, home])[:, self.conversion.currency]
        return pnl * (1 + change) + self.conversion.value * change

    def pnl(self, returns: Floats, cap: float = MAX_LOG_RETURN) -> Floats:
        """The portfolio's P&L in each scenario. Pass an infinite cap for moves that happened."""
        return self.holding_pnl(returns, cap).sum(axis=1)

    def sensitivities(self) -> Floats:
        """Each holding's (rows) first-order P&L per unit of each factor's return (columns)."""
        slopes = np.zeros((len(self.delta), len(self.logs)))
        slopes[np.arange(len(self.delta)), self.factor] = self.delta
        if self.conversion is not None:
            rates = np.vstack([self.conversion.rates, np.zeros(len(self.logs))])
            slopes += self.conversion.value[:, None] * rates[self.conversion.currency]
        return slopes


def factor_moves(returns: Floats, logs: NDArray[np.bool_], cap: float = MAX_LOG_RETURN) -> Floats:
    """The move g of each factor: e^r - 1 for a capped log return, and r for a difference."""
    return np.where(logs, np.expm1(np.minimum(np.where(logs, returns, 0.0), cap)), returns)
