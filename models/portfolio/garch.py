"""GARCH on the portfolio's P&L: the mean, plus the volatility times the innovation's quantile."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models.core.returns import Floats
from models.numerics.draws import path_shares
from models.portfolio.method import Method, Series
from models.tails.empirical import Empirical
from models.tails.semiparametric import LossTail, tail_share
from models.volatility import kernel
from models.volatility.fit import (
    RECURSIONS,
    SeriesFit,
    fit_series,
    refitted,
    stacked,
)
from models.volatility.laws import Law, Scaled, tabulated_ppf
from models.volatility.variances import Variances


@dataclass(frozen=True, eq=False)
class GarchSeries(Series):
    """A fit, the law of its innovations, and the next day's mean and variance."""

    fit: SeriesFit
    innovation: Law
    mean: float
    variance: float

    def law(self) -> Law:
        if self.fit.vol == "egarch":
            self._variances.check(["its P&L"])
        return Scaled(self.innovation, self.mean, math.sqrt(self.variance))

    def params(self) -> dict[str, float]:
        return self.fit.params()

    def after(self, values: Floats) -> "GarchSeries":
        e, h = np.empty(len(values)), np.full(len(values) + 1, self.variance)
        mean = kernel.residuals(values, *self.fit.arma, self.mean, e)
        kernel.variances(e, RECURSIONS[self.fit.vol], *self.fit.recursion, h)
        return GarchSeries(self.fit, self.innovation, mean, float(h[-1]))

    def during(self, value: float, elapsed: float) -> "GarchSeries":
        e = value - elapsed * self.mean
        stepped = self._variances.step(np.array([e]), np.array([1 - elapsed]))
        return replace(self, mean=self._next_mean(self.mean, e), variance=float(stepped.h[0]))

    def totals(self, horizon: int) -> Floats:
        variances, mean, totals = self._variances, np.array(self.mean), np.array(0.0)
        for shares in path_shares(horizon):
            e = np.sqrt(variances.h) * tabulated_ppf(self.innovation, shares)
            totals = totals + mean + e
            variances, mean = variances.step(e), self._next_mean(mean, e)
        return totals

    @property
    def _variances(self) -> Variances:
        return replace(stacked([self.fit]), h=np.array([self.variance]))

    def _next_mean(self, mean: Any, e: Any) -> Any:
        mu, phi, theta = self.fit.arma
        return mu + phi * (mean + e - mu) + theta * e


@dataclass(frozen=True)
class Garch(Method):
    """`tails` takes the innovation's quantile from the fitted law, from the standardized residuals
    (filtered historical simulation), or from a GPD on their tail (McNeil and Frey 2000).
    """

    vol: str = "garch"
    dist: str = "normal"
    mean: str = "constant"
    tails: str = "dist"

    name = "garch"

    @property
    def smooth(self) -> bool:
        return self.tails == "dist"

    def estimate(self, values: Floats) -> Series:
        return self._with_tails(fit_series(values, self.vol, self.dist, self.mean), values)

    def nudged(self, fitted: Series, values: Floats) -> Series:
        assert isinstance(fitted, GarchSeries)
        return self._with_tails(refitted(fitted.fit, values), values)

    def _with_tails(self, fit: SeriesFit, values: Floats) -> GarchSeries:
        innovation: Law = fit.law
        if self.tails == "gpd":
            innovation = LossTail.of(fit.z, tail_share(-values))
        elif self.tails == "empirical" or fit.dist != self.dist:
            innovation = Empirical.of(fit.z)
        return GarchSeries(fit, innovation, fit.next_mean, float(fit.h[-1]))
