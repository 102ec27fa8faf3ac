"""The generalized extreme-value law of a block's maximum."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from models.core.errors import ModelError
from models.core.returns import Floats
from models.optimizer import minimize
from models.tails.gpd import MAX_XI, MIN_XI


@dataclass(frozen=True)
class Gev:
    """P(maximum ≤ x) = exp(−(1 + ξ(x − μ)/σ)^(−1/ξ))."""

    mu: float
    sigma: float
    xi: float

    def at_rate(self, rate: Any) -> Any:
        """The quantile at the probability exp(−rate)."""
        depth = -np.log(rate)
        return self.mu + self.sigma * depth * special.exprel(self.xi * depth)

    def logpdf(self, x: Floats) -> Floats:
        depth = _depths((x - self.mu) / self.sigma, self.xi)[0]
        return -math.log(self.sigma) - (1 + self.xi) * depth - np.exp(-depth)


def fit_gev(maxima: Floats) -> Gev:
    """The maximum-likelihood fit, with ξ from −1/2 up."""
    centre = float(np.median(maxima))
    scale = float(np.abs(maxima - centre).mean())
    if 2 * np.count_nonzero(np.abs(maxima - centre) > 1e-9 * abs(centre)) < len(maxima):
        raise ModelError("most blocks have the same worst loss, so there is no tail to fit")
    y = (maxima - centre) / scale
    best = minimize(lambda x: objective(x, y), (-0.3, 0, 0), (-50, -10, MIN_XI), (50, 5, MAX_XI))
    if not best.converged or best.x[1] <= -10:
        raise ModelError("the extreme-value likelihood has no maximum that could be found")
    return Gev(float(centre + scale * best.x[0]), scale * math.exp(best.x[1]), float(best.x[2]))


def objective(x: Floats, maxima: Floats) -> tuple[float, Floats]:
    """Minus the mean log-likelihood at μ, log σ and ξ, and its gradient."""
    mu, log_sigma, xi = x
    y = (maxima - mu) * math.exp(-log_sigma)
    if (xi * y).min() <= -1:
        return math.inf, np.zeros(3)
    depth, bend = _depths(y, xi)
    rate = np.exp(-depth)
    pull = (1 + xi - rate) / (1 + xi * y)
    slopes = -pull * math.exp(-log_sigma), 1 - pull * y, depth + (1 + xi - rate) * bend
    return log_sigma + ((1 + xi) * depth + rate).mean(), np.mean(slopes, axis=1)


def _depths(y: Floats, xi: float) -> tuple[Floats, Floats]:
    """log(1 + ξy)/ξ and its derivative in ξ, by their series where they would cancel."""
    u = xi * y
    if np.abs(u).max() < 1e-3:
        depth = y * (1 - u * (1 / 2 - u * (1 / 3 - u * (1 / 4 - u / 5))))
        return depth, -y * y * (1 / 2 - u * (2 / 3 - u * (3 / 4 - u * 4 / 5)))
    depth = np.log1p(u) / xi
    return depth, (y / (1 + u) - depth) / xi
