"""RiskMetrics: σ² ← λσ² + (1 − λ)r², with mean zero and a normal law."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from models.draws import path_shares
from models.portfolio.method import Method, Series
from models.returns import Floats
from models.volatility.laws import Law, Normal, Scaled


@dataclass(frozen=True, eq=False)
class EwmaSeries(Series):
    decay: float
    variance: float

    def law(self) -> Law:
        return Scaled(Normal(), 0.0, math.sqrt(self.variance))

    def params(self) -> dict[str, float]:
        return {"decay": self.decay}

    def during(self, value: float, elapsed: float) -> Series:
        shock = value * value + (1 - elapsed) * self.variance
        return replace(self, variance=self.decay * self.variance + (1 - self.decay) * shock)

    def totals(self, horizon: int) -> Floats:
        variance, totals = np.array(self.variance), np.array(0.0)
        for shares in path_shares(horizon):
            move = np.sqrt(variance) * Normal().ppf(shares)
            variance = self.decay * variance + (1 - self.decay) * move * move
            totals = totals + move
        return totals


@dataclass(frozen=True)
class Ewma(Method):
    decay: float = 0.94

    name = "ewma"
    rolls = True

    min_returns = 20
    smooth = True

    def estimate(self, values: Floats) -> Series:
        return EwmaSeries(self.decay, float(_weights(self.decay, len(values)) @ values**2))

    def moments(self, days: Floats) -> tuple[Floats, Floats]:
        return np.zeros(days.shape[1]), (days.T * _weights(self.decay, len(days))) @ days


@lru_cache(maxsize=32)
def _weights(decay: float, count: int) -> Floats:
    """Each day's weight in the last variance, when the first is the window's mean square."""
    return (1 - decay) * decay ** np.arange(count - 1.0, -1, -1) + decay**count / count
