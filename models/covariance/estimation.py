"""Estimating a scalar recursion that targets the sample's second moment: DCC, and scalar VECH.

The optimizer's coordinates are a, δg, b/(1 − a − δg) and 1/ν, where δ is the largest eigenvalue
of Q̄⁻¹N̄. Between their bounds the intercept is positive semi-definite.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from models.covariance import kernel
from models.covariance.correlation import Rule
from models.covariance.gaps import Gaps, second_moment, shrinkage
from models.covariance.likelihood import Coefficients, PathLikelihood
from models.errors import ModelError
from models.joint.normals import correlation_of
from models.memo import Memo
from models.optimizer import EXACT, ROUGH, minimize
from models.returns import Floats
from models.volatility.fit import MAX_NU, MIN_NU
from models.volatility.laws import StudentT

NEWS, FALLS, MEMORY, TAIL = range(4)
_ALL_PAIRS = 8  # in a wider book, a composite likelihood takes only neighbours


@dataclass(frozen=True)
class Form:
    """Which recursion, and how it is estimated. Without `correlations` it is of covariances."""

    student: bool = False
    dynamic: bool = True
    asymmetric: bool = False
    corrected: bool = False
    integrated: bool = False
    composite: bool = False
    correlations: bool = True


@dataclass(frozen=True, eq=False)
class Sample:
    """Shocks made ready for the likelihood, and each day's log density of their margins."""

    x: Floats
    grouped: Floats
    s: Floats
    n: Floats
    target: Floats
    falls: Floats
    margins: Floats | float


class TargetedLikelihood:
    """The likelihood of shocks z, or of a t copula whose `scores` depend on ν."""

    def __init__(
        self, z: Floats, form: Form, scores: Callable[[float], Floats] | None = None
    ) -> None:
        self.z, self.form, self.scores = z, form, scores
        self.target, self.nugget = second_moment(z)
        self.gaps = Gaps(np.isnan(z), self.target)
        self.falls = self._falls(z, self.gaps)
        mean = correlation_of(self.target) if form.corrected else self.target
        self.reach = 1.0 if self.falls is None else _reach(mean, self.falls)
        groups = _groups(z.shape[1], form)
        self.path = PathLikelihood(np.isnan(z), groups, form.correlations, scores is not None)
        self._samples: Memo[Sample] = Memo(2)
        self._shift: Floats | float = 0.0
        if shrinkage(*z.shape) and not form.composite:
            self._shift = self.path.packed(self.target) - self._products(z).mean(axis=0)
        moves = float(form.dynamic and (z.shape[1] > 1 or not form.correlations))
        self.lower = np.array([0, 0, form.integrated, form.student / MAX_NU], dtype=float)
        self.upper = np.array(
            [0.5 * moves, 0.499 * moves * form.asymmetric, 0.9999 * moves, form.student / MIN_NU]
        )
        if form.integrated:
            self.lower[NEWS], self.upper[MEMORY] = 1e-4 * moves, 1.0

    def coefficients(self, x: Floats) -> tuple[float, float, float, float]:
        """a, g, b and ν."""
        a, falls, memory, tail = x.tolist()
        return a, falls / self.reach, memory * (1 - a - falls), 1 / tail if tail else math.inf

    def named(self, x: Floats) -> dict[str, float]:
        a, g, b, nu = self.coefficients(x)
        named = {"a": a, "b": b} if self.upper[NEWS] else {}
        named |= {"g": g} if self.upper[FALLS] else {}
        return named | ({"nu": nu} if self.form.student else {})

    def recursion(self, x: Floats) -> tuple[Coefficients, float]:
        """The kernel's coefficients, and ν."""
        a, g, b, nu = self.coefficients(x)
        sample = self.sample(nu)
        flat = np.ones((1, len(sample.target)))
        return ((1 - a - b) * sample.target - g * sample.falls, a * flat, g * flat, b * flat), nu

    def days(self, x: Floats) -> Floats:
        """Each day's log-likelihood."""
        rule, nu = self.recursion(x)
        sample = self.sample(nu)
        s, target = sample.s, sample.target
        if self.form.corrected:
            a, g, b, _ = self.coefficients(x)
            s, target = self._corrected(sample.x, a, g, b)
            rule = (1 - a - b) * target - g * sample.falls, *rule[1:]
        return self.path.days(sample.grouped, s, sample.n, target, rule, nu) - sample.margins

    def value(self, x: Floats) -> float:
        value = -float(self.days(x).mean())
        return value if math.isfinite(value) else math.inf

    def objective(self, x: Floats) -> tuple[float, Floats]:
        """Minus the mean log-likelihood, and its gradient."""
        value, gradient = self.value(x), np.zeros(4)
        if math.isinf(value):
            return value, gradient
        a, _, b, nu = self.coefficients(x)
        sample = self.sample(nu)
        decay = np.full((1, len(sample.target)), b)
        slopes, by_tail = self.path.slopes(sample.s, sample.n, decay, nu)
        by_c = slopes[0, 0]
        by_a, by_g, by_b = slopes[1:, 0].sum(axis=1)
        by_a, by_b = by_a - by_c @ sample.target, by_b - by_c @ sample.target
        by_g = (by_g - by_c @ sample.falls) / self.reach
        through = by_b * x[MEMORY]
        gradient -= by_a - through, by_g - through, by_b * (1 - a - x[FALLS]), by_tail
        if not (a or x[FALLS]):
            # b then does nothing, and the optimizer would chase the rounding in its slope.
            gradient[MEMORY] = 0.0
        for i in self._by_differences:
            # One-sided and inward, since each costs a pass over every day's shocks.
            move = np.eye(4)[i] * math.copysign(3e-7, self.lower[i] + self.upper[i] - 2 * x[i])
            if i == TAIL:
                gradient[i] -= self._through_scores(x, 1 / (x[i] + move[i]), by_c) / move[i]
            else:
                gradient[i] = (self.value(x + move) - value) / move[i]
        return value, gradient

    def maximize(self) -> Floats:
        tolerance = ROUGH if self._by_differences else EXACT
        news = 0.02 if self.form.correlations else 0.05
        best = None
        for start in (news, news / 4, 0.98), (0.004, 0.0, 0.997), (0.05, 0.0, 0.6):
            found = minimize(self.objective, (*start, 0.125), self.lower, self.upper, tolerance)
            if found.converged and (best is None or found.value < best.value - 1e-9):
                best = found
            # With no response to news the likelihood is flat in b, and may hide a better optimum.
            if best and (not self.upper[NEWS] or best.x[NEWS] + best.x[FALLS] > 1e-5):
                break
        if best is None:
            raise ModelError("the joint likelihood has no maximum that could be found")
        if best.x[NEWS] + best.x[FALLS] == 0:
            best.x[MEMORY] = 0.0
        return best.x

    def rule(self, x: Floats, z: Floats | None = None) -> Rule:
        """The recursion at these coordinates, on the targets of z if that is given."""
        a, g, b, _ = self.coefficients(x)
        target, nugget, falls = self.target, self.nugget, self.falls
        if z is not None:
            target, nugget = second_moment(z)
            falls = self._falls(z, Gaps(np.isnan(z), target))
        if self.form.corrected:
            target, nugget = second_moment(self._corrected_shocks(self.z, a, g, b))
            target = correlation_of(target)
        if falls is not None and target is not self.target:
            g = min(g, 0.9999 * (1 - a - b) / _reach(target, falls))
        return Rule(a, g, b, target, falls if g else None, self.form.corrected, nugget)

    @property
    def _by_differences(self) -> list[int]:
        """The coordinates that move the shocks themselves, which the backward pass holds fixed."""
        moving = [NEWS, FALLS, MEMORY] if self.form.corrected else [TAIL] if self.scores else []
        return [i for i in moving if self.lower[i] < self.upper[i]]

    def _through_scores(self, x: Floats, other_nu: float, by_c: Floats) -> float:
        """The change in the mean log-likelihood when the scores are those of a nearby ν."""
        a, g, b, nu = self.coefficients(x)
        old, new = self.sample(nu), self.sample(other_nu)
        target = new.target - old.target
        products = (a, new.s - old.s), (g, new.n - old.n)
        return float(
            self.path.change(new.grouped - old.grouped, target, *products)
            + by_c @ ((1 - a - b) * target - g * (new.falls - old.falls))
            - np.mean(new.margins - old.margins)
        )

    def _falls(self, z: Floats, gaps: Gaps) -> Floats | None:
        if not self.form.asymmetric:
            return None
        return gaps.sums(z, np.full(len(z), 1 / len(z)), falls=True)

    def _products(self, x: Floats) -> Floats:
        s = self.gaps.products(x, self.path.first, self.path.second)
        return s + self.nugget * (self.path.first == self.path.second) if self.nugget else s

    def sample(self, nu: float) -> Sample:
        return self._samples.get(self.scores and nu, lambda: self._prepared(nu))

    def _prepared(self, nu: float) -> Sample:
        path, x = self.path, self.scores(nu) if self.scores else self.z
        s, grouped = self._products(x), path.grouped(x)
        n, falls = s[:0], np.zeros(s.shape[1])
        if self.form.asymmetric:
            n = self.gaps.products(x, path.first, path.second, falls=True)
            falls = n.mean(axis=0)
        margins: Floats | float = 0.0
        if self.scores:
            uses = np.bincount(path.groups.ravel(), minlength=x.shape[1]) / len(path.groups)
            logs = StudentT(nu).logpdf(x)
            margins = np.where(np.isnan(x), 0, logs) @ uses
        return Sample(x, grouped, s, n, s.mean(axis=0) + self._shift, falls, margins)

    def _corrected_shocks(self, z: Floats, a: float, g: float, b: float) -> Floats:
        falls = np.zeros(z.shape[1]) if self.falls is None else np.diag(self.falls)
        return z * np.sqrt(kernel.corrected_scales(z, 1 - a - b - g * falls, a, g, b)[:-1])

    def _corrected(self, z: Floats, a: float, g: float, b: float) -> tuple[Floats, Floats]:
        first, second = self.path.first, self.path.second
        s = self._products(self._corrected_shocks(z, a, g, b))
        target, sizes = s.mean(axis=0) + self._shift, np.ones(z.shape[1])
        sizes[first[first == second]] = np.sqrt(target[first == second])
        return s, target / (sizes[first] * sizes[second])


def _groups(width: int, form: Form) -> np.ndarray:
    if not form.composite or width <= 2:
        return np.arange(width)[None]
    if width <= _ALL_PAIRS:
        return np.array(list(combinations(range(width), 2)))
    return np.column_stack([np.arange(width - 1), np.arange(1, width)])


def _reach(target: Floats, falls: Floats) -> float:
    """δ, the largest eigenvalue of Q̄⁻¹N̄."""
    inverse = np.linalg.inv(np.linalg.cholesky(target))
    return max(float(np.linalg.eigvalsh(inverse @ falls @ inverse.T)[-1]), 1e-3)
