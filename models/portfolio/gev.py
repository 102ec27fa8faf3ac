"""Block maxima: the daily quantile at a level is that of an m-day block's worst loss at level^m."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from models.core.returns import Floats
from models.numerics.draws import path_shares
from models.portfolio.method import Method, Series
from models.tails.empirical import Empirical
from models.tails.gev import Gev, fit_gev
from models.volatility.laws import Law

_TERMS = np.arange(60)
_JOIN = 0.05


@dataclass(frozen=True, eq=False)
class GevSeries(Series):
    """Also its own daily law, which means something only for losses."""

    gev: Gev
    block: int
    maxima: Floats
    values: Floats

    def law(self) -> Law:
        return self

    def params(self) -> dict[str, float]:
        return dict(vars(self.gev))

    def ppf(self, u: Floats) -> Floats:
        return -self.gev.at_rate(-self.block * np.log1p(-u))

    def cdf(self, x: Floats) -> Floats:
        shares = special.expit(np.linspace(-20, 20, 2001))
        return np.interp(x, self.ppf(shares), shares)

    def tail(self, p: float) -> tuple[float, float]:
        """ES integrates the quantile against e^−s over s = −log(level), term by term."""
        gev, rate = self.gev, -math.log1p(-p)
        var = float(gev.at_rate(self.block * rate))
        if gev.xi >= 1:
            return var, math.inf
        powers = _TERMS + 1
        terms = rate * (-rate) ** _TERMS / special.factorial(powers) / (powers - gev.xi)
        return var, var + gev.sigma * (self.block * rate) ** -gev.xi * float(terms.sum()) / p

    def totals(self, horizon: int) -> Floats:
        """One day in twenty is from the fitted law; others are the window's, scaled to it."""
        body = Empirical.of(self.values)
        theirs, ours = (float(law.ppf(np.array(_JOIN))) for law in (body, self))
        scale = ours / theirs if max(ours, theirs) < 0 else 1.0
        days = (np.where(u < _JOIN, self.ppf(u), scale * body.ppf(u)) for u in path_shares(horizon))
        return sum(days, np.zeros(1))


@dataclass(frozen=True)
class BlockMaxima(Method):
    block: int = 21

    name = "gev"
    tail_only = True

    @property
    def min_returns(self) -> int:
        return max(15 * self.block, 50)

    def estimate(self, values: Floats) -> Series:
        # Blocks are counted back from the last day, so what is left over is the oldest.
        maxima = -values[len(values) % self.block :].reshape(-1, self.block).min(axis=1)
        return GevSeries(fit_gev(maxima), self.block, maxima, values)
