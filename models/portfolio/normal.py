"""Variance-covariance: a normal law with the window's mean and variance."""

import math
from dataclasses import dataclass

import numpy as np

from models.portfolio.method import Method, Series
from models.returns import Floats
from models.volatility.laws import Law, Normal, Scaled


@dataclass(frozen=True, eq=False)
class NormalSeries(Series):
    mean: float
    variance: float

    @classmethod
    def of(cls, values: Floats) -> "NormalSeries":
        return cls(float(values.mean()), float(values.var(ddof=1)))

    def law(self) -> Law:
        return self.over(1)

    def over(self, horizon: int) -> Law:
        """The sum of independent normal days is normal: nothing is left to simulate."""
        return Scaled(Normal(), horizon * self.mean, math.sqrt(horizon * self.variance))

    def params(self) -> dict[str, float]:
        return {"mu": self.mean, "sigma": math.sqrt(self.variance)}


@dataclass(frozen=True)
class VarianceCovariance(Method):
    name = "normal"
    rolls = True
    recursive = False

    min_returns = 20
    smooth = True

    def estimate(self, values: Floats) -> Series:
        return NormalSeries.of(values)

    def moments(self, days: Floats) -> tuple[Floats, Floats]:
        return days.mean(axis=0), np.atleast_2d(np.cov(days, rowvar=False))
