"""A model of one series after some day, and the three that any portfolio's forecast may use."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from models.core.returns import Floats
from models.numerics.draws import path_shares
from models.tails.empirical import Empirical
from models.volatility.laws import Law, Normal, Scaled

USUAL_DECAY = 0.94


class Series:
    """A model fitted to one series, as it stands after some day. By default days are alike."""

    def law(self) -> Law:
        """The next day's law."""
        raise NotImplementedError

    def params(self) -> dict[str, float]:
        return {}

    def after(self, values: Floats) -> "Series":
        """Filtered through further days, with the same parameters."""
        return self

    def during(self, value: Any, elapsed: float) -> "Series":
        """After a provisional step: `value` has been made in the share `elapsed` of today."""
        return self

    def totals(self, horizon: int) -> Floats:
        """The sum over `horizon` days, on each of many simulated paths."""
        law = self.law()
        return np.sum([law.ppf(shares) for shares in path_shares(horizon)], axis=0)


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


@dataclass(frozen=True, eq=False)
class HistoricalSeries(Series):
    sample: Empirical

    def law(self) -> Law:
        return self.sample


@dataclass(frozen=True, eq=False)
class EwmaSeries(Series):
    decay: float
    variance: float

    @classmethod
    def of(cls, values: Floats, decay: float = USUAL_DECAY) -> "EwmaSeries":
        return cls(decay, float(ewma_weights(decay, len(values)) @ values**2))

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


@lru_cache(maxsize=32)
def ewma_weights(decay: float, count: int) -> Floats:
    """Each day's weight in the last variance, when the first is the window's mean square."""
    return (1 - decay) * decay ** np.arange(count - 1.0, -1, -1) + decay**count / count
