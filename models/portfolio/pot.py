"""Peaks over threshold: a generalized Pareto law for the window's largest losses."""

import math
from dataclasses import dataclass

from models.core.returns import Floats
from models.portfolio.method import Method, Series
from models.tails.semiparametric import LossTail
from models.volatility.laws import Law


@dataclass(frozen=True, eq=False)
class PotSeries(Series):
    fitted: LossTail

    def law(self) -> Law:
        return self.fitted

    def params(self) -> dict[str, float]:
        tail = self.fitted.lower
        return {"threshold": tail.threshold, "xi": tail.xi, "beta": tail.beta}


@dataclass(frozen=True)
class PeaksOverThreshold(Method):
    tail: float = 0.1

    name = "pot"

    @property
    def min_returns(self) -> int:
        return max(math.ceil(10 / self.tail), 100)

    def estimate(self, values: Floats) -> Series:
        return PotSeries(LossTail.of(values, self.tail))
