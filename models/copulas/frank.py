"""The Frank copula, with the generator ψ(t) = −log(1 − (1 − e^−θ)e^−t)/θ: no tail dependence."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from models.copulas.static import StaticCopula
from models.core.returns import Floats


@dataclass(frozen=True)
class Frank(StaticCopula):
    theta: float

    family = "frank"
    least, most = 1e-3, 500.0
    common = 2

    def tails(self) -> tuple[float, float]:
        return 0.0, 0.0

    def logpdf(self, u: Floats) -> Floats:
        """ψ's n-th derivative is ±Li₁₋ₙ(z)/θ, a polylogarithm: z·A(z)/(1 − z)ⁿ, A Eulerian."""
        theta, width = self.theta, u.shape[1]
        each = _log_one_minus_exp(theta * u)
        log_z = each.sum(axis=1) - (width - 1) * _log_one_minus_exp(np.array(theta))
        terms = _eulerian(width - 1) + np.outer(log_z, np.arange(1, width))
        derivative = special.logsumexp(terms, axis=1) - width * _log_one_minus_exp(-log_z)
        return derivative + (width - 1) * math.log(theta) - (theta * u + each).sum(axis=1)

    def transform(self, common: Floats, own: Floats) -> Floats:
        """Marshall and Olkin (1988): u = ψ(E/V), with V logarithmic by Kemp's (1981) method."""
        theta = self.theta
        frailty = np.floor(1 + np.log(common[:, 1:]) / _log_one_minus_exp(theta * common[:, :1]))
        return (
            -_log_one_minus_exp(-np.log(own) / frailty - _log_one_minus_exp(np.array(theta)))
            / theta
        )


def _log_one_minus_exp(x: Floats) -> Floats:
    """log(1 − e^−x), to full precision for small and for large x."""
    return np.where(x < 1, np.log(-np.expm1(-x)), np.log1p(-np.exp(-np.maximum(x, 1))))


@lru_cache(maxsize=64)
def _eulerian(order: int) -> Floats:
    """The logarithms of the Eulerian numbers of this order."""
    logs = np.zeros(1)
    for n in range(2, order + 1):
        k = np.arange(1, n)
        logs = np.logaddexp(
            np.append(logs + np.log(k), -np.inf), np.append(-np.inf, logs + np.log(n - k))
        )
    return logs
