"""Historical simulation: tomorrow is one of the window's days."""

from dataclasses import dataclass

import numpy as np

from models.draws import SEED
from models.portfolio.method import Series
from models.portfolio.normal import VarianceCovariance
from models.returns import Floats
from models.tails.empirical import Empirical
from models.volatility.laws import Law

_RESAMPLED = 4096


@dataclass(frozen=True, eq=False)
class HistoricalSeries(Series):
    sample: Empirical

    def law(self) -> Law:
        return self.sample


@dataclass(frozen=True)
class Historical(VarianceCovariance):
    name = "historical"

    min_returns = 100

    def estimate(self, values: Floats) -> Series:
        return HistoricalSeries(Empirical.of(values))

    def scenarios(self, days: Floats, horizon: int) -> Floats:
        if horizon == 1:
            return days
        rng = np.random.default_rng(SEED)
        totals = np.zeros((_RESAMPLED, days.shape[1]))
        for _ in range(horizon):
            totals += days[rng.integers(len(days), size=_RESAMPLED)]
        return totals
