"""Choosing weights under a forecast: the least risk, at a target return, or along a frontier."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from models.allocation.quantile import lower_var
from models.allocation.shortfall import min_shortfall
from models.allocation.variance import covariance_of, min_variance, slopes_of
from models.contract import Forecast, Risk
from models.core.errors import ModelError
from models.core.exposures import Exposures, factor_moves
from models.core.returns import Floats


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

    `holding` gives the portfolio that has these amounts of money in the `count` instruments.
    """

    forecast: Forecast
    logs: NDArray[np.bool_]
    holding: Callable[[Floats], Exposures]
    count: int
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
    def _each(self) -> list[Exposures]:
        return [self.holding(unit) for unit in np.eye(self.count)]

    @cached_property
    def _covariance(self) -> Floats:
        return covariance_of(self._each, self.forecast)

    @cached_property
    def _means(self) -> Floats:
        """Expected returns on money: e^(m+v/2) - 1 for a log return of mean m, variance v.

        What is not linear in those moves, as a foreign holding, is added to second order.
        """
        mean, covariance = self.forecast.mean(), self.forecast.covariance()
        slopes, (sizes, axes) = slopes_of(self._each), np.linalg.eigh(covariance)
        steps = (axes * np.sqrt(np.maximum(sizes, 0))).T
        points = mean + np.vstack([np.zeros(len(mean)), steps, -steps])
        rest = self._pnl(points) - factor_moves(points, self.logs) @ slopes.T
        linear = slopes @ factor_moves(mean + self.logs * np.diag(covariance) / 2, self.logs)
        return linear + rest[0] + (rest[1:] - rest[0]).sum(axis=0) / 2

    @cached_property
    def _moves(self) -> Floats:
        return self._pnl(self.forecast.scenarios())

    def _pnl(self, returns: Floats) -> Floats:
        return np.array([unit.pnl(returns) for unit in self._each]).T

    def _surplus(self, target: float) -> Floats:
        most = float(self._means.max())
        if target > most and (self.long_only or np.ptp(self._means) == 0):
            raise ModelError(
                f"no portfolio is expected to return {target:g} over the horizon: "
                f"the best instrument gives {most:g}"
            )
        return self._means - target

    def _assessed(self, weights: Floats) -> Allocation:
        (risk,) = self.forecast.risk(self.holding(weights), [self.level])
        variance = max(float(weights @ self._covariance @ weights), 0.0)
        return Allocation(weights, float(weights @ self._means), math.sqrt(variance), risk)

    def _figure(self, allocation: Allocation) -> float:
        risk = allocation.risk
        return risk.var if self.measure == "var" else math.inf if risk.es is None else risk.es
