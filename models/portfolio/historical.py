"""Historical simulation: tomorrow is one of the window's days."""

from dataclasses import dataclass

import numpy as np

from models.core.returns import Floats
from models.numerics.draws import SEED
from models.portfolio.normal import VarianceCovariance
from models.portfolio.series import HistoricalSeries, Series
from models.tails.empirical import Empirical

_RESAMPLED = 4096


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
