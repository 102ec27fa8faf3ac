"""Log-linear Realized GARCH(1,1) (Hansen, Huang and Shek 2012).

    r = μ + √h·z
    log h = ω + β·log h₋₁ + γ·log x₋₁
    log x = ξ + φ·log h + τ₁z + τ₂(z² − 1) + u

x is the session's realized variance, or failing that its range's. On a day with neither, log x is
its expectation given z. The fit maximizes the normal quasi-likelihood of r and x together, with
μ at the sample's mean.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.core.errors import ModelError
from models.core.returns import Floats
from models.intraday.margins import MeasuredMargin, MeasuredVariances
from models.intraday.measures import SESSION
from models.numerics.compiled import kernel
from models.numerics.sandwich import robust_errors
from models.optimizer import ROUGH, minimize

NAMES = ("omega", "beta", "gamma", "xi", "phi", "tau1", "tau2", "sigma_u")
FEWEST_MEASURES = 100

# The coordinates are those of NAMES for returns of variance 1, with β + φγ in the place of β.
_START = np.array([0.0, 0.96, 0.35, 0.0, 1.0, -0.05, 0.1, 0.55])
_LOWER = np.array([-5.0, 0.0, 0.0, -10.0, 0.05, -2.0, -1.0, 0.02])
_UPPER = np.array([5.0, 0.999, 1.0, 10.0, 3.0, 2.0, 1.0, 5.0])
_LARGEST_SHOCK, _REACH, _STEP = 5.0, 2 * math.log(100), 1e-5


@dataclass(frozen=True, eq=False)
class RealizedVariances(MeasuredVariances):
    """`weights` has the parameters of NAMES in a row for each factor. `level` is log h."""

    weights: Floats
    usual_level: Floats
    level: Floats

    @property
    def h(self) -> Floats:
        return np.exp(self.level)

    def step(self, e: Floats, rest: Floats | None = None) -> Self:
        omega, beta, gamma, xi, phi, tau1, tau2, _ = self.weights.T
        z = np.clip(e / np.sqrt(self.h), -_LARGEST_SHOCK, _LARGEST_SHOCK)
        square = z * z if rest is None else z * z + rest
        news = xi + phi * self.level + tau1 * z + tau2 * (square - 1)
        if self.measures is not None:
            news = np.where(np.isnan(x := self.measures[:, SESSION]), news, np.log(x))
        level = omega + beta * self.level + gamma * news
        level = np.clip(level, self.usual_level - _REACH, self.usual_level + _REACH)
        return replace(self, level=np.where(np.isnan(e), self.level, level), measures=None)

    def params(self, i: int) -> dict[str, float]:
        return dict(zip(NAMES, self.weights[i].tolist(), strict=True))


def fit_margin(y: Floats, measures: Floats) -> MeasuredMargin:
    mu, variance = float(y.mean()), float(y.var())
    known = ~np.isnan(measures[:, SESSION])
    if known.sum() < FEWEST_MEASURES or not variance > 0:
        raise ModelError(
            f"it has a range or a realized variance on {known.sum()} days, and Realized GARCH "
            f"needs {FEWEST_MEASURES}"
        )
    e, news = (y - mu) / math.sqrt(variance), np.log(measures[:, SESSION] / variance)

    def days(x: Floats) -> Floats:
        return _filtered(x, e, news)[0]

    def objective(x: Floats) -> tuple[float, Floats]:
        slopes = [days(x + move).mean() - days(x - move).mean() for move in _STEP * np.eye(len(x))]
        return -days(x).mean(), -np.array(slopes) / (2 * _STEP)

    def named(x: Floats) -> dict[str, float]:
        omega, persistence, gamma, xi, phi, *others = x.tolist()
        beta, shift = persistence - phi * gamma, math.log(variance)
        own = omega + (1 - beta - gamma) * shift, beta, gamma, xi + (1 - phi) * shift, phi, *others
        return dict(zip(NAMES, own, strict=True))

    start, centre = _START.copy(), float(news[known].mean())
    start[0], start[3] = -start[2] * centre, centre
    best = minimize(objective, start, _LOWER, _UPPER, ROUGH)
    if not best.converged:
        raise ModelError("the Realized GARCH likelihood has no maximum that could be found")
    levels, params = _filtered(best.x, e, news)[1] + math.log(variance), named(best.x)
    state = RealizedVariances(np.array([*params.values()]), np.log(variance), levels[-1])

    def errors() -> dict[str, float | None]:
        return {"mu": math.sqrt(variance / len(y))} | robust_errors(
            days, named, best.x, _LOWER, _UPPER
        )

    return MeasuredMargin.of("realized", y, np.exp(levels), {"mu": mu} | params, errors, state)


@kernel
def _filtered(x: Floats, e: Floats, news: Floats) -> tuple[Floats, Floats]:
    """Each day's log-likelihood, less its constant, and log h with one more for the next day."""
    omega, persistence, gamma, xi, phi, tau1, tau2, spread = x
    days, levels = np.empty(len(e)), np.zeros(len(e) + 1)
    for t in range(len(e)):
        level = levels[t]
        whole = e[t] * math.exp(-level / 2)
        z = min(max(whole, -_LARGEST_SHOCK), _LARGEST_SHOCK)
        seen = expected = xi + phi * level + tau1 * z + tau2 * (z * z - 1)
        days[t] = -0.5 * (level + whole * whole)
        if not math.isnan(news[t]):
            seen = news[t]
            days[t] -= math.log(spread) + 0.5 * ((seen - expected) / spread) ** 2
        level = omega + (persistence - phi * gamma) * level + gamma * seen
        levels[t + 1] = min(max(level, -_REACH), _REACH)
    return days, levels
