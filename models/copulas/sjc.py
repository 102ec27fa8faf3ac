"""The symmetrized Joe-Clayton copula of a pair (Patton 2006), with a dependence for each tail.

It is an even mixture of a Joe-Clayton copula and the mirror image of one with its tails swapped.
Joe-Clayton is C = 1 − (1 − W)^(1/κ), where W is the Clayton copula, with parameter γ, of
1 − (1 − u)^κ and 1 − (1 − v)^κ; κ = 1/log₂(2 − upper) and γ = −1/log₂(lower).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from models.copulas.static import StaticCopula
from models.core.returns import Floats


@dataclass(frozen=True)
class JoeClayton(StaticCopula):
    lower: float
    upper: float

    family = "sjc"
    least, most = 1e-4, 0.95
    common = 0

    def tails(self) -> tuple[float, float]:
        return self.lower, self.upper

    def logpdf(self, u: Floats) -> Floats:
        straight = _Half(self.lower, self.upper).logpdf(*u.T)
        mirrored = _Half(self.upper, self.lower).logpdf(*(1 - u).T)
        return np.logaddexp(straight, mirrored) - math.log(2)

    def transform(self, common: Floats, own: Floats) -> Floats:
        """Keep u, and find by bisection the v at which P(V ≤ v | u) is the second uniform."""
        u, share = own.T
        straight, mirrored = _Half(self.lower, self.upper), _Half(self.upper, self.lower)
        first, second = straight.margin(u), mirrored.margin(1 - u)
        odds = np.zeros(len(u))
        for step in 12 * 0.5 ** np.arange(24):
            below = straight.conditional(first, special.expit(odds))
            below += 1 - mirrored.conditional(second, special.expit(-odds))
            odds += np.where(below < 2 * share, step, -step)
        return np.column_stack([u, special.expit(odds)])


class _Half:
    """One Joe-Clayton copula, worked in logarithms."""

    def __init__(self, lower: float, upper: float) -> None:
        self.kappa, self.gamma = 1 / math.log2(2 - upper), -1 / math.log2(lower)

    def margin(self, u: Floats) -> tuple[Floats, Floats]:
        """With A = 1 − (1 − u)^κ: A^−γ − 1, and the log of A^(−γ−1)·(1 − u)^(κ−1)."""
        power = self.kappa * np.log1p(-u)
        log_a = np.where(power > -1, np.log(-np.expm1(power)), np.log1p(-np.exp(power)))
        return np.expm1(-self.gamma * log_a), power * (1 - 1 / self.kappa) - (
            self.gamma + 1
        ) * log_a

    def conditional(self, margin: tuple[Floats, Floats], v: Floats) -> Floats:
        """∂C/∂u."""
        log_w = -np.log1p(margin[0] + self.margin(v)[0]) / self.gamma
        rest = (1 / self.kappa - 1) * np.log(-np.expm1(log_w))
        return np.exp(rest + (self.gamma + 1) * log_w + margin[1])

    def logpdf(self, u: Floats, v: Floats) -> Floats:
        kappa, gamma = self.kappa, self.gamma
        (first, slope_u), (second, slope_v) = self.margin(u), self.margin(v)
        log_w = -np.log1p(first + second) / gamma
        rest = -np.expm1(log_w)
        bracket = kappa * (gamma + 1) * rest + (kappa - 1) * np.exp(log_w)
        powers = (1 / kappa - 2) * np.log(rest) + (2 * gamma + 1) * log_w
        return slope_u + slope_v + powers + np.log(bracket)
