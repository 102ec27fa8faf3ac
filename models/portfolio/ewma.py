"""RiskMetrics: σ² ← λσ² + (1 − λ)r², with mean zero and a normal law."""

from dataclasses import dataclass

import numpy as np

from models.core.returns import Floats
from models.portfolio.method import Method
from models.portfolio.series import USUAL_DECAY, EwmaSeries, Series, ewma_weights


@dataclass(frozen=True)
class Ewma(Method):
    decay: float = USUAL_DECAY

    name = "ewma"
    rolls = True

    min_returns = 20
    smooth = True

    def estimate(self, values: Floats) -> Series:
        return EwmaSeries.of(values, self.decay)

    def moments(self, days: Floats) -> tuple[Floats, Floats]:
        return np.zeros(days.shape[1]), (days.T * ewma_weights(self.decay, len(days))) @ days
