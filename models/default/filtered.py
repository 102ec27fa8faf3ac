"""Filtered historical simulation with a volatility that has no fitted parameter.

    σ = 0.03·m + 0.60·slow + 0.37·fast

m is the window's mean absolute P&L, and `slow` an exponential average of the absolute P&L. `fast`
is a much shorter average of the gross move, √Σ(each factor's P&L)², scaled to the same mean. The
gross move is far less noisy than the P&L, in which factors offset each other by chance, so it can
be followed closely. Absolute values keep one huge day from ruling the forecast for months.

The quantile comes from a generalized Pareto tail on P&L ÷ σ, so long and short each get their own.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.compiled import kernel
from models.draws import path_shares
from models.errors import ModelError
from models.exposures import Exposures
from models.portfolio.history import History
from models.portfolio.method import Method, Series
from models.returns import Floats
from models.tails.empirical import Empirical
from models.tails.semiparametric import LossTail, tail_share
from models.volatility.laws import Law, Scaled, tabulated_ppf
from models.volatility.shocks import negative_part

USUAL, SLOW, FAST = 0.03, 0.60, 0.37
SLOW_DECAY, FAST_DECAY = 0.96, 0.6
SHAPE_PRIOR = (0.1, 0.15)
"""ξ's prior mean and spread. A hundred exceedances alone leave it uncertain by about 0.11."""
DRIFT_KEPT = 0.5
"""A window's mean return is mostly noise."""


@dataclass(frozen=True, eq=False)
class FilteredSeries(Series):
    """`per_gross` turns a gross move into the unit of `usual`; `size` is the mean of |P&L ÷ σ|."""

    residual: Law
    size: float
    usual: float
    per_gross: float
    slow: float
    fast: float

    @property
    def sigma(self) -> float:
        return USUAL * self.usual + SLOW * self.slow + FAST * self.fast

    def law(self) -> Law:
        return Scaled(self.residual, 0.0, self.sigma)

    def after(self, values: Floats) -> "FilteredSeries":
        _, slow, fast = _filter(values, self.usual, self.per_gross, self.slow, self.fast)
        return replace(self, slow=slow, fast=fast)

    def during(self, value: Floats, elapsed: float) -> "FilteredSeries":
        pnl, gross = value
        coming = (1 - elapsed) * (self.size * self.sigma) ** 2
        absolute = pnl - 2 * negative_part(pnl, np.array(coming * math.pi / 2))[0]
        return self.after(np.array([[absolute, math.sqrt(gross**2 + coming / self.per_gross**2)]]))

    def totals(self, horizon: int) -> Floats:
        """On a path the absolute P&L stands in for the gross move."""
        slow, fast, totals = np.array(self.slow), np.array(self.fast), np.array(0.0)
        for shares in path_shares(horizon):
            sigma = USUAL * self.usual + SLOW * slow + FAST * fast
            pnl = sigma * tabulated_ppf(self.residual, shares)
            # At its own mean, so that σ does not drift along the paths.
            absolute = np.abs(pnl) / self.size
            slow = SLOW_DECAY * slow + (1 - SLOW_DECAY) * absolute
            fast = FAST_DECAY * fast + (1 - FAST_DECAY) * absolute
            totals = totals + pnl
        return totals


@dataclass(frozen=True)
class FilteredHistory(Method):
    """Its series has two columns: the P&L and the gross move."""

    name = "default"

    @property
    def min_returns(self) -> int:
        # Each instrument has at least 100, but they may overlap on fewer days.
        return 50

    def observed(self, days: History, exposures: Exposures, stakes: Floats, parts: bool) -> Floats:
        found = days.pnl(exposures, stakes, parts), days.gross(exposures, stakes, parts)
        return np.stack(found, axis=1)

    def estimate(self, values: Floats) -> Series:
        pnl = values[:, 0]
        usual = float(np.abs(pnl).mean())
        per_gross = usual / (float(values[:, 1].mean()) or usual)
        z, slow, fast = _filter(values, usual, per_gross, usual, usual)
        size = float(np.abs(z).mean())
        z -= (1 - DRIFT_KEPT) * z.mean()
        try:
            residual: Law = LossTail.of(z, tail_share(-pnl), SHAPE_PRIOR)
        except ModelError:
            residual = Empirical.of(z)
        return FilteredSeries(residual, size, usual, per_gross, slow, fast)


@kernel
def _filter(
    values: Floats, usual: float, per_gross: float, slow: float, fast: float
) -> tuple[Floats, float, float]:
    """Each day's P&L ÷ σ, and the two averages after the last day."""
    z = np.zeros(len(values))
    for t in range(len(values)):
        z[t] = values[t, 0] / (USUAL * usual + SLOW * slow + FAST * fast)
        slow = SLOW_DECAY * slow + (1 - SLOW_DECAY) * abs(values[t, 0])
        fast = FAST_DECAY * fast + (1 - FAST_DECAY) * per_gross * abs(values[t, 1])
    return z, slow, fast
