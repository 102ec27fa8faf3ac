"""The default model: the mean of two unlike forecasts' quantiles.

One is a t copula with DCC correlations, on GJR-t margins with generalized Pareto tails. It knows
each instrument's own volatility, its response to falls, and today's correlations. The other is the
portfolio's filtered history, which assumes no joint law and so corrects what that gets wrong.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from models.blending import blended
from models.contract import Day, Estimates, Risk
from models.copulas.elliptical import automatic_draws
from models.copulas.model import CopulaGarch
from models.default.filtered import SHAPE_PRIOR, FilteredHistory
from models.exposures import Exposures
from models.joint.fitted import JointFit
from models.joint.forecast import JointForecast
from models.portfolio.fitted import PortfolioFit
from models.portfolio.forecast import PortfolioForecast
from models.repricing import factor_slopes
from models.returns import Floats, Returns
from models.screening import checked_day

# The mean of two calibrated quantiles is steadier than either, and so is passed too seldom.
_WEIGHTS = (0.495, 0.495)
_SHARES = special.expit(np.linspace(-16, 2, 721))


@dataclass(frozen=True, eq=False)
class DefaultForecast:
    """The factors' joint law is the copula's. `history` is None if no factor ever moved."""

    joint: JointForecast
    history: PortfolioForecast | None

    def risk(
        self, exposures: Exposures, levels: Sequence[float], *, detail: bool = False
    ) -> list[Risk]:
        joint = self.joint.risk(exposures, levels, detail=detail)
        inner = self.joint.inner(exposures)
        if inner is None or self.history is None:
            return joint
        return blended([joint, self.history.risk(inner, levels, detail=detail)], _WEIGHTS)

    def probability(self, exposures: Exposures, pnl: float) -> float | None:
        inner = self.joint.inner(exposures)
        if inner is None or self.history is None:
            return self.joint.probability(exposures, pnl)
        side = 1 if pnl <= factor_slopes(inner) @ self.joint.centre else -1
        shares = _SHARES if side == 1 else 1 - _SHARES
        quantiles = _WEIGHTS[0] * self.joint.quantiles(inner, _SHARES, side)
        quantiles += _WEIGHTS[1] * side * self.history.law(inner).ppf(shares)
        return float(np.interp(side * pnl, quantiles, shares))

    def covariance(self) -> Floats:
        return self.joint.covariance()

    def scenarios(self) -> Floats:
        return self.joint.scenarios()

    def mean(self) -> Floats:
        return self.joint.mean()


@dataclass(frozen=True, eq=False)
class DefaultFit:
    """`history` is of the joint model's factors, in which identical columns are merged."""

    joint: JointFit
    history: PortfolioFit | None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.joint.warnings

    def step(self, day: Day) -> "DefaultFit":
        history = self.history and self.history.step(self._by_factor(day))
        return DefaultFit(self.joint.step(day), history)

    def forecast(self, so_far: Day | None = None, horizon: int = 1) -> DefaultForecast:
        joint = self.joint.forecast(so_far, horizon)
        today = so_far and self._by_factor(so_far)
        return DefaultForecast(joint, self.history.ahead(today, horizon) if self.history else None)

    def estimates(self) -> Estimates:
        return self.joint.estimates()

    def _by_factor(self, day: Day) -> Day:
        factors = self.joint.factors
        values, elapsed = checked_day(day, factors.symbols)
        return Day(factors.gathered(values), elapsed)


@dataclass(frozen=True, kw_only=True)
class Default(CopulaGarch):
    dynamics: str = "dcc"

    shape_prior: ClassVar[tuple[float, float] | None] = SHAPE_PRIOR

    def draw_count(self, width: int) -> int:
        """The copula has half the weight, so a quarter of the draws leave the same error."""
        return automatic_draws(width) // 4

    def fit(self, returns: Returns) -> DefaultFit:
        joint = self.stages(returns)[0]
        source, names = joint.factors.source, joint.factors.names
        if not names:
            return DefaultFit(joint, None)
        columns = returns.values[:, source], returns.spans[:, source], returns.logs[source]
        history = PortfolioFit.on(FilteredHistory(), Returns(names, *columns))
        return DefaultFit(joint, replace(history, warnings=()))
