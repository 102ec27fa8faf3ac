"""A joint model's forecast: scenarios of the factors, repriced for each portfolio."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.blas import one_thread
from models.contract import Risk
from models.exposures import Exposures
from models.joint.factors import Factors
from models.joint.state import Outlook
from models.repricing import factor_slopes, gross_slopes, renumbered
from models.returns import Floats
from models.screening import check_slopes, tail_shares
from models.tails.weighted import WeightedTail, standard_errors, summing_to


class _Simulation:
    """One portfolio on an outlook's draws.

    Where the law of its linear P&L is known, the draws supply only the difference that repricing
    makes: the linear P&L is a control variate.
    """

    def __init__(self, outlook: Outlook, exposures: Exposures, side: int = 1) -> None:
        self.outlook, self.whole = outlook, exposures
        self.slopes = slopes = factor_slopes(exposures)
        drawn = outlook.draws(side * slopes, np.flatnonzero(gross_slopes(exposures)))
        if len(drawn.columns) < len(slopes):
            columns = np.full(len(slopes), -1)
            columns[drawn.columns] = np.arange(len(drawn.columns))
            exposures = renumbered(exposures, columns, drawn.scenarios.logs)
        self.exposures, self.returns = exposures, drawn.scenarios.returns
        self.found = WeightedTail(side * drawn.scenarios.pnl(exposures), drawn.weights)
        self.exact = outlook.linear(side * slopes)
        if self.exact is not None:
            linear = self.returns @ (side * slopes[drawn.columns])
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

    def errors(self, p: float) -> Floats:
        batches = self.found.batches(p)
        return standard_errors(batches if self.exact is None else batches - self.control.batches(p))

    def parts(self, p: float, centre: Floats) -> Floats:
        """Each holding's (columns) mean loss around the VaR, and beyond it (rows)."""
        rows, *weights = self.found.focus(p)
        parts = -np.array(weights) @ self.exposures.holding_pnl(self.returns[rows])
        if self.exact is None:
            return parts
        rows, *weights = self.control.focus(p)
        parts += np.array(weights) @ self.returns[rows] @ self.exposures.sensitivities().T
        slopes, response = self.whole.sensitivities(), self.outlook.covariance() @ self.slopes
        shares = slopes @ response / (self.slopes @ response or 1)
        spread = np.array(self.exact.tail(p)) + self.slopes @ centre
        return parts + np.outer(spread, shares) - slopes @ centre


@dataclass(frozen=True, eq=False)
class JointForecast:
    """`outlook` is None if no factor ever moved. `endless` is as in `State`."""

    factors: Factors
    centre: Floats
    outlook: Outlook | None = None
    endless: np.ndarray | None = None

    @one_thread()
    def risk(
        self, exposures: Exposures, levels: Sequence[float], *, detail: bool = False
    ) -> list[Risk]:
        shares = tail_shares(levels)
        inner = self.inner(exposures)
        if inner is None or self.outlook is None:
            none = np.zeros(len(exposures.delta))
            details = (none, none, 0.0, 0.0) if detail else ()
            return [Risk(level, 0.0, 0.0, None, *details) for level in levels]
        simulation, reason = _Simulation(self.outlook, inner), self._infinite_es(inner)
        risks = []
        for level, p in zip(levels, shares, strict=True):
            var, es = simulation.tail(p)
            risk = Risk(level, var, es)
            if detail:
                parts, errors = simulation.parts(p, self.centre), simulation.errors(p).tolist()
                risk = Risk(
                    level,
                    var,
                    es,
                    None,
                    summing_to(parts[0], var),
                    summing_to(parts[1], es),
                    *errors,
                )
            if reason:
                risk = replace(risk, es=None, es_parts=None, es_error=None, reason=reason)
            risks.append(risk)
        return risks

    @one_thread()
    def probability(self, exposures: Exposures, pnl: float) -> float | None:
        inner = self.inner(exposures)
        if inner is None or self.outlook is None:
            return float(pnl >= 0)
        # The draws are dense on one side only, so a gain is looked up among the gains.
        side = 1 if pnl <= factor_slopes(inner) @ self.centre else -1
        share = _Simulation(self.outlook, inner, side).cdf(side * pnl)
        return share if side == 1 else 1 - share

    @one_thread()
    def quantiles(self, inner: Exposures, shares: Floats, side: int) -> Floats:
        """Simulated quantiles of the P&L times `side`, for exposures that `inner` has made."""
        assert self.outlook is not None
        return _Simulation(self.outlook, inner, side).found.ppf(shares)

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
        return inner if gross_slopes(inner).any() else None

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
