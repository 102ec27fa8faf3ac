"""Laws of an innovation, with mean 0 and variance 1, and a law moved and stretched."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from models.core.returns import Floats


class Law(Protocol):
    """The law of one number, such as a standardized return."""

    def ppf(self, u: Floats) -> Floats:
        """Quantiles."""

    def cdf(self, x: Floats) -> Floats:
        """Probabilities of no more than x."""

    def tail(self, p: float) -> tuple[float, float]:
        """Minus the quantile at p, and minus the mean below it, which may be infinite."""


@dataclass(frozen=True)
class Normal:
    def ppf(self, u: Floats) -> Floats:
        return special.ndtri(u)

    def cdf(self, x: Floats) -> Floats:
        return special.ndtr(x)

    def logpdf(self, x: Floats) -> Floats:
        return -0.5 * (x * x + math.log(2 * math.pi))

    def tail(self, p: float) -> tuple[float, float]:
        x = float(special.ndtri(p))
        return -x, math.exp(-x * x / 2) / math.sqrt(2 * math.pi) / p


@dataclass(frozen=True)
class StudentT:
    """Student's t with ν > 2, scaled by √((ν−2)/ν)."""

    nu: float

    @property
    def _scale(self) -> float:
        return math.sqrt(1 - 2 / self.nu)

    @property
    def peak(self) -> float:
        """The density at 0."""
        ratio = math.exp(math.lgamma((self.nu + 1) / 2) - math.lgamma(self.nu / 2))
        return ratio / math.sqrt(math.pi * (self.nu - 2))

    def ppf(self, u: Floats) -> Floats:
        return special.stdtrit(self.nu, u) * self._scale

    def cdf(self, x: Floats) -> Floats:
        return special.stdtr(self.nu, x / self._scale)

    def logpdf(self, x: Floats) -> Floats:
        return math.log(self.peak) - (self.nu + 1) / 2 * np.log1p(x * x / (self.nu - 2))

    def partial_mean(self, x: float) -> float:
        """E[X; X ≤ x]."""
        nu = self.nu
        return -self.peak * (nu - 2) / (nu - 1) * (1 + x * x / (nu - 2)) ** ((1 - nu) / 2)

    def tail(self, p: float) -> tuple[float, float]:
        x = float(special.stdtrit(self.nu, p)) * self._scale
        return -x, -self.partial_mean(x) / p


@dataclass(frozen=True)
class SkewT:
    """Hansen's (1994) skewed t: bX + a is a t stretched by 1 − λ below 0 and 1 + λ above."""

    nu: float
    skew: float

    @property
    def _parts(self) -> tuple[StudentT, float, float]:
        t = StudentT(self.nu)
        a = 4 * self.skew * t.peak * (self.nu - 2) / (self.nu - 1)
        return t, a, math.sqrt(1 + 3 * self.skew**2 - a * a)

    def _stretch(self, below: np.ndarray) -> Floats:
        return np.where(below, 1 - self.skew, 1 + self.skew)

    def ppf(self, u: Floats) -> Floats:
        t, a, b = self._parts
        below = u < (1 - self.skew) / 2
        stretch = self._stretch(below)
        outer = t.ppf(np.where(below, u, 1 - u) / stretch)
        return (stretch * np.where(below, outer, -outer) - a) / b

    def cdf(self, x: Floats) -> Floats:
        t, a, b = self._parts
        y = b * x + a
        stretch = self._stretch(y < 0)
        outer = stretch * t.cdf(-np.abs(y) / stretch)
        return np.where(y < 0, outer, 1 - outer)

    def logpdf(self, x: Floats) -> Floats:
        t, a, b = self._parts
        y = b * x + a
        return math.log(b) + t.logpdf(y / self._stretch(y < 0))

    def tail(self, p: float) -> tuple[float, float]:
        t, a, b = self._parts
        x = float(self.ppf(np.array(p)))
        y, left, right = b * x + a, 1 - self.skew, 1 + self.skew
        partial = left**2 * t.partial_mean(min(y, 0) / left)
        partial += right**2 * (t.partial_mean(max(y, 0) / right) - t.partial_mean(0))
        return -x, (a - partial / p) / b


@dataclass(frozen=True, eq=False)
class Scaled:
    """The law of mean + scale × X."""

    law: Law
    mean: float
    scale: float

    def ppf(self, u: Floats) -> Floats:
        return self.mean + self.scale * self.law.ppf(u)

    def cdf(self, x: Floats) -> Floats:
        if self.scale == 0:
            return np.heaviside(x - self.mean, 1.0)
        return self.law.cdf((x - self.mean) / self.scale)

    def tail(self, p: float) -> tuple[float, float]:
        var, es = self.law.tail(p)
        return self.scale * var - self.mean, self.scale * es - self.mean


def elliptical_margin(nu: float) -> Normal | StudentT:
    """One coordinate of a multivariate t, or with ν infinite of a multivariate normal."""
    return Normal() if math.isinf(nu) else StudentT(nu)


def tabulated_ppf(law: Law, u: Floats) -> Floats:
    """Many quantiles at once, from a table over the log-odds: a t quantile is slow to compute."""
    reach, cells = 24.0, 4096
    table = law.ppf(special.expit(np.linspace(-reach, reach, cells + 1)))
    place = np.clip((np.log(u / (1 - u)) / reach + 1) * (cells / 2), 0, cells - 1e-9)
    cell = place.astype(np.intp)
    return table[cell] + (place - cell) * np.diff(table)[cell]
