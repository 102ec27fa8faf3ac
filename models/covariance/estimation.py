"""Estimating a scalar recursion that targets the sample's second moment: DCC, and scalar VECH.

The optimizer's coordinates are a, δg, b/(1 − a − δg) and 1/ν, where δ is the largest eigenvalue
of Q̄⁻¹N̄. Between their bounds the intercept is positive semi-definite.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from models.core.errors import ModelError
from models.core.memo import Memo
from models.core.returns import Floats
from models.covariance import kernel
from models.covariance.correlation import Rule
from models.covariance.gaps import Gaps, second_moment, shrinkage
from models.covariance.likelihood import Coefficients, PathLikelihood
from models.covariance.running import Days, RunningLikelihood
from models.joint.normals import correlation_of
from models.optimizer import EXACT, ROUGH, Optimum, minimize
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
        self._samples: Memo[Sample] = Memo(2)
        self._runs: Memo[Days] = Memo(1)
        moves = float(form.dynamic and (z.shape[1] > 1 or not form.correlations))
        self.lower = np.array([0, 0, form.integrated, form.student / MAX_NU], dtype=float)
        self.upper = np.array(
            [0.5 * moves, 0.499 * moves * form.asymmetric, 0.9999 * moves, form.student / MIN_NU]
        )
        if form.integrated:
            self.lower[NEWS], self.upper[MEMORY] = 1e-4 * moves, 1.0

    @cached_property
    def path(self) -> PathLikelihood:
        groups, moving = _groups(self.z.shape[1], self.form), self.scores is not None
        return PathLikelihood(np.isnan(self.z), groups, self.form.correlations, moving)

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
        a, _, _, nu = self.coefficients(x)
        value, slopes = self._run(x).at(nu) if self._running else self._along_path(x)
        gradient = np.zeros(4)
        if math.isinf(value):
            return value, gradient
        by_a, by_g, by_b, by_tail = slopes
        through = by_b * x[MEMORY]
        gradient -= by_a - through, by_g / self.reach - through, by_b * (1 - a - x[FALLS]), by_tail
        if not (a or x[FALLS]):
            # b then does nothing, and the optimizer would chase the rounding in its slope.
            gradient[MEMORY] = 0.0
        for i in self._by_differences:
            if i != TAIL:
                move = self._nudge(x, i)
                gradient[i] = (self.value(x + move) - value) / move[i]
        return value, gradient

    def maximize(self) -> Floats:
        news = 0.02 if self.form.correlations else 0.05
        best = None
        for start in (news, news / 4, 0.98), (0.004, 0.0, 0.997), (0.05, 0.0, 0.6):
            found = self._climb(np.array([*start, 0.125]))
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

    @cached_property
    def _running(self) -> RunningLikelihood | None:
        """The quicker way to the objective, for the forms that it serves."""
        form, z = self.form, self.z
        if self.scores or form.corrected or form.composite or not form.correlations:
            return None
        target = self.target
        if not shrinkage(*z.shape):
            target = self.gaps.sums(z, np.full(len(z), 1 / len(z))) + self.nugget * np.eye(len(z.T))
        return RunningLikelihood(z, self.gaps, target, self.falls, self.nugget)

    def _run(self, x: Floats) -> Days:
        running, rule = self._running, self.coefficients(x)[:3]
        assert running is not None
        return self._runs.get(rule, lambda: running.days(*rule))

    def _climb(self, start: Floats) -> Optimum:
        """Where one run serves every ν, each step takes the best ν, and so fewer are needed."""
        lower, upper, tail = self.lower, self.upper, start[TAIL:]
        if not (self._running and self.form.student):
            tolerance = ROUGH if self._by_differences else EXACT
            return minimize(self.objective, start, lower, upper, tolerance)

        def with_tail(x: Floats) -> Floats:
            days = self._run(np.append(x, tail))

            def objective(at: Floats) -> tuple[float, Floats]:
                value, slope = days.in_tail(1 / at[0])
                return value, np.array([-slope])

            tail[:] = minimize(objective, tail, lower[TAIL:], upper[TAIL:]).x
            return np.append(x, tail)

        def profile(x: Floats) -> tuple[float, Floats]:
            value, gradient = self.objective(with_tail(x))
            return value, gradient[:TAIL]

        found = minimize(profile, start[:TAIL], lower[:TAIL], upper[:TAIL])
        return replace(found, x=with_tail(found.x))

    @cached_property
    def _shift(self) -> Floats | float:
        """What shrinking adds to the mean of the products."""
        if self.form.composite or not shrinkage(*self.z.shape):
            return 0.0
        return self.path.packed(self.target) - self._products(self.z).mean(axis=0)

    def _along_path(self, x: Floats) -> tuple[float, tuple[float, ...]]:
        """As `Days.at`, for any form."""
        if math.isinf(value := self.value(x)):
            return value, ()
        _, _, b, nu = self.coefficients(x)
        sample = self.sample(nu)
        decay = np.full((1, len(sample.target)), b)
        slopes, by_tail = self.path.slopes(sample.s, sample.n, decay, nu)
        by_c = slopes[0, 0]
        by_a, by_g, by_b = slopes[1:, 0].sum(axis=1)
        if TAIL in self._by_differences:
            move = self._nudge(x, TAIL)[TAIL]
            by_tail += self._through_scores(x, 1 / (x[TAIL] + move), by_c) / move
        through = by_c @ sample.target
        return value, (by_a - through, by_g - by_c @ sample.falls, by_b - through, by_tail)

    def _nudge(self, x: Floats, i: int) -> Floats:
        """For a difference: one-sided and inward, since each costs a pass over every day."""
        return np.eye(4)[i] * math.copysign(3e-7, self.lower[i] + self.upper[i] - 2 * x[i])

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
