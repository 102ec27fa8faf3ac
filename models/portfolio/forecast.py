"""A portfolio-level model's forecast: each portfolio gets its own fit when it is asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from models.contract import Outcomes, Risk
from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.core.memo import Memo
from models.core.repricing import (
    effective_slopes,
    fingerprint,
    gross_slopes,
    renumbered,
    stretched,
)
from models.core.returns import Floats
from models.portfolio.estimator import Estimator, Variations
from models.portfolio.history import Coverage, History
from models.portfolio.series import EwmaSeries, HistoricalSeries, NormalSeries, Series
from models.screening import LARGEST, check_slopes, explosion, listed, tail_shares
from models.tails.weighted import WeightedTail, standard_errors, summing_to
from models.volatility.laws import Scaled

_ROUNDING, _TRACE = 1e-12, 1e-4


class _Fit(Protocol):
    """See `PortfolioFit`."""

    @property
    def method(self) -> Estimator: ...
    @property
    def symbols(self) -> tuple[str, ...]: ...
    @property
    def order(self) -> np.ndarray: ...
    @property
    def window(self) -> History: ...
    @property
    def since(self) -> History: ...
    @property
    def first(self) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class _Portfolio:
    """Exposures in the fit's column order, with the method's series from row `start` on.

    The series leaves out the `drift`: what decay, carry and curvature make on average, by holding.
    A method without a mean would otherwise take carry for noise.
    """

    exposures: Exposures
    coverage: Coverage
    start: int
    pnl: Floats
    series: Series | None  # None if the P&L never varied
    drift: Floats | None = None


@dataclass(frozen=True, eq=False)
class PortfolioForecast:
    """`stale` is how many days old each factor's price is; `today` has the returns so far."""

    fit: _Fit
    stale: np.ndarray
    horizon: int
    today: History | None = None
    elapsed: float = 1.0

    def risk(
        self, exposures: Exposures, levels: Sequence[float], *, detail: bool = False
    ) -> list[Risk]:
        shares = tail_shares(levels)
        portfolio = self._portfolio(exposures)
        whole, series = self._up_to_now(portfolio)
        law, days = self._law(series, portfolio), self._days_summed(portfolio)
        risks = []
        for level, p in zip(levels, shares, strict=True):
            var, es = law.tail(p)
            if math.isinf(es) or (days > 1 and math.isinf(series.law().tail(p)[1])):
                reason = f"ES is infinite: the fitted tail of {self._name(portfolio)} has ξ ≥ 1"
                risks.append(Risk(level, var, None, reason))
            else:
                risks.append(Risk(level, var + 0.0, es + 0.0))
        return self._detailed(risks, portfolio, whole, series, law) if detail else risks

    def probability(self, exposures: Exposures, pnl: float) -> float | None:
        if self.fit.method.tail_only:
            return None
        return float(self.law(exposures).cdf(np.array(pnl)))

    def law(self, exposures: Exposures) -> Any:
        """The law of the portfolio's P&L."""
        portfolio = self._portfolio(exposures)
        return self._law(self._up_to_now(portfolio)[1], portfolio)

    def outcomes(self, exposures: Exposures) -> Outcomes | None:
        """The simulated paths or the window's days, unless VaR comes from a fitted law."""
        law = self.law(exposures)
        if isinstance(law, WeightedTail):
            return Outcomes(law.pnl, law.weights)
        if not isinstance(self._portfolio(exposures).series, HistoricalSeries):
            return None
        pnl = self.fitted_pnl(exposures)
        rows = np.flatnonzero(~np.isnan(pnl))
        return Outcomes(pnl[rows], np.full(len(rows), 1 / len(rows)), rows - len(pnl))

    def fitted_pnl(self, exposures: Exposures) -> Floats:
        """The P&L that the portfolio's fit is made on, NaN on the window's other days."""
        portfolio, pnl = self._portfolio(exposures), np.full(len(self.fit.window), np.nan)
        counted = self.fit.window.from_row(portfolio.start).counted(portfolio.coverage)
        pnl[portfolio.start :][counted] = _money(portfolio.pnl)
        if portfolio.drift is not None:
            pnl += portfolio.drift.sum()
        return pnl

    def mean(self) -> Floats:
        if not self.fit.method.rolls:
            return np.nanmean(self.fit.window.values, axis=0)[self._inner] * self.horizon
        return self.fit.method.moments(self._days)[0] * self.horizon

    def covariance(self) -> Floats:
        return self.fit.method.moments(self._days)[1] * self.horizon

    def scenarios(self) -> Floats:
        days = self._days.take(self.fit.order, axis=1)
        return self.fit.method.scenarios(days, self.horizon)[:, self._inner]

    @cached_property
    def _inner(self) -> np.ndarray:
        return np.argsort(self.fit.order)

    @cached_property
    def _stretch(self) -> Floats:
        return np.sqrt(1 + self.stale / self.horizon)

    @cached_property
    def _days(self) -> Floats:
        """The days since all the factors started, each column keeping its variance over gaps."""
        values = self.fit.window.values[self.fit.first.max() :]
        values = values[~np.isnan(values).all(axis=1)]
        open_share = np.maximum((~np.isnan(values)).mean(axis=0), 1 / len(values))
        return (np.nan_to_num(values) * (self._stretch / np.sqrt(open_share)))[:, self._inner]

    def placed(self, exposures: Exposures) -> tuple[Exposures, Coverage, int]:
        """Exposures on the fit's columns, their coverage, and the first row that serves them."""
        fit = self.fit
        check_slopes(gross_slopes(exposures), fit.symbols)
        exposures = renumbered(exposures, self._inner, fit.window.logs)
        if self.stale.any():
            exposures = stretched(exposures, self._stretch)
        gross, usual = gross_slopes(exposures), fit.window.sizes
        # Net positions decide which days count, unless they all cancel or never moved.
        net = effective_slopes(exposures, usual) * usual
        options = (net, gross * usual, gross, np.ones(len(gross)))
        start = _start(fit.first, options[1]) if fit.first.any() else 0
        coverage = fit.window.from_row(start).coverage(next(each for each in options if each.any()))
        return exposures, coverage, start

    def _portfolio(self, exposures: Exposures) -> _Portfolio:
        key = fingerprint(exposures), self.stale.any() and self._stretch.tobytes()
        # What is repriced changes with the time, so no later forecast could use its fit.
        passing = exposures.repriced is not None or (
            self.today is not None and self.fit.method.quick
        )
        memo = self._memo if passing else self.fit.window.memo
        return memo.get(key, lambda: self._estimate(exposures))

    @cached_property
    def _memo(self) -> Memo[Any]:
        return Memo(2)

    def _estimate(self, exposures: Exposures) -> _Portfolio:
        fit, drift = self.fit, None
        exposures, coverage, start = self.placed(exposures)
        window = fit.window.from_row(start)
        if exposures.repriced is not None:
            # A sum of days' P&L would miss the curvature over the whole move, so the moves grow.
            exposures = stretched(exposures, np.full(len(fit.order), math.sqrt(self.horizon)))
            exposures, drift = window.without_drift(exposures)
        pnl = fit.method.observed(window, exposures, coverage, False)
        portfolio = _Portfolio(exposures, coverage, start, pnl, None, drift)
        try:
            if len(pnl) < fit.method.min_returns:
                raise ModelError(f"it has {len(pnl)} returns, and needs {fit.method.min_returns}")
            if np.ptp(_money(pnl)) <= _ROUNDING * (gross_slopes(exposures) @ fit.window.sizes):
                return replace(portfolio, pnl=np.zeros(pnl.shape))
            return replace(portfolio, series=fit.method.estimate(pnl))
        except ModelError as error:
            name = self._name(portfolio)
            raise ModelError(f"{fit.method.name} cannot fit {name}: {error}") from error

    def _days_summed(self, portfolio: _Portfolio) -> int:
        return self.horizon if portfolio.drift is None else 1

    def _up_to_now(self, portfolio: _Portfolio) -> tuple[Sequence[Floats], Series]:
        """What the method observes in the window, since and today, and its series after that."""

        def advance() -> tuple[Sequence[Floats], Series]:
            whole = (portfolio.pnl, *self._later(portfolio))
            return whole, self._advanced(portfolio.series, *whole)

        return self._last_advanced.get(portfolio, advance)

    @cached_property
    def _last_advanced(self) -> Memo[tuple[Sequence[Floats], Series]]:
        """A backtest asks two questions of each portfolio."""
        return Memo(1)

    def _later(self, portfolio: _Portfolio, parts: bool = False) -> tuple[Floats, Floats]:
        """The P&L of the days since the window, and of today so far if anything held has moved."""
        observed, of = self.fit.method.observed, (portfolio.exposures, portfolio.coverage, parts)
        since = observed(self.fit.since, *of) if parts or len(self.fit.since) else portfolio.pnl[:0]
        return since, since[:0] if self.today is None else observed(self.today, *of)

    def _advanced(self, series: Series | None, pnl: Floats, since: Floats, today: Floats) -> Series:
        if series is None:
            # A flat window has nothing to fit, but a move after it must still show as risk.
            series, today = EwmaSeries.of(_money(np.concatenate([pnl, since]))), _money(today)
        elif len(since):
            series = series.after(since)
        return series.during(today[0], self.elapsed) if len(today) else series

    def _law(self, series: Series, portfolio: _Portfolio) -> Any:
        if isinstance(series, NormalSeries) and portfolio.drift is None:
            return series.over(self.horizon)
        try:
            daily = series.law()
        except ModelError as error:
            raise ModelError(f"{self._name(portfolio)}: {error}") from error
        if portfolio.drift is not None:
            return Scaled(daily, float(portfolio.drift.sum()), 1.0)
        if self.horizon == 1:
            return daily
        with np.errstate(all="ignore"):
            totals = series.totals(self.horizon)
        if not np.abs(totals).max() < LARGEST**2:
            raise explosion(self._name(portfolio), self.horizon)
        return WeightedTail(totals)

    def _name(self, portfolio: _Portfolio) -> str:
        held = [self.fit.symbols[i] for i in self.fit.order[portfolio.coverage.shares > 0]]
        return held[0] if len(held) == 1 else f"the portfolio of {listed(held)}"

    def _detailed(
        self,
        risks: list[Risk],
        portfolio: _Portfolio,
        whole: Sequence[Floats],
        series: Series,
        law: Any,
    ) -> list[Risk]:
        """Add contributions, which past one day keep their one-day shares, and errors."""
        shares = [1 - risk.level for risk in risks]
        if isinstance(series, HistoricalSeries):
            parts = -WeightedTail(portfolio.pnl).focus(shares) @ self._by_holding(portfolio)
        else:
            parts = self._derivatives(portfolio, whole, shares)
        detailed = []
        for risk, p, found in zip(risks, shares, parts, strict=True):
            if portfolio.drift is not None:
                found = found - portfolio.drift
            elif self.horizon > 1 and (daily := series.law().tail(p)[0]):
                found = found * (risk.var / daily)
            simulated = isinstance(law, WeightedTail)
            errors = standard_errors(law.batches([p]))[0].tolist() if simulated else (0.0, 0.0)
            details: dict[str, Any] = {
                "var_parts": summing_to(found[0], risk.var),
                "var_error": errors[0],
            }
            if risk.es is not None:
                details |= {"es_parts": summing_to(found[1], risk.es), "es_error": errors[1]}
            detailed.append(replace(risk, **details))
        return detailed

    def _by_holding(self, portfolio: _Portfolio) -> Floats:
        window = self.fit.window.from_row(portfolio.start)
        return self.fit.method.observed(window, portfolio.exposures, portfolio.coverage, True)

    def _derivatives(
        self, portfolio: _Portfolio, whole: Sequence[Floats], shares: list[float]
    ) -> Floats:
        """Central differences of VaR and ES in each holding's size: level × measure × holding."""
        fit, method, exposures = self.fit, self.fit.method, portfolio.exposures
        size = float(np.linalg.norm(_money(np.concatenate(whole))))
        # A small change would see only the one day that lies at a quantile or a threshold.
        reach = (1e-4 if method.smooth else 0.1) * size
        days = [fit.window.from_row(portfolio.start), *filter(None, (fit.since, self.today))]
        variations = Variations(whole, days, exposures, portfolio.coverage, reach, self.elapsed)
        fitted = portfolio.series
        parts = None if fitted is None else method.varied(fitted, variations, np.array(shares))
        if parts is None:
            parts = np.full((len(shares), 2, len(exposures.delta)), np.nan)
        if not (missing := np.isnan(parts)).any():
            return parts
        by_holding = (self._by_holding(portfolio), *self._later(portfolio, parts=True))

        def figures(holding: int, change: float) -> Floats:
            pnl, since, today = (
                total + change * part[..., holding]
                for total, part in zip(whole, by_holding, strict=True)
            )
            law = self._advanced(fitted and method.nudged(fitted, pnl), pnl, since, today).law()
            found = np.array([law.tail(p) for p in shares])
            return np.where(np.isinf(found), found[:, :1], found)

        for holding in np.flatnonzero(missing.any(axis=(0, 1))).tolist():
            norm = math.hypot(*(np.linalg.norm(part[..., holding]) for part in by_holding))
            step = norm and reach / norm
            parts[..., holding] = (
                step and (figures(holding, step) - figures(holding, -step)) / step / 2
            )
        return parts


def _start(first: np.ndarray, sizes: Floats) -> int:
    """The row by which all that is held has started, but for a trace of the variance."""
    latest = np.argsort(-first, kind="stable")
    waiting = np.cumsum(sizes[latest] ** 2)
    return int(first[latest][waiting > _TRACE * waiting[-1]].max(initial=0))


def _money(values: Floats) -> Floats:
    """The P&L in a method's series."""
    return values if values.ndim == 1 else values[:, 0]
