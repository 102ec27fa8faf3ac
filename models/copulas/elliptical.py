"""The Gaussian and t copulas, with constant or dynamic correlations.

Scores are the normal or t quantiles of the probability transforms, scaled to a variance of 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from models.copulas.drawn import Drawn
from models.copulas.margins import Margins
from models.core.repricing import Scenarios
from models.core.returns import Floats
from models.covariance.correlation import Correlation
from models.covariance.dcc import rule_params, shock_paths
from models.covariance.likelihood import log_density
from models.joint.curved import draws_around
from models.joint.importance import Sampler
from models.joint.normals import plain_draws
from models.joint.state import Draws, Placement
from models.numerics.draws import power_of_two
from models.volatility.laws import elliptical_margin

_NARROW = 32


@dataclass(frozen=True, eq=False)
class EllipticalCopula:
    """ν is infinite for the Gaussian copula."""

    correlation: Correlation
    nu: float

    @property
    def family(self) -> str:
        return "gaussian" if math.isinf(self.nu) else "t"

    @property
    def moves(self) -> bool:
        return self.correlation.rule.moves

    def params(self) -> dict[str, float]:
        return rule_params(self.correlation.rule, self.nu)

    def step(self, u: Floats, rest: Floats | None) -> "EllipticalCopula":
        scores = elliptical_margin(self.nu).ppf(u)
        return replace(self, correlation=self.correlation.step(scores, rest))

    def pair_density(self, u: Floats, pair: tuple[int, int]) -> Floats:
        """The log density of two factors' copula at each row of u."""
        margin, rho = elliptical_margin(self.nu), self.correlation.matrix[pair]
        x, y = scores = margin.ppf(u).T
        squares = (x * x - 2 * rho * x * y + y * y) / (1 - rho * rho)
        log_roots = np.array(math.log1p(-rho * rho) / 2)
        joint = log_density(log_roots, squares, np.full(len(u), 2), self.nu)
        return joint - margin.logpdf(scores).sum(axis=0)

    def tail_dependence(self) -> tuple[Floats, Floats]:
        """Each pair's, lower and upper: 2·T_{ν+1}(−√((ν+1)(1−ρ)/(1+ρ))), and 0 if Gaussian."""
        rho = np.clip(self.correlation.matrix, 1e-15 - 1, 1)
        both = np.eye(len(rho))
        if not math.isinf(self.nu):
            both = 2 * special.stdtr(self.nu + 1, -np.sqrt((self.nu + 1) * (1 - rho) / (1 + rho)))
        return both, both

    def outlook(self, placement: Placement, margins: Margins, count: int) -> "CopulaOutlook":
        width = len(margins.laws)
        count = count or automatic_draws(width)
        sampler = Sampler(self.correlation.matrix, self.nu, count, singles=width <= _NARROW)
        return CopulaOutlook(placement, margins, sampler)

    def paths(self, margins: Margins, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        return residual_paths(self.correlation, self.nu, margins, count, rng)


def residual_paths(
    correlation: Correlation, nu: float, margins: Margins, count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Day after day, standardized residuals on `count` paths."""
    rows, ones = np.arange(len(margins.laws)), np.ones(len(margins.laws))
    for scores in shock_paths(correlation, nu, count, rng):
        yield margins.from_scores(scores.T.copy(), nu, rows, 0 * ones, ones).T


def automatic_draws(width: int) -> int:
    """Enough for an error under 0.5% in a narrow book; in a wide one, what time allows."""
    if width <= _NARROW:
        return 2**12 if width == 1 else 2**14 if width == 2 else 2**15
    return max(power_of_two(2**20 / width), 2**12)


@dataclass(frozen=True, eq=False)
class CopulaOutlook:
    """Returns are `placement.centre` + `placement.stretch` × standardized residuals."""

    placement: Placement
    margins: Margins
    sampler: Sampler

    def covariance(self) -> Floats:
        """The volatilities with the copula's correlations, which are close to the returns' own."""
        return self.sampler.correlation * np.outer(self.placement.stretch, self.placement.stretch)

    def plain(self) -> Floats:
        scores = plain_draws(self.sampler.correlation, self.sampler.nu).T.copy()
        return self._returns(scores, np.arange(len(scores)))

    def draws(self, slopes: Floats, held: np.ndarray) -> Draws:
        sampler, slopes, rows = self.sampler, slopes * self.placement.stretch, held
        if len(held) <= _NARROW < len(slopes):
            # A small portfolio in a wide book is drawn as a narrow book, and can afford more draws.
            count = sampler.count * min(power_of_two(len(slopes) / 64), 8)
            own = sampler.correlation[np.ix_(held, held)]
            sampler = Sampler(own, sampler.nu, count, singles=True, pool=_NARROW)
            slopes, rows = slopes[held], np.arange(len(held))
        if not sampler.singles:
            parts, weights = sampler.aimed_in_parts(slopes, held)
            table = self.margins.table(sampler.nu)
            return Draws(Drawn(parts, sampler.count, table, held, self.placement), weights, held)
        scores, weights = sampler.aimed(slopes, rows)
        return Draws(
            Scenarios(self._returns(scores, held), self.placement.logs[held]), weights, held
        )

    def around(self, slopes: Floats, bends: Floats, held: np.ndarray) -> Draws:
        sampler, sizes = self.sampler, self.placement.stretch
        shape = (slopes * sizes)[held], (bends * sizes**2)[held]
        own = sampler.correlation[np.ix_(held, held)]
        scores, weights = draws_around(own, sampler.nu, sampler.count, *shape)
        scenarios = Scenarios(self._returns(scores, held), self.placement.logs[held])
        return Draws(scenarios, weights, held)

    def linear(self, slopes: Floats) -> None:
        return None

    def _returns(self, scores: Floats, rows: np.ndarray) -> Floats:
        placement = self.placement
        return self.margins.from_scores(
            scores, self.sampler.nu, rows, placement.centre, placement.stretch
        ).T
