"""Variance-covariance: a normal law with the window's mean and variance."""

from dataclasses import dataclass

import numpy as np

from models.core.returns import Floats
from models.portfolio.method import Method
from models.portfolio.series import NormalSeries, Series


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
