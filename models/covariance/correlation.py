"""Dynamic conditional correlations (Engle 2002), day by day.

    Q ← (1 − a − b)Q̄ − gN̄ + a zz′ + g nn′ + bQ,    R = Q scaled to a unit diagonal

n is min(z, 0) and N̄ its second moment (Cappiello, Engle and Sheppard 2006). Aielli's (2013)
correction puts z√q in place of z in the term of a. With a, g and b at 0, R is constant.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.core.returns import Floats
from models.covariance import kernel
from models.covariance.gaps import Gaps, day_products
from models.joint.normals import correlation_of, root


@dataclass(frozen=True, eq=False)
class Rule:
    """`target` is Q̄, and `falls` N̄ if there is an asymmetric term. `nugget` is added to zz′."""

    a: float
    g: float
    b: float
    target: Floats
    falls: Floats | None = None
    corrected: bool = False
    nugget: float = 0.0

    @property
    def moves(self) -> bool:
        return self.a > 0 or self.g > 0

    @cached_property
    def intercept(self) -> Floats:
        intercept = max(1 - self.a - self.b, 0) * self.target
        intercept += self.a * self.nugget * np.eye(len(intercept))
        return intercept if self.falls is None else intercept - self.g * self.falls

    def filtered(self, z: Floats) -> "Correlation":
        """The state after these days, from Q = Q̄, as one weighted sum."""
        if not self.moves:
            return Correlation(self)
        gaps = Gaps(np.isnan(z), self.target)
        weights = self.b ** np.arange(len(z) - 1.0, -1, -1)
        weights[weights < 1e-100] = 0  # numbers that underflow are slow to multiply
        shocks, scales = z, None
        if self.corrected:
            path = kernel.corrected_scales(
                z, np.diag(self.intercept).copy(), self.a, self.g, self.b
            )
            shocks, scales = z * np.sqrt(path[:-1]), path[-1].copy()
        q = weights.sum() * self.intercept + self.b ** len(z) * self.target
        q += self.a * gaps.sums(shocks, weights)
        if self.g:
            q += self.g * gaps.sums(z, weights, falls=True)
        return Correlation(self, q, scales)

    def started(self) -> "Correlation":
        """The state before the first day."""
        return self.filtered(np.zeros((0, len(self.target))))


@dataclass(frozen=True, eq=False)
class Correlation:
    """The next day's Q, or None if it is always Q̄. `scales` are Aielli's q."""

    rule: Rule
    q: Floats | None = None
    scales: Floats | None = None

    @cached_property
    def matrix(self) -> Floats:
        return correlation_of(self.rule.target if self.q is None else self.q)

    def step(self, z: Floats, rest: Floats | None = None) -> "Correlation":
        """After shocks z, NaN where closed; `rest` of their variance is still to come."""
        rule, scales = self.rule, self.scales
        if self.q is None:
            return self
        shocks, coming = z, None if rest is None else self.matrix
        q = rule.intercept + rule.b * self.q
        falls = np.zeros(len(z))
        if rule.g:
            products = day_products(z, rule.target, coming, rest, falls=True)
            q += rule.g * products
            falls = np.diag(products)
        if scales is not None:
            sizes = np.sqrt(scales)
            shocks, coming = z * sizes, self.matrix * np.outer(sizes, sizes)
            news = rule.a * (z * z + (0 if rest is None else rest)) + rule.b
            stepped = np.diag(rule.intercept) + news * scales + rule.g * falls
            scales = np.where(np.isnan(z), scales, stepped)
        q += rule.a * day_products(shocks, rule.target, coming, rest)
        return replace(self, q=q, scales=scales)

    def paths(self, stretches: Iterator[Floats], rng: np.random.Generator) -> Iterator[Floats]:
        """Day after day, shocks on many paths: normal ones, times each day's column of stretches.

        A path's Q is a common matrix plus the outer products of its own past shocks. A normal
        vector with that covariance is a sum of one term for each, so no path needs a factorization.
        """
        rule = self.rule
        common = rule.target if self.q is None else self.q
        past: list[tuple[int, Floats]] = []
        own = np.zeros(len(common))
        for day, stretch in enumerate(stretches):
            shocks = rng.standard_normal((len(stretch), len(common))) @ root(common).T
            for then, term in past:
                shocks += rng.normal(0, rule.b ** ((day - 1 - then) / 2), stretch.shape) * term
            sizes = np.sqrt(np.diag(common) + own)
            z = shocks / sizes * stretch
            yield z
            if self.q is not None:
                terms = [np.sqrt(rule.a) * (z * sizes if rule.corrected else z)]
                terms += [np.sqrt(rule.g) * np.minimum(z, 0)] if rule.g else []
                past += [(day, term) for term in terms]
                own = rule.b * own + sum(term * term for term in terms)
                common = rule.intercept + rule.b * common
