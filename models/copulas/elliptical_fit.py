"""Fitting the Gaussian and t copulas by maximum likelihood."""

import math
from functools import cache

import numpy as np
from scipy import special

from models.copulas.elliptical import EllipticalCopula
from models.core.errors import ModelError
from models.core.returns import Floats
from models.covariance.correlation import Correlation, Rule
from models.covariance.dcc import walk
from models.covariance.estimation import TAIL, Form, TargetedLikelihood
from models.covariance.gaps import Gaps, second_moment, shrinkage
from models.covariance.likelihood import log_density
from models.joint.model import Joined
from models.joint.normals import correlation_of
from models.optimizer import ROUGH, differenced, minimize
from models.volatility.fit import MAX_NU, MIN_NU
from models.volatility.laws import StudentT, elliptical_margin

MAX_FULL = 32
"""In a wider book, ν and the dynamics are estimated on pairs, and correlations by moments."""


class Scores:
    """The t scores of fixed transforms for any ν, by cubic interpolation in the normal scores."""

    def __init__(self, u: Floats) -> None:
        self.normal = special.ndtri(u)
        step, reach = 1 / 40, 4.5
        self._shares = special.ndtr(np.linspace(-reach, 0, round(reach / step) + 1))
        place = (self.normal + reach) / step
        self._cell = np.nan_to_num(place, nan=1.0).astype(np.intp) - 1
        s = place - self._cell
        self._basis = s, s * (s - 1) / 2, s * (s - 1) * (s - 2) / 6

    def __call__(self, nu: float) -> Floats:
        if math.isinf(nu):
            return self.normal
        below = StudentT(nu).ppf(self._shares)
        table = np.concatenate([below, -below[-2::-1]])
        scores = table.take(self._cell)
        for basis in self._basis:
            table = np.diff(table)
            scores += basis * table.take(self._cell)
        return scores


def fit_elliptical(u: Floats, student: bool, dynamics: str) -> Joined[EllipticalCopula]:
    days, width = u.shape
    scores, student = Scores(u), student and width > 1
    wide = width > MAX_FULL
    if dynamics == "static" and not (
        wide or shrinkage(days, width) or second_moment(scores.normal)[1]
    ):
        return _fit_static(scores, student)
    form = Form(student, dynamics != "static", dynamics == "adcc", composite=wide)
    likelihood = TargetedLikelihood(scores.normal, form, scores if student else None)
    x = likelihood.maximize()
    nu = 1 / x[TAIL] if student else math.inf
    margin = elliptical_margin(nu)
    exact = margin.ppf(u)
    rule = likelihood.rule(x, exact)
    walked = cache(lambda: walk(rule, exact, nu))

    def loglik() -> float:
        if student and not wide:
            return float(likelihood.days(x).sum())
        return float(walked()[0].sum() - np.nansum(margin.logpdf(exact)))

    size = int((likelihood.lower < likelihood.upper).sum()) + math.comb(width, 2)
    bounds = likelihood.lower, likelihood.upper
    copula = EllipticalCopula(rule.filtered(exact), float(nu))
    return Joined(
        copula,
        loglik,
        size,
        x,
        *bounds,
        likelihood.days,
        likelihood.named,
        lambda: (None, walked()[1]),
    )


def _fit_static(scores: Scores, student: bool) -> Joined[EllipticalCopula]:
    """Maximize over ν, with the correlations at their own maximum for each."""
    width = scores.normal.shape[1]
    latest = correlation_of(second_moment(scores.normal)[0])

    def days(x: Floats) -> Floats:
        nu = 1 / x[0] if student else math.inf
        return _static_terms(scores(nu), latest, nu)[0]

    def profile(x: Floats) -> tuple[float, Floats]:
        nonlocal latest
        nu = 1 / x[0] if student else math.inf
        latest = _best_correlation(scores(nu), latest, nu)
        # At the best correlations, the profile's slope is the slope with them held fixed.
        slope = differenced(lambda at: -days(at).mean(), x, 0) if student else 0.0
        return -days(x).mean(), np.array([slope])

    lower, upper = np.array([student / MAX_NU]), np.array([student / MIN_NU])
    best = minimize(profile, [0.125], lower, upper, ROUGH)
    if not best.converged:
        raise ModelError("the t copula's likelihood has no maximum that could be found")
    nu = float(1 / best.x[0]) if student else math.inf
    return Joined(
        EllipticalCopula(Correlation(Rule(0.0, 0.0, 0.0, latest)), nu),
        lambda: float(days(best.x).sum()),
        student + math.comb(width, 2),
        best.x,
        lower,
        upper,
        days,
        lambda x: {"nu": 1 / x[0]} if student else {},
    )


def _static_terms(x: Floats, correlation: Floats, nu: float) -> tuple[Floats, Floats]:
    """Each day's log copula density, and the weighted second moment that the score equates to R."""
    missing = np.isnan(x)
    gaps, counts = Gaps(missing, correlation), (~missing).sum(axis=1)
    filled = gaps.filled(x)
    squares = np.einsum("ti,ti->t", filled @ np.linalg.inv(correlation), filled)
    log_roots = np.full(len(x), np.linalg.slogdet(correlation)[1] / 2)
    for pattern in gaps.patterns:
        log_roots[pattern.rows] -= np.linalg.slogdet(pattern.unexplained)[1] / 2
    weights = np.ones(len(x)) if math.isinf(nu) else (nu + counts) / (nu - 2 + squares)
    moment = (filled.T * weights) @ filled + gaps.unexplained(np.ones(len(x)), x.shape[1])
    margins = np.where(missing, 0, elliptical_margin(nu).logpdf(x)).sum(axis=1)
    return log_density(log_roots, squares, counts, nu) - margins, moment / len(x)


def _best_correlation(x: Floats, correlation: Floats, nu: float) -> Floats:
    """Solve R = S + RΛR, with Λ diagonal and R's diagonal 1, which is where the score is zero."""
    days, moment = _static_terms(x, correlation, nu)
    for _ in range(300):
        multipliers = np.linalg.solve(correlation**2, 1 - np.diag(moment))
        change = moment + (correlation * multipliers) @ correlation - correlation
        change = (change + change.T) / 2
        for _ in range(20):
            trial = correlation_of(correlation + change)
            if np.linalg.eigvalsh(trial)[0] > 0:
                found = _static_terms(x, trial, nu)
                if found[0].mean() >= days.mean() - 1e-12:
                    correlation, (days, moment) = trial, found
                    break
            change /= 2
        if np.abs(change).max() < 1e-9:
            break
    return correlation
