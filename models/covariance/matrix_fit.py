"""Estimating VECH and BEKK by maximum likelihood. Each form starts from a simpler one's fit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from models.core.errors import ModelError
from models.core.returns import Floats
from models.covariance.estimation import Form, TargetedLikelihood
from models.covariance.likelihood import Coefficients
from models.covariance.matrix import MatrixRule, MatrixState, unpacked
from models.joint.model import Filtered, Joined, JointModel
from models.optimizer import minimize
from models.screening import listed
from models.volatility.fit import MAX_NU, MIN_NU

_LEAST_INTERCEPT = 1e-4


@dataclass(frozen=True)
class Shape:
    """How a map is built from LL′. L has one column for BEKK, and is lower triangular for VECH.

    For the diagonal form LL′ multiplies element by element. For the full form each column of L is
    a matrix M, row after row, and the map is the sum of M′XM. The scalar form has one number.
    """

    form: str
    width: int
    triangular: bool

    @property
    def rows(self) -> int:
        return self.width**2 if self.form == "full" else self.width

    @property
    def free(self) -> tuple[np.ndarray, ...]:
        """The entries of L that are parameters."""
        return np.tril_indices(self.rows, m=None if self.triangular else 1)

    def factor(self, x: Floats) -> Floats:
        factor = np.zeros((self.rows, self.rows if self.triangular else 1))
        factor[_layout(self)[0]] = x
        return factor

    def coefficient(self, x: Floats) -> Floats:
        factor = self.factor(x)
        _, places, weights = _layout(self)
        return ((factor @ factor.T).take(places) * weights).sum(axis=0)

    def slope(self, x: Floats, by_coefficient: Floats) -> Floats:
        free, places, weights = _layout(self)
        by_gram = np.bincount(places.ravel(), (weights * by_coefficient).ravel(), self.rows**2)
        by_gram = by_gram.reshape(self.rows, self.rows)
        slope = ((by_gram + by_gram.T) @ self.factor(x))[free]
        return slope.sum(keepdims=True) if self.form == "scalar" else slope

    def embedded(self, simpler: "Shape", x: Floats) -> Floats:
        """These parameters for nearly the same map as a simpler shape's."""
        column = simpler.factor(x)[:, 0]
        if self.form == "full" and simpler.form != "full":
            column = np.diag(column).ravel()
        # A column of zeros has no gradient, and would stay there.
        factor = 0.01 * np.eye(self.rows)
        factor[:, 0] = column
        return factor[self.free]


@cache
def _layout(shape: Shape) -> tuple[tuple[np.ndarray, ...], np.ndarray, Floats]:
    """L's free entries, and the entries of LL′ that add up to each coefficient, with weights."""
    width = shape.width
    i, j = np.tril_indices(width)
    if shape.form != "full":
        return shape.free, (i * width + j)[None, None], np.ones((1, 1, 1))
    p, q = i[:, None], j[:, None]
    straight = (p * width + i) * shape.rows + q * width + j
    crossed = (q * width + i) * shape.rows + p * width + j
    return shape.free, np.array([straight, crossed]), np.array([p >= 0, p != q], dtype=float)


class MatrixLikelihood:
    """The coordinates are C's factor, in units of the sample's own; A's, G's and B's; and 1/ν."""

    def __init__(self, base: TargetedLikelihood, shape: Shape) -> None:
        self.base, self.shape = base, shape
        self.sample = base.sample(math.inf)
        self.root = np.linalg.cholesky(base.target)
        self.triangle = np.tril_indices(shape.width)
        size = 1 if shape.form == "scalar" else len(shape.free[0])
        self.cuts = np.cumsum([len(self.triangle[0]), size, size * base.form.asymmetric, size])
        self.lower, self.upper = np.full(self.cuts[-1] + 1, -10.0), np.full(self.cuts[-1] + 1, 10.0)
        self.lower[np.flatnonzero(self.triangle[0] == self.triangle[1])] = _LEAST_INTERCEPT
        self.lower[-1], self.upper[-1] = base.form.student / MAX_NU, base.form.student / MIN_NU

    def intercept_factor(self, x: Floats) -> Floats:
        factor = np.zeros(self.root.shape)
        factor[self.triangle] = x[: self.cuts[0]]
        return self.root @ factor

    def recursion(self, x: Floats) -> tuple[Coefficients, float]:
        _, a, g, b, (tail,) = np.split(x, self.cuts)
        factor, news = self.intercept_factor(x), self.shape.coefficient(a)
        falls = self.shape.coefficient(g) if len(g) else 0 * news
        rule = (factor @ factor.T)[self.triangle], news, falls, self.shape.coefficient(b)
        return rule, 1 / tail if tail else math.inf

    def days(self, x: Floats) -> Floats:
        return self._days(*self.recursion(x))

    def _days(self, rule: Coefficients, nu: float) -> Floats:
        sample = self.sample
        return self.base.path.days(sample.grouped, sample.s, sample.n, sample.target, rule, nu)

    def objective(self, x: Floats) -> tuple[float, Floats]:
        """Minus the mean log-likelihood, and its gradient."""
        rule, nu = self.recursion(x)
        value = -self._days(rule, nu).mean()
        if not math.isfinite(value):
            return math.inf, 0 * x
        slopes, by_tail = self.base.path.slopes(self.sample.s, self.sample.n, rule[3], nu)
        by_c = np.zeros(self.root.shape)
        by_c[self.triangle] = slopes[0, 0]
        gradient = [(self.root.T @ (by_c + by_c.T) @ self.intercept_factor(x))[self.triangle]]
        for part, slope in zip(np.split(x, self.cuts)[1:4], slopes[1:], strict=True):
            gradient += [self.shape.slope(part, slope)] if len(part) else []
        return value, -np.concatenate([*gradient, [by_tail]])

    def start_from_targeting(self, x: Floats) -> Floats:
        a, g, b, nu = self.base.coefficients(x)
        if a + g < 0.005:
            a, b = 0.01, 0.9
        intercept = np.eye(self.shape.width)[self.triangle] * math.sqrt(
            max(1 - a - b - g / 2, 1e-3)
        )
        maps = [max(a, 1e-3), max(g, 1e-3), b] if self.base.form.asymmetric else [a, b]
        return np.concatenate([intercept, np.sqrt(maps), [1 / nu]])

    def start_from(self, simpler: "MatrixLikelihood", x: Floats) -> Floats:
        intercept, *maps, tail = np.split(x, simpler.cuts)
        maps = [self.shape.embedded(simpler.shape, part) for part in maps if len(part)]
        return np.concatenate([intercept, *maps, tail])

    def named(self, x: Floats, names: tuple[str, ...], scale: Floats) -> dict[str, float]:
        """BEKK's matrices, or VECH's coefficients, in the unit of the returns."""
        shape, (rule, nu) = self.shape, self.recursion(x)
        first, second = self.triangle
        pairs = [f"{names[i]},{names[j]}" for i, j in zip(first, second, strict=True)]
        sizes = scale[first] * scale[second]
        intercept = (scale[:, None] * self.intercept_factor(x))[self.triangle]
        found = _labelled("c", pairs, rule[0] * sizes if shape.triangular else intercept)
        for letter, part, built in zip("agb", np.split(x, self.cuts)[1:4], rule[1:], strict=True):
            if not len(part):
                continue
            if shape.form == "scalar":
                found[letter] = float(part[0] ** 2)
            elif shape.triangular and shape.form == "full":
                labels = [f"{to};{source}" for source in pairs for to in pairs]
                found |= _labelled(letter, labels, built * sizes / sizes[:, None])
            elif shape.triangular:
                found |= _labelled(letter, pairs, built)
            else:
                labels = [f"{p},{i}" for p in names for i in names]
                units = (scale / scale[:, None]).ravel()
                full = shape.form == "full"
                part = part * np.copysign(1, part[0]) * (units if full else 1)
                found |= _labelled(letter, labels if full else list(names), part)
        return found | ({} if math.isinf(nu) else {"nu": nu})


def _labelled(letter: str, labels: list[str], values: Floats) -> dict[str, float]:
    return {f"{letter}[{at}]": v for at, v in zip(labels, values.ravel().tolist(), strict=True)}


@dataclass(frozen=True, kw_only=True)
class MatrixModel(JointModel):
    form: str = "diagonal"
    asymmetric: bool = False

    name: ClassVar[str]
    widest: ClassVar[dict[str, int]]
    """The most instruments that each form takes."""

    def ladder(self, width: int) -> list[Shape]:
        """The shapes that are fitted in turn, after the scalar recursion with targeting."""
        raise NotImplementedError

    def join(self, margins: Filtered) -> Joined:
        names, scale = margins.names, np.sqrt(np.nanmean(margins.e**2, axis=0))
        self._check(margins)
        form = Form(self.dist == "t", asymmetric=self.asymmetric, correlations=False)
        base = TargetedLikelihood(margins.e / scale, form)
        if base.nugget:
            weights = np.abs(np.linalg.eigh(base.target)[1][:, 0])
            involved = ", ".join(n for n, w in zip(names, weights, strict=True) if w > 0.05)
            raise ModelError(
                f"{involved} move in lockstep, so {self.name} has no likelihood; "
                "leave one out, or use dcc"
            )
        x, fitted = base.maximize(), None
        for shape in self.ladder(len(names)):
            simpler, fitted = fitted, MatrixLikelihood(base, shape)
            start = fitted.start_from(simpler, x) if simpler else fitted.start_from_targeting(x)
            best = minimize(fitted.objective, start, fitted.lower, fitted.upper)
            if not best.converged:
                # With weak clustering the likelihood has long, flat valleys, which take more steps.
                best = minimize(fitted.objective, best.x, fitted.lower, fitted.upper)
            x = best.x
        if fitted is None:
            return _joined(margins, scale, base, base, x, base.named)
        if not best.converged:
            raise ModelError(
                f"the {self.form} {self.name} likelihood of {listed(names)} has no maximum "
                "that could be found; use a simpler form, or dcc"
            )
        last = fitted
        return _joined(margins, scale, base, last, x, lambda at: last.named(at, names, scale))

    def _check(self, margins: Filtered) -> None:
        width, widest = len(margins.names), self.widest[self.form]
        if width > widest:
            forms = [form for form, most in self.widest.items() if most >= width]
            other = f"{self.name}:form={forms[0]}" if forms else "dcc:estimator=composite"
            raise ModelError(
                f"{self.name}:form={self.form} has too many parameters for {width} instruments, "
                f"and takes at most {widest}; use {other}"
            )
        for name in margins.unchanged if self.dist == "t" else ():
            raise ModelError(
                f"{name} is too often unchanged, so a t likelihood has no maximum; use dist=normal"
            )


def _joined(
    margins: Filtered,
    scale: Floats,
    base: TargetedLikelihood,
    fitted: TargetedLikelihood | MatrixLikelihood,
    x: Floats,
    named: Callable[[Floats], dict[str, float]],
) -> Joined:
    loglik = fitted.days(x).sum() - (~np.isnan(margins.e)).sum(axis=0) @ np.log(scale)
    path = base.path.h.copy()
    coefficients, nu = fitted.recursion(x)
    rule = MatrixRule(*coefficients, scale, base.target, float(nu), tuple(named(x).items()))
    if rule.persistence > 1:
        margins.warnings.append(
            f"the covariance of {listed(margins.names)} has no long-run level: "
            f"its persistence is {rule.persistence:.4f}"
        )

    def variances_and_correlation() -> tuple[Floats, Floats | None]:
        h = unpacked(path[:-1])
        variances, width = np.einsum("tii->ti", h), len(scale)
        total = np.einsum("tij,ti,tj->t", h, variances**-0.5, variances**-0.5)
        return variances * scale**2, (total - width) / (width * (width - 1)) if width > 1 else None

    size = int((fitted.lower < fitted.upper).sum()) + (len(rule.c) if fitted is base else 0)
    return Joined(
        MatrixState(rule, path[-1].copy()),
        lambda: float(loglik),
        *(size, x, fitted.lower, fitted.upper, fitted.days, named, variances_and_correlation),
        gradient=lambda at: fitted.objective(at)[1],
    )
