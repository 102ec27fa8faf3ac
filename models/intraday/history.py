"""The portfolio's filtered history, with a volatility that follows its instruments' bars.

The fast average is of the gross measure, √Σ(each factor's measure in money)². The slow one is of
the portfolio's own range. Its high and low are unknown, but each factor's gap, move from the open
and wicks add up over the holdings, and together estimate its variance (Rogers and Zhou 2008):

    0.4·gap² + ½·(close − open)² + 2.2·(upper wick − lower wick)²

On a day when something held has no range, |P&L| stands in.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.core.exposures import Exposures
from models.core.repricing import factor_slopes
from models.core.returns import Floats
from models.default.filtered import DRIFT_KEPT, FilteredHistory, loss_law
from models.default.rescaled import RescaledHistory
from models.intraday.measures import GAP, SIZE, WICKS
from models.intraday.volatility import Volatility
from models.numerics.draws import path_shares
from models.portfolio.history import Coverage, History
from models.portfolio.series import Series
from models.volatility.laws import Law, Scaled, tabulated_ppf
from models.volatility.shocks import negative_part

_LEGS = np.sqrt([0.4, 0.5, 1 / (2 * (3 - 4 * math.log(2)))])
_UNRANGED = 0.02
"""The share of a portfolio's variance that may lack a range, on a day whose range is used."""
_PER_RANGE, _PRIOR_DAYS = 0.93, 30


@dataclass(frozen=True, eq=False)
class MeasuredSeries(Series):
    """`per_gross` and `per_range` put those measures on the scale of |P&L|.

    `size` is the mean of |P&L ÷ σ|.
    """

    residual: Law
    size: float
    per_gross: float
    per_range: float
    volatility: Volatility

    @classmethod
    def through(cls, values: Floats) -> tuple["MeasuredSeries", Floats]:
        """The fit to days of P&L, gross measure and range (0 if unknown), and the σ of each."""
        pnl, gross, ranges = values.T
        usual = float(np.abs(pnl).mean())
        per_gross, prior = usual / (float(gross.mean()) or usual), _PRIOR_DAYS * usual
        per_range = (np.abs(pnl[ranges > 0]).sum() + prior) / (ranges.sum() + prior / _PER_RANGE)
        news = _news(values, per_gross, per_range)
        volatility, sigmas, _ = Volatility.through(pnl, *news, reverts=False)
        z = pnl / sigmas
        residual = loss_law(z - (1 - DRIFT_KEPT) * z.mean(), pnl)
        return cls(residual, float(np.abs(z).mean()), per_gross, per_range, volatility), sigmas

    @property
    def sigma(self) -> float:
        return float(self.volatility.sigma)

    def law(self) -> Law:
        return Scaled(self.residual, 0.0, self.sigma)

    def after(self, values: Floats) -> "MeasuredSeries":
        news = _news(values, self.per_gross, self.per_range)
        return replace(self, volatility=self.volatility.after(values[:, 0], *news))

    def during(self, value: Floats, elapsed: float) -> "MeasuredSeries":
        """The gross measure has the rest of the day in it already."""
        pnl, gross, ranged = value
        coming = (1 - elapsed) * (self.size * self.sigma) ** 2
        if ranged > 0:
            slow = math.sqrt((self.per_range * ranged) ** 2 + coming)
        else:
            slow = pnl - 2 * negative_part(pnl, np.array(coming * math.pi / 2))[0]
        news = np.array(slow), self.per_gross * abs(gross)
        return replace(self, volatility=self.volatility.step(pnl, *news))

    def totals(self, horizon: int) -> Floats:
        volatility, totals = self.volatility, np.array(0.0)
        for shares in path_shares(horizon):
            pnl = volatility.sigma * tabulated_ppf(self.residual, shares)
            volatility, totals = volatility.on_path(pnl, self.size), totals + pnl
        return totals


def _news(values: Floats, per_gross: float, per_range: float) -> tuple[Floats, Floats]:
    pnl, gross, ranges = values.T
    return np.where(ranges > 0, per_range * ranges, np.abs(pnl)), per_gross * np.abs(gross)


@dataclass(frozen=True)
class MeasuredHistory(FilteredHistory):
    """Its series has three columns: the P&L, the gross measure and the range."""

    name = "intraday"

    def observed(
        self, days: History, exposures: Exposures, coverage: Coverage, parts: bool
    ) -> Floats:
        slopes, (squares, legs) = factor_slopes(exposures), _terms(days)
        gross, sums = np.sqrt(squares @ slopes**2), legs @ slopes
        ranges = np.linalg.norm(sums, axis=0)
        if parts:
            each = exposures.sensitivities()
            gross = squares @ (each * slopes).T / np.where(gross > 0, gross, 1)[:, None]
            pulls = (sums[..., None] * (legs @ each.T)).sum(axis=0)
            ranges = pulls / np.where(ranges > 0, ranges, 1)[:, None]
        ranges[~_is_ranged(days, coverage)] = 0
        whole = (days.whole_days(each, exposures, coverage) for each in (gross, ranges))
        return np.stack([days.pnl(exposures, coverage, parts), *whole], axis=1)

    def estimate(self, values: Floats) -> Series:
        return MeasuredSeries.through(values)[0]


class RescaledMeasures(RescaledHistory):
    """For a portfolio that is not linear."""

    series = MeasuredSeries

    def stand_in(self, days: History) -> Floats:
        (squares, legs), kept = _terms(days), days.counted(self.coverage)
        ranges = np.linalg.norm([self.sizes(leg) for leg in legs], axis=0)
        ranges[~_is_ranged(days, self.coverage)] = 0
        others = np.column_stack([np.sqrt(squares @ self.effective**2), ranges])[kept]
        weights = days.weights(self.coverage)[:, None]
        return np.column_stack([super().stand_in(days)[:, 0], others * weights])


def _terms(days: History) -> tuple[Floats, Floats]:
    """The squared measures, and the three weighted legs as 3 × days × factors."""

    def worked_out() -> tuple[Floats, Floats]:
        assert days.measures is not None
        size, gap, wicks = (np.nan_to_num(days.measures[..., k]) for k in (SIZE, GAP, WICKS))
        return size**2, _LEGS[:, None, None] * [gap, days.scenarios.returns - gap, wicks]

    return days.memo.get("terms of the measures", worked_out)


def _is_ranged(days: History, coverage: Coverage) -> np.ndarray:
    assert days.measures is not None
    lacking = np.isnan(days.measures[..., WICKS]) & ~np.isnan(days.values)
    return lacking @ coverage.shares <= _UNRANGED
