"""What the copulas with one or two parameters share: their fit, and their draws.

Each turns independent uniforms into its own. For importance sampling, every draw has one of
those uniforms pushed towards 0 or 1, and a weight that undoes the push.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import ClassVar

import numpy as np

from models.copulas.margins import Margins
from models.core.errors import ModelError
from models.core.repricing import Scenarios
from models.core.returns import Floats
from models.joint.model import Joined
from models.joint.normals import plain_count
from models.joint.state import Draws, Placement
from models.numerics import draws
from models.optimizer import ROUGH, differenced, minimize

_PUSH = 4.0
_BLOCK = 2**15  # draws transformed at a time, to bound the memory
_COMMON = 0.375  # the share of the draws that push a uniform which all the factors share


@dataclass(frozen=True)
class StaticCopula:
    """Subclasses are frozen dataclasses of their parameters, each between `least` and `most`."""

    family: ClassVar[str]
    least: ClassVar[float]
    most: ClassVar[float]
    common: ClassVar[int]
    """How many uniforms all the factors share, beside one of their own."""
    moves: ClassVar[bool] = False

    def logpdf(self, u: Floats) -> Floats:
        """The log density at each row of u, which has no gaps."""
        raise NotImplementedError

    def transform(self, common: Floats, own: Floats) -> Floats:
        """Draws from independent uniforms, a row each."""
        raise NotImplementedError

    def tails(self) -> tuple[float, float]:
        """The lower and upper tail dependence."""
        raise NotImplementedError

    def params(self) -> dict[str, float]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def pair_density(self, u: Floats, pair: tuple[int, int]) -> Floats:
        return self.logpdf(u)

    def outlook(self, placement: Placement, margins: Margins, count: int) -> "StaticOutlook":
        width = len(margins.laws)
        # These draws are not aimed at a portfolio, so an error under 0.5% takes many.
        enough = (
            2**15 if self.common == 0 else 2**17 if width == 2 else 2**18 if width <= 8 else 2**19
        )
        enough = enough if width <= 20 else draws.power_of_two(2**22 / width)
        return StaticOutlook(placement, margins, self, count or enough)

    def paths(self, margins: Margins, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        while True:
            yield self.residuals(margins, rng.random((count, self.common + len(margins.laws))))

    def residuals(self, margins: Margins, cube: Floats) -> Floats:
        cube = np.clip(cube, 1e-14, 1 - 1e-14)
        with np.errstate(all="ignore"):
            u = self.transform(cube[:, : self.common], cube[:, self.common :])
        return margins.residuals(np.clip(u, 1e-14, 1 - 1e-14))

    @classmethod
    def fit(cls, u: Floats) -> Joined["StaticCopula"]:
        """By maximum likelihood, in the parameters' logarithms."""
        counts = (~np.isnan(u)).sum(axis=1)
        # Every factor plays the same part, so a day's open ones can be taken in any order.
        ranked = np.sort(u, axis=1)
        groups = [(counts == k, ranked[counts == k, :k]) for k in np.unique(counts) if k > 1]

        def days(x: Floats) -> Floats:
            found, copula = np.zeros(len(u)), cls(*np.exp(x).tolist())
            for rows, values in groups:
                found[rows] = copula.logpdf(values)
            return found

        def value(x: Floats) -> float:
            with np.errstate(all="ignore"):
                return float(
                    np.nan_to_num(-days(x).mean(), nan=np.inf, posinf=np.inf, neginf=np.inf)
                )

        def objective(x: Floats) -> tuple[float, Floats]:
            return value(x), np.array([differenced(value, x, i) for i in range(len(x))])

        size = len(fields(cls))
        lower, upper = np.full(size, np.log(cls.least)), np.full(size, np.log(cls.most))
        start = min(np.linspace(lower, upper, 12)[1:-1], key=value)
        best = minimize(objective, start, lower, upper, ROUGH)
        if not best.converged:
            raise ModelError(
                f"the {cls.family} copula's likelihood has no maximum that could be found"
            )
        return Joined(
            cls(*np.exp(best.x).tolist()),
            lambda: -best.value * len(u),
            size,
            best.x,
            lower,
            upper,
            days,
            lambda x: cls(*np.exp(x).tolist()).params(),
        )


@dataclass(frozen=True, eq=False)
class StaticOutlook:
    """Returns are the placement's centre + stretch × residuals, drawn once for all portfolios."""

    placement: Placement
    margins: Margins
    copula: StaticCopula
    count: int

    def covariance(self) -> Floats:
        """The volatilities with one correlation for all pairs, that of the draws."""
        width = len(self.margins.laws)
        found = np.atleast_2d(np.corrcoef(self._plain, rowvar=False))
        rho = (found.sum() - width) / max(width * (width - 1), 1)
        return (rho + (1 - rho) * np.eye(width)) * np.outer(
            self.placement.stretch, self.placement.stretch
        )

    def plain(self) -> Floats:
        return self.placement.centre + self.placement.stretch * self._plain

    def draws(self, slopes: Floats, held: np.ndarray) -> Draws:
        return self._draws

    def around(self, slopes: Floats, bends: Floats, held: np.ndarray) -> Draws:
        return self.draws(slopes, held)

    def linear(self, slopes: Floats) -> None:
        return None

    @property
    def _plain(self) -> Floats:
        width = len(self.margins.laws)

        def drawn() -> Floats:
            cube = draws.sobol(plain_count(width), self.copula.common + width, draws.SEED)
            return self.copula.residuals(self.margins, cube)

        return self.margins.memo.get((self.copula, draws.SEED), drawn)

    @cached_property
    def _draws(self) -> Draws:
        z, weights = self.margins.memo.get((self.copula, self.count, draws.SEED), self._pushed)
        returns = z * self.placement.stretch
        returns += self.placement.centre
        return Draws(Scenarios(returns, self.placement.logs), weights, np.arange(z.shape[1]))

    def _pushed(self) -> tuple[Floats, Floats]:
        common, width = self.copula.common, len(self.margins.laws)
        shared = _COMMON if common else 0.0
        shares = np.repeat([shared / (common or 1), (1 - shared) / width], [common, width])
        points = draws.sobol(self.count, 1 + len(shares), draws.SEED)
        z, weights = np.empty((self.count, width)), np.empty(self.count)
        for start in range(0, self.count, _BLOCK):
            block = slice(start, start + _BLOCK)
            cube = points[block, 1:]
            chosen = np.arange(len(cube)), np.searchsorted(np.cumsum(shares)[:-1], points[block, 0])
            outer = (2 * np.minimum(cube[chosen], 1 - cube[chosen])) ** _PUSH / 2
            cube[chosen] = np.where(cube[chosen] < 0.5, outer, 1 - outer)
            odds = np.maximum(2 * np.minimum(cube, 1 - cube), 1e-16) ** (1 / _PUSH - 1) / _PUSH
            z[block], weights[block] = (
                self.copula.residuals(self.margins, cube),
                1 / (odds @ shares),
            )
        return z, weights / self.count
