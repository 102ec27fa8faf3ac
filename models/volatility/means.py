"""The conditional means of several series, each an ARMA(1,1) or a special case of one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.core.returns import Floats
from models.volatility.fit import SeriesFit


@dataclass(frozen=True, eq=False)
class Arma:
    """m ← μ + φ(y − μ) + θe. `ahead` is the next day's mean; on paths it has a row for each."""

    mu: Floats
    phi: Floats
    theta: Floats
    ahead: Floats

    @classmethod
    def of(cls, fits: Sequence[SeriesFit]) -> "Arma":
        return cls(*np.array([(*fit.arma, fit.next_mean) for fit in fits]).T.copy())

    def step(self, e: Floats) -> "Arma":
        """After residuals e, NaN where closed."""
        if not (self.phi.any() or self.theta.any()):
            return self
        ahead = self.mu + self.phi * (self.ahead + e - self.mu) + self.theta * e
        return replace(self, ahead=np.where(np.isnan(e), self.ahead, ahead))

    def params(self, i: int) -> dict[str, float]:
        """Series i's parameters, without those that are zero."""
        named = {"mu": self.mu[i], "phi": self.phi[i], "theta": self.theta[i]}
        return {name: float(value) for name, value in named.items() if value}
