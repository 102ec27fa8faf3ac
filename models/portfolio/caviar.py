"""CAViaR with asymmetric slopes (Engle and Manganelli 2004).

    VaR = ω + α⁺·max(y₋₁, 0) + α⁻·max(−y₋₁, 0) + β·VaR₋₁

is fitted at each of `LEVELS` by the quantile loss, with no coefficient below zero. The loss's
corner is rounded, so that the estimates are continuous in the data. The levels' forecasts are
sorted, and so never cross. ES is a fitted multiple of VaR. Other levels are interpolated, or
beyond the fitted ones scaled by the law of P&L ÷ VaR, with a generalized Pareto tail.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from models.core.errors import ModelError
from models.core.returns import Floats
from models.numerics.compiled import kernel
from models.numerics.draws import path_shares
from models.optimizer import EXACT, descend
from models.portfolio.method import Method, Series
from models.tails.empirical import Empirical
from models.tails.semiparametric import LossTail, tail_share
from models.volatility.laws import Law
from models.volatility.shocks import negative_part

LEVELS = (0.95, 0.975, 0.99)

_SHARES = 1 - np.array(LEVELS)
_CORNER = 0.03  # the width of the rounding, in units of the window's VaR
_MEMORIES = (0.9, 0.6, 0.97)
_LOWER, _UPPER = np.array([1e-4, 0, 0, 0.0]), np.array([5, 5, 5, 0.999])


@dataclass(frozen=True, eq=False)
class CaviarSeries(Series):
    """`coefficients` has a row of ω, α⁺, α⁻ and β for each level, and `var` the next day's VaRs.

    `ratios` is the law of a day's P&L over its VaR at the first level, and `spread` its size.
    """

    coefficients: Floats
    var: Floats
    scale: float
    ratios: LossTail
    spread: float

    def law(self) -> Law:
        return self

    def params(self) -> dict[str, float]:
        return {
            f"{name}_{100 * level:g}": float(value)
            for level, row in zip(LEVELS, self.coefficients, strict=True)
            for name, value in zip(("omega", "rise", "fall", "beta"), row, strict=True)
        }

    def after(self, values: Floats) -> "CaviarSeries":
        rows = zip(self.coefficients, self.var, strict=True)
        return replace(self, var=np.array([_path(row, values, var)[-1] for row, var in rows]))

    def during(self, value: float, elapsed: float) -> "CaviarSeries":
        rest = (1 - elapsed) * (self.spread * self.var[0]) ** 2
        down = -float(negative_part(np.array(value), np.array(rest))[0])
        omega, rise, fall, beta = self.coefficients.T
        return replace(self, var=omega + rise * (value + down) + fall * down + beta * self.var)

    def totals(self, horizon: int) -> Floats:
        omega, rise, fall, beta = self.coefficients[0]
        var, totals = self.var[0], np.array(0.0)
        for shares in path_shares(horizon):
            move = var * self.ratios.ppf(shares)
            var = omega + rise * np.maximum(move, 0) + fall * np.maximum(-move, 0) + beta * var
            totals = totals + move
        return totals

    def ppf(self, u: Floats) -> Floats:
        return -np.vectorize(lambda p: self.tail(p)[0])(u)

    def cdf(self, x: Floats) -> Floats:
        return self.ratios.cdf(x / self.var[0])

    def tail(self, p: float) -> tuple[float, float]:
        fitted = np.array([self.ratios.tail(share) for share in _SHARES])
        var = np.sort(self.var)
        es = np.sort(var * fitted[:, 1] / fitted[:, 0])
        if not _SHARES[-1] <= p <= _SHARES[0]:
            end = 0 if p > _SHARES[0] else -1
            quantile, mean = self.ratios.tail(p)
            if math.isinf(mean):
                return float(var[end] * quantile / fitted[end, 0]), mean
            return float(var[end] * quantile / fitted[end, 0]), float(
                es[end] * mean / fitted[end, 1]
            )
        place, knots = -special.ndtri(p), -special.ndtri(_SHARES)
        mean = math.inf if math.isinf(es[-1]) else float(np.interp(place, knots, es))
        return float(np.interp(place, knots, var)), mean


@dataclass(frozen=True)
class Caviar(Method):
    name = "caviar"
    tail_only = True

    @property
    def min_returns(self) -> int:
        return 250

    def estimate(self, values: Floats) -> Series:
        rows = [
            _fit_level(values, p, start) for p, start in zip(_SHARES, _starts(values), strict=True)
        ]
        return _filtered(np.array(rows), values, _starts(values))

    def nudged(self, fitted: Series, values: Floats) -> Series:
        """The slopes are kept, since a quantile regression's estimates move in jerks."""
        assert isinstance(fitted, CaviarSeries)
        coefficients = fitted.coefficients.copy()
        coefficients[:, 0] *= values.std() / fitted.scale
        rows = zip(coefficients, _starts(values), strict=True)
        var = np.array([_path(row, values, start)[-1] for row, start in rows])
        return replace(fitted, coefficients=coefficients, var=var)


def _starts(values: Floats) -> Floats:
    """The first day's VaRs: the window's own."""
    starts = -Empirical.of(values).ppf(_SHARES)
    if not starts[0] > 1e-6 * values.std():
        raise ModelError(
            "it loses money on fewer than 5% of the days, so there is no VaR to follow"
        )
    return starts


def _filtered(coefficients: Floats, values: Floats, starts: Floats) -> CaviarSeries:
    paths = np.array(
        [_path(row, values, var) for row, var in zip(coefficients, starts, strict=True)]
    )
    ratios = values / paths[0, :-1]
    scale, spread = float(values.std()), float(ratios.std())
    return CaviarSeries(
        coefficients, paths[:, -1], scale, LossTail.of(ratios, tail_share(-values)), spread
    )


def _fit_level(values: Floats, p: float, start: float) -> Floats:
    y = values / start
    size = np.abs(y).mean()
    best, lowest = None, math.inf
    for beta in _MEMORIES:
        slope = min(0.6 * (1 - beta) / size, 2.0)
        x = np.array([0.4 * (1 - beta), slope, slope, beta])
        value, converged = _estimate(x, _LOWER, _UPPER, (y, p))
        if converged and value < lowest - 1e-9:
            best, lowest = x, value
    if best is None:
        raise ModelError("the quantile loss has no minimum that could be found")
    return best * [start, 1, 1, 1]


@kernel
def _path(x: Floats, y: Floats, start: float) -> Floats:
    """Each day's VaR, and the next day's."""
    var = np.zeros(len(y) + 1)
    var[0] = start
    for t in range(len(y)):
        var[t + 1] = x[0] + x[1] * max(y[t], 0.0) + x[2] * max(-y[t], 0.0) + x[3] * var[t]
    return var


@kernel
def objective(x: Floats, data: Any, gradient: Floats) -> float:
    """The mean quantile loss from a VaR of 1, with the step in its slope made a smooth ramp."""
    y, p = data
    var = _path(x, y, 1.0)
    total = later = by_omega = by_rise = by_fall = by_beta = 0.0
    for t in range(len(y) - 1, -1, -1):
        by_omega += later
        by_rise += later * max(y[t], 0.0)
        by_fall += later * max(-y[t], 0.0)
        by_beta += later * var[t]
        margin = y[t] + var[t]
        total += p * margin
        later = p + x[3] * later
        if margin < 36 * _CORNER:
            odds = math.exp(-abs(margin) / _CORNER)
            total += max(-margin, 0.0) + _CORNER * math.log1p(odds)
            later -= (1.0 if margin < 0 else odds) / (1 + odds)
    weight = 1 / (p * len(y))
    gradient[0], gradient[1] = weight * by_omega, weight * by_rise
    gradient[2], gradient[3] = weight * by_fall, weight * by_beta
    return weight * total


@kernel
def _estimate(x: Floats, lower: Floats, upper: Floats, data: Any) -> tuple[float, bool]:
    return descend(objective, data, x, lower, upper, EXACT)
