"""A joint model's forecast: scenarios of the factors, repriced for each portfolio."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.contract import Outcomes, Risk
from models.core.exposures import Exposures
from models.core.memo import Memo
from models.core.repricing import (
    factor_bends,
    factor_slopes,
    fingerprint,
    gross_slopes,
    renumbered,
    still_pnl,
)
from models.core.returns import Floats
from models.joint.factors import Factors
from models.joint.state import Outlook
from models.numerics.blas import one_thread
from models.screening import check_slopes, tail_shares
from models.tails.weighted import WeightedTail, standard_errors, summing_to


class _Simulation:
    """One portfolio on an outlook's draws.

    Where the law of its linear P&L is known, the draws supply only the difference that repricing
    makes: the linear P&L is a control variate. That is no help with options, whose P&L is far
    from linear.
    """

    def __init__(self, outlook: Outlook, exposures: Exposures, side: int, detail: bool) -> None:
        self.outlook, self.whole = outlook, exposures
        self.slopes = slopes = factor_slopes(exposures)
        held, self.exact = np.flatnonzero(gross_slopes(exposures)), None
        if exposures.repriced is None:
            drawn, self.exact = outlook.draws(side * slopes, held), outlook.linear(side * slopes)
        else:
            drawn = outlook.around(side * slopes, side * factor_bends(exposures), held)
        if len(drawn.columns) < len(slopes):
            columns = np.full(len(slopes), -1)
            columns[drawn.columns] = np.arange(len(drawn.columns))
            exposures = renumbered(exposures, columns, drawn.scenarios.logs)
        self.exposures, self.scenarios = exposures, drawn.scenarios
        self.found = WeightedTail(side * drawn.scenarios.pnl(exposures, keep=detail), drawn.weights)
        if self.exact is not None:
            linear = self.scenarios.returns @ (side * slopes[drawn.columns])
            self.control = WeightedTail(linear, drawn.weights)

    def tail(self, p: float) -> tuple[float, float]:
        var, es = self.found.tail(p)
        if self.exact is not None:
            exact, control = self.exact.tail(p), self.control.tail(p)
            var, es = exact[0] + (var - control[0]), exact[1] + (es - control[1])
        return var, max(es, var)

    def cdf(self, pnl: float) -> float:
        share = self.found.cdf(pnl)
        if self.exact is None:
            return share
        ranked = self.found.pnl[self.found.order], self.control.pnl[self.control.order]
        shift = np.interp(pnl, ranked[0], ranked[1] - ranked[0])
        return float(self.exact.cdf(np.array(pnl + shift)))

    def errors(self, tails: Sequence[float]) -> Floats:
        """Tail probability × (VaR, ES)."""
        batches = self.found.batches(tails)
        if self.exact is not None:
            batches = batches - self.control.batches(tails)
        return standard_errors(batches)

    def parts(self, tails: Sequence[float], centre: Floats) -> Floats:
        """The mean losses around the VaR and beyond it: tail probability × those two × holding."""
        weights = self.found.focus(tails).reshape(2 * len(tails), -1)
        parts = -self.scenarios.mean_holding_pnl(self.exposures, weights).reshape(len(tails), 2, -1)
        if self.exact is None:
            return parts
        parts += (
            self.control.focus(tails) @ self.scenarios.returns @ self.exposures.sensitivities().T
        )
        slopes, response = self.whole.sensitivities(), self.outlook.covariance() @ self.slopes
        shares = slopes @ response / (self.slopes @ response or 1)
        spread = np.array([self.exact.tail(p) for p in tails]) + self.slopes @ centre
        return parts + spread[..., None] * shares - slopes @ centre


@dataclass(frozen=True, eq=False)
class JointForecast:
    """`outlook` is None if no factor ever moved. `endless` is as in `State`."""

    factors: Factors
    centre: Floats
    outlook: Outlook | None = None
    endless: np.ndarray | None = None

    def risk(
        self, exposures: Exposures, levels: Sequence[float], *, detail: bool = False
    ) -> list[Risk]:
        return self.risk_of(exposures, self.inner(exposures), levels, detail)

    @one_thread()
    def risk_of(
        self, exposures: Exposures, inner: Exposures | None, levels: Sequence[float], detail: bool
    ) -> list[Risk]:
        """`risk`, for a caller that has the `inner` exposures already."""
        shares = tail_shares(levels)
        if inner is None or self.outlook is None:
            parts = 0.0 - still_pnl(exposures)
            loss, details = float(parts.sum()), (parts, parts, 0.0, 0.0) if detail else ()
            return [Risk(level, loss, loss, None, *details) for level in levels]
        simulation, reason = self._simulation(inner, detail=detail), self._infinite_es(inner)
        risks, detailed = [], detail and shares
        if detailed:
            parts, errors = (
                simulation.parts(shares, self.centre),
                simulation.errors(shares).tolist(),
            )
        for place, (level, p) in enumerate(zip(levels, shares, strict=True)):
            var, es = simulation.tail(p)
            if detailed:
                var_parts, es_parts = map(summing_to, parts[place], (var, es))
                risk = Risk(level, var, es, None, var_parts, es_parts, *errors[place])
            else:
                risk = Risk(level, var, es)
            if reason:
                risk = replace(risk, es=None, es_parts=None, es_error=None, reason=reason)
            risks.append(risk)
        return risks

    @one_thread()
    def probability(self, exposures: Exposures, pnl: float) -> float | None:
        inner = self.inner(exposures)
        if inner is None or self.outlook is None:
            return float(pnl >= still_pnl(exposures).sum())
        # The draws are dense on one side only, so a gain is looked up among the gains.
        side = 1 if pnl <= factor_slopes(inner) @ self.centre else -1
        share = self._simulation(inner, side).cdf(side * pnl)
        return share if side == 1 else 1 - share

    @one_thread()
    def outcomes(self, exposures: Exposures) -> Outcomes | None:
        """The draws, unless the law of the linear P&L is known: VaR then rests on that."""
        inner = self.inner(exposures)
        if inner is None or self.outlook is None:
            return Outcomes(still_pnl(exposures).sum(keepdims=True), np.ones(1))
        simulation = self._simulation(inner)
        found = simulation.found
        return Outcomes(found.pnl, found.weights) if simulation.exact is None else None

    @one_thread()
    def quantiles(self, inner: Exposures, shares: Floats, side: int) -> Floats:
        """Simulated quantiles of the P&L times `side`, for exposures that `inner` has made."""
        return self._simulation(inner, side).found.ppf(shares)

    @one_thread()
    def covariance(self) -> Floats:
        inner = np.zeros((0, 0)) if self.outlook is None else self.outlook.covariance()
        return self.factors.spread(self.factors.spread(inner).T)

    @one_thread()
    def scenarios(self) -> Floats:
        return self.factors.spread(
            np.zeros((1, 0)) if self.outlook is None else self.outlook.plain()
        )

    def mean(self) -> Floats:
        return self.factors.spread(self.centre)

    def inner(self, exposures: Exposures) -> Exposures | None:
        """The exposures on the model's factors, or None if they have no part in any."""
        factors = self.factors
        check_slopes(gross_slopes(exposures), factors.symbols)
        if self.outlook is None:
            return None
        inner = renumbered(exposures, factors.column, factors.logs[factors.source])
        return inner if (inner.delta if inner.plain else gross_slopes(inner)).any() else None

    def _simulation(self, inner: Exposures, side: int = 1, detail: bool = False) -> _Simulation:
        """A backtest asks two questions of each portfolio."""
        outlook = self.outlook
        assert outlook is not None
        key = fingerprint(inner), side
        return self._kept.get(key, lambda: _Simulation(outlook, inner, side, detail))

    @cached_property
    def _kept(self) -> Memo[_Simulation]:
        return Memo(1)

    def _infinite_es(self, inner: Exposures) -> str | None:
        """A log return is capped and a price stops at 0, so only differences can lose no end."""
        if self.endless is None:
            return None
        slopes = factor_slopes(inner)
        exposed = ((slopes > 0) & self.endless[0] | (slopes < 0) & self.endless[1]) & ~inner.logs
        if not exposed.any():
            return None
        return (
            f"ES is infinite: the fitted tail of {self.factors.names[exposed.argmax()]} has ξ ≥ 1"
        )
