"""What is held at each past close, valued as a live book values it.

Row t is the close before row t of the returns. Arrays have a column for each of the valuer's
instruments.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from models.allocation.variance import covariance_of, min_variance
from models.contract import Forecast
from models.core.exposures import Exposures
from models.core.returns import Floats
from monitor.instruments.sensitivities import Sensitivities, Sensitivity
from monitor.instruments.valuer import Times, Valuer


@dataclass(frozen=True, eq=False)
class Valuation:
    """`prices` are the last known at each close. `columns` are the holdings, as listed.

    `times` are those of the closes, and run on for the `horizon`.
    """

    valuer: Valuer
    prices: Floats
    columns: NDArray[np.intp]
    times: Floats
    horizon: int

    def vector(self, amounts: Floats) -> Floats:
        vector = np.zeros(len(self.valuer.symbols))
        vector[self.columns] = amounts
        return vector

    def gross(self, row: int) -> Floats:
        """The gross exposure of one unit of each holding."""
        return self.valuer.gross(self.prices[row], self.times[row])[self.columns]

    def of_quantities(self, row: int, quantities: Floats) -> Exposures:
        return self.valuer.exposures(self.vector(quantities), self.prices[row], self._span(row))

    def of_money(self, row: int, money: Floats) -> Exposures:
        return self.of_quantities(row, money * (1 / self.gross(row)))

    def unexplained(self, row: int, quantities: Floats) -> float:
        """What holdings made at their own quotes, beyond what their factors moved them by."""
        valuer, held = self.valuer, self.vector(quantities)
        if not valuer.rests_on_others(held):
            return 0.0
        before, after, needs = self.prices[row], self.prices[row + self.horizon], valuer.needs
        quoted = (valuer.priced | needs.borrows) & ~np.isnan(before)
        if not quoted.any():
            return 0.0
        logs, then, now = valuer.logs[needs.factor], before[needs.factor], after[needs.factor]
        with np.errstate(all="ignore"):
            moved = before + needs.beta * np.where(logs, before * (now / then - 1), now - then)
        modelled = np.where(valuer.priced, np.nan, np.where(needs.borrows, moved, after))
        pnl = [
            valuer.unit_pnl(before, levels, self._span(row))
            for levels in (np.where(quoted, after, modelled), modelled)
        ]
        return float(held @ (pnl[0] - pnl[1]))

    def sensitivities(self, row: int, quantities: Floats) -> dict[str, Sensitivity]:
        found = Sensitivities(self.valuer, self.prices[row], self.times[row])
        return found.summary(self.vector(quantities))

    def _span(self, row: int) -> Times:
        return self.times[row], self.times[row + self.horizon]


@dataclass(frozen=True, eq=False)
class _Fixed:
    valuation: Valuation

    def held(self, row: int) -> Floats:
        """The quantities."""
        raise NotImplementedError

    def unexplained(self, row: int) -> float:
        return self.valuation.unexplained(row, self.held(row))


@dataclass(frozen=True, eq=False)
class FixedPositions(_Fixed):
    quantities: Floats

    def at(self, row: int, forecast: Forecast | None = None) -> tuple[Exposures, float]:
        worth = self.valuation.vector(np.abs(self.quantities) * self.valuation.gross(row))
        return self.valuation.of_quantities(row, self.quantities), float(np.nansum(worth))

    def held(self, row: int) -> Floats:
        return self.quantities


@dataclass(frozen=True, eq=False)
class FixedWeights(_Fixed):
    """The same money in each instrument at every close."""

    weights: Floats

    def at(self, row: int, forecast: Forecast | None = None) -> tuple[Exposures, float]:
        gross = np.abs(self.valuation.vector(self.weights)).sum()
        return self.valuation.of_money(row, self.weights), float(gross)

    def held(self, row: int) -> Floats:
        return self.weights / self.valuation.gross(row)


@dataclass(frozen=True, eq=False)
class MinimumVariance:
    """One unit of money, spread each day so that its forecast variance is least."""

    valuation: Valuation
    long_only: bool

    def at(self, row: int, forecast: Forecast) -> tuple[Exposures, float]:
        holding = partial(self.valuation.of_money, row)
        each = [holding(unit) for unit in np.eye(len(self.valuation.columns))]
        weights = min_variance(covariance_of(each, forecast), self.long_only)
        return holding(weights), float(np.abs(weights).sum())
