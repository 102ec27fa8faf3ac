"""The generalized Pareto law of the amounts by which a threshold is passed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.core.errors import ModelError
from models.core.returns import Floats
from models.numerics.compiled import in_place, inlined
from models.optimizer import minimize

MIN_EXCEEDANCES = 5
# Below −1/2 maximum likelihood is irregular: the end point sticks to the largest observation.
MIN_XI, MAX_XI = -0.5, 5.0
# Newton's method keeps ξ from 0, where its terms cancel, and from 1, where the mean ends.
NEAR_ZERO, NEARLY_ENDLESS, SETTLED = 2e-4, 0.99, 1e-6


@dataclass(frozen=True)
class GpdTail:
    """A share of the values lies above `threshold`, with P(excess > y) = (1 + ξy/β)^(−1/ξ)."""

    threshold: float
    xi: float
    beta: float
    share: float

    def quantile(self, p: Any) -> Any:
        """The value that is passed with probability p: u + β/ξ·((p/share)^−ξ − 1)."""
        depth = np.log(self.share / p)
        return self.threshold + self.beta * (
            np.expm1(self.xi * depth) / self.xi if self.xi else depth
        )

    def survival(self, x: Floats) -> Floats:
        """The probability of passing x, which is at or above the threshold."""
        y = np.maximum(x - self.threshold, 0) / self.beta
        if self.xi == 0:
            return self.share * np.exp(-y)
        return self.share * np.exp(-np.log1p(np.maximum(self.xi * y, 1e-16 - 1)) / self.xi)

    def tail(self, p: float) -> tuple[float, float]:
        """The quantile, and the mean beyond it: (VaR + β − ξu)/(1 − ξ), infinite for ξ ≥ 1."""
        var = float(self.quantile(p))
        if self.xi >= 1:
            return var, math.inf
        return var, (var + self.beta - self.xi * self.threshold) / (1 - self.xi)


def fit_gpd(excesses: Floats, prior: tuple[float, float] | None = None) -> tuple[float, float]:
    """ξ and β by maximum likelihood; `prior` is the mean and spread of a normal prior on ξ."""
    if np.count_nonzero(excesses) < MIN_EXCEEDANCES:
        raise ModelError(
            f"{np.count_nonzero(excesses)} observations pass the tail threshold, "
            f"and a tail needs {MIN_EXCEEDANCES}"
        )
    scale = float(excesses.sum()) / len(excesses)
    centre, weight = (0.0, 0.0) if prior is None else (prior[0], prior[1] ** -2 / len(excesses))
    data = excesses / scale, centre, weight
    xi, beta = newton(data[0], 0.1, 0.9, centre, weight)
    if math.isnan(xi):
        xi, beta = _careful(data)
    return xi, beta * scale


def _careful(data: tuple[Floats, float, float]) -> tuple[float, float]:
    def sloped(x: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(2)
        return objective(x, data, gradient), gradient

    best = minimize(sloped, (0.1, -0.1), (MIN_XI, -30.0), (MAX_XI, 5.0))
    if not best.converged:
        raise ModelError("the generalized Pareto likelihood has no maximum that could be found")
    return float(best.x[0]), math.exp(best.x[1])


def upper_tail(
    ascending: Floats, share: float, prior: tuple[float, float] | None = None
) -> tuple[GpdTail, Floats]:
    """The tail of a sorted sample beyond its largest `share`, and the excesses that it fits."""
    count = round(share * len(ascending))
    threshold = float(ascending[-count - 1])
    excesses = ascending[len(ascending) - count :] - threshold
    # Values tied with the threshold do not pass it, and rounding must not decide that they do.
    excesses = excesses[excesses > 1e-9 * abs(threshold)]
    xi, beta = fit_gpd(excesses, prior)
    return GpdTail(threshold, xi, beta, len(excesses) / len(ascending)), excesses


@in_place
def objective(x: Floats, data: Any, gradient: Floats) -> float:
    """Minus the mean log-likelihood at ξ and log β, with the prior's penalty."""
    excesses, centre, weight = data
    xi, inverse = x[0], math.exp(-x[1])
    depths = pulls = bends = 0.0
    for t in range(len(excesses)):
        y = excesses[t] * inverse
        u = xi * y
        if u <= -1:
            return math.inf
        pull = y / (1 + u)
        if abs(u) < 1e-3:
            # The series of log(1 + u)/ξ and of its derivative in ξ, which cancel near 0.
            depth = y * (1 - u * (1 / 2 - u * (1 / 3 - u * (1 / 4 - u / 5))))
            bends -= y * y * (1 / 2 - u * (2 / 3 - u * (3 / 4 - u * 4 / 5)))
        else:
            depth = math.log1p(u) / xi
            bends += (pull - depth) / xi
        depths += depth
        pulls += pull
    count = len(excesses)
    gradient[0] = (pulls + bends) / count + weight * (xi - centre)
    gradient[1] = 1 - (1 + xi) * pulls / count
    return x[1] + (1 + xi) * depths / count + 0.5 * weight * (xi - centre) ** 2


@in_place
def newton(
    excesses: Floats, xi: float, beta: float, centre: float, weight: float
) -> tuple[float, float]:
    """From this ξ and β, those that minimize `objective`; NaN unless the way there is plain.

    The sum of logarithms is taken as the logarithm of a product.
    """
    count, step, shrink = len(excesses), 0.0, 0.0
    for _ in range(20):
        logs, product, pulls, squares, inverse = 0.0, 1.0, 0.0, 0.0, 1 / beta
        inside = abs(xi) > NEAR_ZERO and MIN_XI < xi < NEARLY_ENDLESS
        for t in range(count):
            y = excesses[t] * inverse
            grown = 1 + xi * y
            pull, product, inside = y / grown, product * grown, inside & (grown > 0)
            pulls, squares = pulls + pull, squares + pull * pull
            if t % 128 == 127:
                logs, product = logs + math.log(abs(product)), 1.0
        logs, pulls, squares = (logs + math.log(product)) / count, pulls / count, squares / count
        by_xi, by_beta, bend, determinant = newton_step(xi, logs, pulls, squares, centre, weight)
        if not (inside and bend > 0 and determinant > 0):
            # Half of the last step is taken back.
            step, shrink = step / 2, shrink / 2
            xi, beta = xi + step, beta * math.exp(shrink)
            continue
        step, shrink = by_xi, by_beta
        xi, beta = xi - step, beta * math.exp(-shrink)
        if abs(step) + abs(shrink) < SETTLED:
            return xi, beta
    return math.nan, math.nan


@inlined
def newton_step(xi: Any, logs: Any, pulls: Any, squares: Any, centre: float, weight: float) -> Any:
    """What to take off ξ and log β, and the Hessian's first entry and determinant.

    With y = excess ÷ β, it takes the means of log(1 + ξy), y/(1 + ξy) and the square of that, as
    floats or in lanes.
    """
    by_xi = (1.0 + 1.0 / xi) * pulls - logs / (xi * xi) + weight * (xi - centre)
    by_beta = 1.0 - (1.0 + xi) * pulls
    a = 2.0 * (logs / xi - pulls) / (xi * xi) - (1.0 + 1.0 / xi) * squares + weight
    b, c = (1.0 + xi) * squares - pulls, (1.0 + xi) * (pulls - xi * squares)
    determinant = a * c - b * b
    steps = (c * by_xi - b * by_beta) / determinant, (a * by_beta - b * by_xi) / determinant
    return steps[0], steps[1], a, determinant
