"""Choosing weights under a forecast: the least risk, at a target return, or along a frontier."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from models.allocation.quantile import lower_var
from models.allocation.shortfall import min_shortfall
from models.allocation.variance import min_variance
from models.contract import Forecast, Risk
from models.errors import ModelError
from models.exposures import Exposures, factor_moves
from models.returns import Floats


@dataclass(frozen=True, eq=False)
class Allocation:
    """Weights that sum to 1, with their figures over the forecast's horizon."""

    weights: Floats
    expected_return: float
    volatility: float
    risk: Risk


@dataclass(frozen=True, eq=False)
class Allocator:
    """Minimizes `measure`: "variance", "var" or "es".

    `units` is the delta of one unit of money in each factor. Only the `chosen` may be held.
    """

    forecast: Forecast
    logs: NDArray[np.bool_]
    units: Floats
    chosen: NDArray[np.intp]
    measure: str
    level: float
    long_only: bool

    def best(self, target: float | None = None) -> Allocation:
        """The least risk among portfolios that are expected to return `target` or more.

        The searches run on the forecast's scenarios. The model's own figure, which may be a
        closed form, then picks among what they found.
        """
        surplus = None if target is None else self._surplus(target)
        found = [min_variance(self._covariance, self.long_only, surplus)]
        if self.measure == "variance":
            return self._assessed(found[0])
        terms = self.long_only, surplus
        found.append(min_shortfall(self._moves, self.level, *terms, found[0]))
        if self.measure == "var":
            found += [lower_var(self._moves, self.level, *terms, start) for start in found]
        return min(map(self._assessed, found), key=self._figure)

    def frontier(self, points: int) -> list[Allocation]:
        """From the least risk up to the best single instrument's return, evenly in return."""
        safest = self.best()
        low, high = safest.expected_return, float(self._means.max())
        if np.ptp(self._means) == 0:
            raise ModelError(
                "every instrument has the same expected return, so there is no frontier"
            )
        if high <= low:
            high = low if self.long_only else low + float(np.ptp(self._means))
        return [safest, *map(self.best, np.linspace(low, high, points)[1:])]

    @cached_property
    def _covariance(self) -> Floats:
        units = self.units[self.chosen]
        return self.forecast.covariance()[np.ix_(self.chosen, self.chosen)] * np.outer(units, units)

    @cached_property
    def _means(self) -> Floats:
        """Expected returns on money: e^(m+v/2) - 1 for a log return of mean m, variance v."""
        means = self.forecast.mean() + self.logs * np.diag(self.forecast.covariance()) / 2
        return (factor_moves(means, self.logs) * self.units)[self.chosen]

    @cached_property
    def _moves(self) -> Floats:
        return (factor_moves(self.forecast.scenarios(), self.logs) * self.units)[:, self.chosen]

    def _surplus(self, target: float) -> Floats:
        most = float(self._means.max())
        if target > most and (self.long_only or np.ptp(self._means) == 0):
            raise ModelError(
                f"no portfolio is expected to return {target:g} over the horizon: "
                f"the best instrument gives {most:g}"
            )
        return self._means - target

    def _assessed(self, weights: Floats) -> Allocation:
        deltas = np.zeros(len(self.logs))
        deltas[self.chosen] = weights * self.units[self.chosen]
        (risk,) = self.forecast.risk(Exposures.linear(deltas, self.logs), [self.level])
        variance = max(float(weights @ self._covariance @ weights), 0.0)
        return Allocation(weights, float(weights @ self._means), math.sqrt(variance), risk)

    def _figure(self, allocation: Allocation) -> float:
        risk = allocation.risk
        return risk.var if self.measure == "var" else math.inf if risk.es is None else risk.es
