"""The filtered history of a portfolio that is not linear.

Scaling an option's past P&L to today's volatility would scale its decay too, and move its floor.
So each past day's moves are scaled instead, by today's σ over that day's, and then repriced. σ is
that of `filtered`, on a linear stand-in for the P&L. As the options in a portfolio shrink to
nothing, its one-day figures become those of the linear portfolio.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from models.contract import Risk
from models.core.errors import ModelError
from models.core.exposures import MAX_LOG_RETURN, Exposures
from models.core.repricing import effective_slopes, factor_slopes, still_pnl
from models.core.returns import Floats
from models.default.filtered import DRIFT_KEPT, FilteredHistory, FilteredSeries, loss_law
from models.portfolio.forecast import PortfolioForecast
from models.portfolio.history import History
from models.screening import tail_shares
from models.tails.weighted import WeightedTail, summing_to

_PROBED, _PROBES = 16, (1.5, 2.0, 3.0, 5.0, 10.0)


class RescaledHistory:
    """One portfolio's law. Raises ModelError if its factors have too few days in common."""

    series: ClassVar[Any] = FilteredSeries

    def __init__(self, forecast: PortfolioForecast, exposures: Exposures) -> None:
        self._exposures, self.coverage, start = forecast.placed(exposures)
        exposures, window = self._exposures, forecast.fit.window.from_row(start)
        self._slopes = factor_slopes(exposures)
        self.effective = effective_slopes(exposures, window.sizes)
        moves, method = self._moves(window), FilteredHistory()
        if len(moves) < method.min_returns:
            raise ModelError(
                f"the holdings have {len(moves)} returns, and need {method.min_returns}"
            )
        if (values := self.stand_in(window)).any():
            moves = moves * self._scales(forecast, values)[:, None]
            moves -= (1 - DRIFT_KEPT) * moves.mean(axis=0)
        self._returns = _returns(moves, exposures.logs)
        self._pnl = pnl = exposures.pnl(self._returns)
        self._law = loss_law(pnl, values[:, 0])
        # A fitted tail knows of no floor, such as the premium of an option that was bought.
        worst = moves[np.argsort(pnl)[:_PROBED]]
        probes = _returns(np.vstack([size * worst for size in _PROBES]), exposures.logs)
        self._most = -min(pnl.min(), exposures.pnl(probes).min(), still_pnl(exposures).sum())

    def ppf(self, u: Floats) -> Floats:
        return np.maximum(self._law.ppf(u), -self._most)

    def risk(self, levels: Sequence[float], *, detail: bool) -> list[Risk]:
        risks = []
        for level, p in zip(levels, tail_shares(levels), strict=True):
            var, es = (float(min(loss, self._most)) for loss in self._law.tail(p))
            risk = Risk(level, var, es)
            if detail:
                weights = WeightedTail(self._pnl).focus([p])[0]
                rows = np.flatnonzero(weights.any(axis=0))
                found = -weights[:, rows] @ self._exposures.holding_pnl(self._returns[rows])
                parts = summing_to(found[0], var), summing_to(found[1], es)
                risk = replace(risk, var_parts=parts[0], es_parts=parts[1])
                risk = replace(risk, var_error=0.0, es_error=0.0)
            risks.append(risk)
        return risks

    def _moves(self, days: History) -> Floats:
        counted, weights = days.counted(self.coverage), days.weights(self.coverage)
        return days.scenarios.moves[counted] * weights[:, None]

    def stand_in(self, days: History) -> Floats:
        """The two columns of `FilteredHistory`. Both grow in proportion to the moves."""
        moves = self._moves(days)
        signed = np.copysign(self.sizes(moves), moves @ self.effective)
        return np.column_stack([signed, np.sqrt(moves**2 @ self.effective**2)])

    def sizes(self, moves: Floats) -> Floats:
        """What |P&L| is for a linear portfolio."""
        curved = np.maximum(self.effective**2 - self._slopes**2, 0)
        return np.sqrt((moves @ self._slopes) ** 2 + moves**2 @ curved)

    def _scales(self, forecast: PortfolioForecast, values: Floats) -> Floats:
        """The horizon's σ over each day's."""
        series, sigmas = self.series.through(values)
        series = series.after(self.stand_in(forecast.fit.since))
        if forecast.today and len(today := self.stand_in(forecast.today)):
            series = series.during(today[0], forecast.elapsed)
        scales = series.sigma / sigmas
        if forecast.horizon == 1:
            return scales
        totals = series.totals(forecast.horizon)
        return scales * totals.std() / series.totals(1).std()


def _returns(moves: Floats, logs: np.ndarray) -> Floats:
    """The inverse of `factor_moves`. A price keeps a hundredth of itself."""
    shares = np.log1p(np.where(logs, np.maximum(moves, -0.99), 0.0))
    return np.where(logs, np.minimum(shares, MAX_LOG_RETURN), moves)
