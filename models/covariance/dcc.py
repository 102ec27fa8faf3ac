"""GARCH margins with constant (Bollerslev 1990) or dynamic correlations: H = DRD."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import repeat

import numpy as np

from models.contract import Estimates
from models.core.errors import ModelError
from models.core.returns import Floats
from models.covariance.correlation import Correlation, Rule
from models.covariance.estimation import Form, TargetedLikelihood
from models.covariance.gaps import shrinkage
from models.covariance.likelihood import log_density
from models.joint.elliptical import EllipticalOutlook
from models.joint.model import Filtered, Joined, JointModel
from models.joint.normals import random_stretch
from models.joint.state import Outlook, Placement
from models.volatility.fit import stacked
from models.volatility.variances import Variances

MAX_FULL = 100
"""The most instruments for a full likelihood, whose cost is their cube."""


@dataclass(frozen=True, eq=False)
class DccState:
    variances: Variances
    correlation: Correlation
    nu: float

    def step(self, e: Floats, rest: Floats | None = None) -> "DccState":
        correlation = self.correlation.step(e / np.sqrt(self.variances.h), rest)
        return replace(self, variances=self.variances.step(e, rest), correlation=correlation)

    def outlook(self, placement: Placement, names: Sequence[str]) -> Outlook:
        self.variances.check(names)
        sizes = np.sqrt(self.variances.h)
        return EllipticalOutlook(
            placement, self.correlation.matrix * np.outer(sizes, sizes), self.nu
        )

    def paths(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        return self.variances.paths(shock_paths(self.correlation, self.nu, count, rng))

    def endless(self) -> None:
        return None

    def estimates(self, names: Sequence[str]) -> Estimates:
        series = {name: self.variances.params(i) for i, name in enumerate(names)}
        return Estimates(rule_params(self.correlation.rule, self.nu), series)


@dataclass(frozen=True, kw_only=True)
class Dcc(JointModel):
    vol: str = "garch"
    asymmetric: bool = False
    corrected: bool = False
    integrated: bool = False
    estimator: str = "full"

    def form(self, width: int) -> Form:
        composite = self.estimator == "composite"
        if width > MAX_FULL and not composite:
            raise ModelError(
                f"dcc's full likelihood takes at most {MAX_FULL} instruments, not {width}; "
                "use dcc:estimator=composite"
            )
        flags = self.asymmetric, self.corrected, self.integrated
        return Form(self.dist == "t", True, *flags, composite)

    def join(self, margins: Filtered) -> Joined:
        z = margins.z
        likelihood = TargetedLikelihood(z, self.form(z.shape[1]))
        x = likelihood.maximize()
        rule, nu = likelihood.rule(x), likelihood.coefficients(x)[3]
        warn_of_shrinkage(margins)
        walked = cache(lambda: walk(rule, z, nu))
        volatilities = sum(np.log(fit.h[:-1]).sum() for fit in margins.fits) / 2
        return Joined(
            DccState(stacked(margins.fits), rule.filtered(z), nu),
            lambda: float(walked()[0].sum() - volatilities),
            int((likelihood.lower < likelihood.upper).sum()) + math.comb(z.shape[1], 2),
            x,
            likelihood.lower,
            likelihood.upper,
            likelihood.days,
            likelihood.named,
            lambda: (None, walked()[1]),
        )


@dataclass(frozen=True, kw_only=True)
class Ccc(Dcc):
    def form(self, width: int) -> Form:
        return Form(self.dist == "t", dynamic=False, composite=width > MAX_FULL)


def warn_of_shrinkage(margins: Filtered) -> None:
    days, width = margins.e.shape
    if shrinkage(days, width):
        margins.warnings.append(
            f"{width} instruments are many for {days} days, so their correlations are shrunk"
        )


def rule_params(rule: Rule, nu: float) -> dict[str, float]:
    params = {"a": rule.a, "b": rule.b} if rule.moves else {}
    return params | ({"g": rule.g} if rule.g else {}) | ({} if math.isinf(nu) else {"nu": nu})


def shock_paths(
    correlation: Correlation, nu: float, count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    return correlation.paths((random_stretch(nu, count, rng) for _ in repeat(None)), rng)


def walk(rule: Rule, z: Floats, nu: float) -> tuple[Floats, Floats]:
    """Each day's full log-likelihood of z, and its mean correlation, by stepping through them."""
    state, found = rule.started(), []
    for shocks in z:
        found.append((*day_terms(state.matrix, shocks), mean_correlation(state.matrix)))
        state = state.step(shocks)
    log_roots, squares, correlations = np.array(found).T
    return log_density(log_roots, squares, (~np.isnan(z)).sum(axis=1), nu), correlations


def day_terms(covariance: Floats, x: Floats) -> tuple[float, float]:
    """log √|H| and x′H⁻¹x, over the markets that are open."""
    from scipy.linalg import solve_triangular

    opened = ~np.isnan(x)
    factor = np.linalg.cholesky(covariance if opened.all() else covariance[np.ix_(opened, opened)])
    white = solve_triangular(factor, x[opened], lower=True, check_finite=False)
    return float(np.log(np.diag(factor)).sum()), float(white @ white)


def mean_correlation(correlation: Floats) -> float:
    width = len(correlation)
    return (correlation.sum() - width) / (width * (width - 1)) if width > 1 else math.nan
