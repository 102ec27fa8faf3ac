"""The Gumbel copula, C = exp(−(Σ(−log u)^θ)^(1/θ)): markets rise together."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from models.copulas.static import StaticCopula
from models.core.returns import Floats


@dataclass(frozen=True)
class Gumbel(StaticCopula):
    theta: float

    family = "gumbel"
    least, most = 1.0001, 100.0
    common = 2

    def tails(self) -> tuple[float, float]:
        return 0.0, 2 - 2 ** (1 / self.theta)

    def logpdf(self, u: Floats) -> Floats:
        """The n-th derivative of ψ(t) = exp(−t^α), α = 1/θ, is ±ψ(t)·t⁻ⁿ·Σ cₖ t^(αk)."""
        theta, width = self.theta, u.shape[1]
        depths = np.log(-np.log(u))
        log_t = special.logsumexp(theta * depths, axis=1)
        terms = self._coefficients(width) + np.outer(log_t / theta, np.arange(1, width + 1))
        derivative = special.logsumexp(terms, axis=1) - np.exp(log_t / theta) - width * log_t
        return derivative + (math.log(theta) + (theta - 1) * depths - np.log(u)).sum(axis=1)

    def _coefficients(self, width: int) -> Floats:
        """log cₖ for k = 1..n. One more derivative makes cₖ ← α·cₖ₋₁ + (n − αk)·cₖ."""
        alpha = 1 / self.theta
        logs = np.array([math.log(alpha)])
        for n in range(1, width):
            kept = np.append(logs + np.log(n - alpha * np.arange(1, n + 1)), -np.inf)
            logs = np.logaddexp(kept, np.append(-np.inf, logs + math.log(alpha)))
        return logs

    def transform(self, common: Floats, own: Floats) -> Floats:
        """Marshall and Olkin (1988): u = ψ(E/V), with V positive stable by Kanter's formula."""
        alpha, angle = 1 / self.theta, math.pi * common[:, :1]
        frailty = alpha * np.log(np.sin(alpha * angle)) - np.log(np.sin(angle))
        frailty += (1 - alpha) * np.log(np.sin((1 - alpha) * angle) / -np.log(common[:, 1:]))
        return np.exp(-np.exp(alpha * np.log(-np.log(own)) - frailty))
