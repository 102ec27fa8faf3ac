"""The Clayton copula, C = (Σu^−θ − n + 1)^(−1/θ): markets fall together."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from models.copulas.static import StaticCopula
from models.core.returns import Floats


@dataclass(frozen=True)
class Clayton(StaticCopula):
    theta: float

    family = "clayton"
    least, most = 1e-4, 200.0
    common = 1

    def tails(self) -> tuple[float, float]:
        return 2 ** (-1 / self.theta), 0.0

    def logpdf(self, u: Floats) -> Floats:
        theta, width = self.theta, u.shape[1]
        powers = -theta * np.log(u)
        top = powers.max(axis=1)
        inner = top + np.log(np.exp(powers - top[:, None]).sum(axis=1) - (width - 1) * np.exp(-top))
        constant = np.log1p(theta * np.arange(width)).sum()
        return constant + (1 + 1 / theta) * powers.sum(axis=1) - (width + 1 / theta) * inner

    def transform(self, common: Floats, own: Floats) -> Floats:
        """Marshall and Olkin (1988): u = (1 + E/V)^(−1/θ), with V gamma and E exponential."""
        shape = 1 / self.theta
        # The gamma quantile underflows for a large θ, where its first-order term is exact.
        small = (np.log(common) + math.lgamma(shape + 1)) / shape
        frailty = np.where(small < -50, small, np.log(special.gammaincinv(shape, common)))
        return np.exp(-np.logaddexp(0, np.log(-np.log(own)) - frailty) / self.theta)
