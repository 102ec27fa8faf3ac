"""The default model: the mean of two unlike forecasts' quantiles.

One is a t copula with DCC correlations, on GJR-t margins with generalized Pareto tails. It knows
each instrument's own volatility, its response to falls, and today's correlations. The other is the
portfolio's filtered history, which assumes no joint law and so corrects what that gets wrong.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from models.blending import blended
from models.contract import Day, Estimates, Outcomes, Risk
from models.copulas.elliptical import automatic_draws
from models.copulas.model import CopulaGarch
from models.core.exposures import Exposures
from models.core.memo import Memo
from models.core.repricing import factor_slopes, fingerprint, still_pnl
from models.core.returns import Floats, Returns
from models.default.filtered import SHAPE_PRIOR, FilteredHistory
from models.default.rescaled import RescaledHistory
from models.joint.fitted import JointFit
from models.joint.forecast import JointForecast
from models.portfolio.fitted import PortfolioFit
from models.portfolio.forecast import PortfolioForecast
from models.screening import checked_day

# The mean of two calibrated quantiles is steadier than either, and so is passed too seldom.
_WEIGHTS = (0.495, 0.495)
_SHARES = special.expit(np.linspace(-16, 2, 721))


def _left_over(exposures: Exposures) -> float:
    return (1 - sum(_WEIGHTS)) * float(still_pnl(exposures).sum())


@dataclass(frozen=True, eq=False)
class DefaultForecast:
    """The factors' joint law is the copula's. `history` is None if no factor ever moved."""

    joint: JointForecast
    history: PortfolioForecast | None

    rescaled: ClassVar[type[RescaledHistory]] = RescaledHistory

    def risk(
        self, exposures: Exposures, levels: Sequence[float], *, detail: bool = False
    ) -> list[Risk]:
        inner = self.joint.inner(exposures)
        joint = self.joint.risk_of(exposures, inner, levels, detail)
        if inner is None or self.history is None:
            return joint
        if inner.repriced is None:
            return blended([joint, self.history.risk(inner, levels, detail=detail)], _WEIGHTS)
        # Decay and carry are certain, so they get the weight that the two leave over.
        parts, weights = -still_pnl(inner), (*_WEIGHTS, 1 - sum(_WEIGHTS))
        loss, details = float(parts.sum()), (parts, parts, 0.0, 0.0) if detail else ()
        certain = [Risk(level, loss, loss, None, *details) for level in levels]
        return blended([joint, self._law(inner).risk(levels, detail=detail), certain], weights)

    def probability(self, exposures: Exposures, pnl: float) -> float | None:
        inner = self.joint.inner(exposures)
        if inner is None or self.history is None:
            return self.joint.probability(exposures, pnl)
        side = 1 if pnl <= factor_slopes(inner) @ self.joint.centre else -1
        shares = _SHARES if side == 1 else 1 - _SHARES
        quantiles = _WEIGHTS[0] * self.joint.quantiles(inner, _SHARES, side)
        quantiles += _WEIGHTS[1] * side * self._law(inner).ppf(shares)
        return float(np.interp(side * (pnl - _left_over(inner)), quantiles, shares))

    def outcomes(self, exposures: Exposures) -> Outcomes | None:
        """Each of the copula's draws, averaged with the history's P&L of the same rank."""
        drawn, inner = self.joint.outcomes(exposures), self.joint.inner(exposures)
        if drawn is None or inner is None or self.history is None:
            return drawn
        order = np.argsort(drawn.pnl)
        weights, shares = drawn.weights[order], np.empty(len(order))
        shares[order] = np.minimum(np.cumsum(weights) - weights / 2, 1 - weights / 2)
        history = self._law(inner).ppf(shares)
        pnl = _WEIGHTS[0] * drawn.pnl + _WEIGHTS[1] * history + _left_over(inner)
        return Outcomes(pnl, drawn.weights)

    def _law(self, inner: Exposures) -> Any:
        history = self.history
        assert history is not None
        if inner.repriced is None:
            return history.law(inner)
        return self._rescaled.get(fingerprint(inner), lambda: self.rescaled(history, inner))

    @cached_property
    def _rescaled(self) -> Memo[RescaledHistory]:
        return Memo(1)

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
        spans = None if day.spans is None else day.spans[factors.source]
        return Day(factors.gathered(values), elapsed, spans)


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
