"""GARCH-EVT-copula: filter each factor, give its residuals a law, and join them with a copula."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np
from scipy import special

from models.contract import Estimates
from models.copulas.clayton import Clayton
from models.copulas.elliptical import EllipticalCopula
from models.copulas.elliptical_fit import MAX_FULL, fit_elliptical
from models.copulas.frank import Frank
from models.copulas.gumbel import Gumbel
from models.copulas.margins import Margins
from models.copulas.sjc import JoeClayton
from models.copulas.static import StaticCopula
from models.core.errors import ModelError
from models.core.returns import Floats
from models.covariance.dcc import warn_of_shrinkage
from models.joint.model import Filtered, Joined, JointModel
from models.joint.state import Outlook, Placement
from models.numerics.draws import power_of_two
from models.tails.empirical import Empirical
from models.tails.semiparametric import SemiParametric, tail_share
from models.volatility.fit import SeriesFit, stacked
from models.volatility.laws import Law
from models.volatility.variances import Variances

MAX_NUMBERS = 2**25
"""The most draws × instruments, which take 256 MiB."""

_STATIC = {family.family: family for family in (Clayton, Gumbel, Frank, JoeClayton)}
_Fit = Joined[EllipticalCopula | StaticCopula]
_NEGATIVE, _UNEVEN = -0.1, 0.4


@dataclass(frozen=True, eq=False)
class CopulaState:
    """`draws` is 0 where the copula is to choose."""

    variances: Variances
    margins: Margins
    copula: EllipticalCopula | StaticCopula
    draws: int

    def step(self, e: Floats, rest: Floats | None = None) -> "CopulaState":
        copula = self.copula
        if isinstance(copula, EllipticalCopula) and copula.moves:
            copula = copula.step(self.margins.transforms(e / np.sqrt(self.variances.h)), rest)
        return replace(self, variances=self.variances.step(e, rest), copula=copula)

    def outlook(self, placement: Placement, names: Sequence[str]) -> Outlook:
        self.variances.check(names)
        placement = replace(placement, stretch=placement.stretch * np.sqrt(self.variances.h))
        return self.copula.outlook(placement, self.margins, self.draws)

    def paths(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        return self.variances.paths(self.copula.paths(self.margins, count, rng))

    def endless(self) -> np.ndarray | None:
        return self.margins.endless

    def estimates(self, names: Sequence[str]) -> Estimates:
        series = {name: self.variances.params(i) for i, name in enumerate(names)}
        return Estimates(self.copula.params(), series)


@dataclass(frozen=True, kw_only=True)
class CopulaGarch(JointModel):
    family: str = "t"
    dynamics: str = "static"
    vol: str = "gjr"
    dist: str = "t"
    tails: str = "gpd"
    draws: int | str = "auto"

    shape_prior: ClassVar[tuple[float, float] | None] = None

    def draw_count(self, width: int) -> int:
        """The draws for each forecast, or 0 for the copula to choose."""
        return power_of_two(self.draws) if isinstance(self.draws, int) else 0

    def variances(self, fits: Sequence[SeriesFit]) -> Variances:
        return stacked(fits)

    def join(self, margins: Filtered) -> Joined[CopulaState]:
        width = len(margins.names)
        count = self.draw_count(width)
        if count * width > MAX_NUMBERS:
            raise ModelError(
                f"{count} draws of {width} instruments take too much memory; "
                f"use draws={power_of_two(MAX_NUMBERS / width + 1) // 2} or fewer"
            )
        columns = zip(margins.names, margins.fits, margins.values.T, strict=True)
        laws = Margins(tuple(self._law(*column, margins.warnings) for column in columns))
        u = laws.transforms(margins.z)
        best, candidates = self._copula(u)
        if isinstance(best.state, EllipticalCopula):
            warn_of_shrinkage(margins)
        else:
            margins.warnings.extend(_misfits(u, margins.names, best.state.family))
        state = CopulaState(self.variances(margins.fits), laws, best.state, count)
        own = sum(fit.loglik for fit in margins.fits)
        # The copula's fit becomes the whole model's.
        return replace(
            cast(Joined[CopulaState], best),
            state=state,
            loglik=lambda: own + best.loglik(),
            candidates=candidates,
        )

    def _law(self, name: str, fit: SeriesFit, values: Floats, warnings: list[str]) -> Law:
        if self.tails == "gpd":
            values = values[~np.isnan(values)]
            shares = tail_share(-values), tail_share(values)
            try:
                return SemiParametric.of(fit.z, shares, self.shape_prior)
            except ModelError as error:
                warnings.append(f"{name} keeps its residuals' own tails: {error}")
        return fit.law if self.tails == "dist" and fit.dist == self.dist else Empirical.of(fit.z)

    def _copula(self, u: Floats) -> tuple[_Fit, dict[str, float]]:
        width = u.shape[1]
        if width == 1:
            return fit_elliptical(u, False, "static"), {}
        if self.family != "auto":
            return self._family(u, self.family), {}
        families = ["t", "gaussian"]
        if width <= MAX_FULL:
            families += [name for name in _STATIC if name != "sjc" or width == 2]
        fits = {}
        for family in families:
            try:
                fits[family] = self._family(u, family)
            except ModelError:
                if family == "gaussian":
                    raise
        aic = {family: 2 * (fit.size - fit.loglik()) for family, fit in fits.items()}
        return fits[min(aic, key=aic.__getitem__)], aic

    def _family(self, u: Floats, family: str) -> _Fit:
        if family == "sjc" and u.shape[1] != 2:
            raise ModelError(f"the sjc copula joins 2 instruments, not {u.shape[1]}; use family=t")
        if family in _STATIC:
            return _STATIC[family].fit(u)
        return fit_elliptical(u, family == "t", self.dynamics)


def _misfits(u: Floats, names: Sequence[str], family: str) -> list[str]:
    """A warning if one positive dependence for all pairs is far from what the data show."""
    first, second = np.triu_indices(len(names), 1)
    rho = np.corrcoef(np.nan_to_num(special.ndtri(u)), rowvar=False)[first, second]
    low, high = (
        f"{names[first[k]]} and {names[second[k]]} have a correlation of {rho[k]:.3f}"
        for k in (rho.argmin(), rho.argmax())
    )
    if rho.min() < _NEGATIVE:
        return [f"{low}, but the {family} copula has only positive dependence; use family=t"]
    if np.ptp(rho) > _UNEVEN:
        return [f"{low} and {high}, but the {family} copula gives all pairs one; use family=t"]
    if rho.max() > 0.98:
        return [f"{high}, and the {family} copula misjudges so tight a hedge; use family=t"]
    return []
