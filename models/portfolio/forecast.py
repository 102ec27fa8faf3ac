"""A portfolio-level model's forecast: each portfolio gets its own fit when it is asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from models.blending import blended
from models.contract import Risk
from models.errors import ModelError
from models.exposures import Exposures
from models.portfolio.ewma import Ewma
from models.portfolio.historical import HistoricalSeries
from models.portfolio.history import History
from models.portfolio.method import Series
from models.portfolio.normal import NormalSeries
from models.repricing import factor_slopes, fingerprint, gross_slopes, renumbered
from models.returns import Floats
from models.screening import LARGEST, check_slopes, explosion, listed, tail_shares
from models.tails.weighted import WeightedTail, standard_errors, summing_to

if TYPE_CHECKING:
    from models.portfolio.fitted import PortfolioFit

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _Portfolio:
    """Exposures in the fit's column order, with the method's series from row `start` on."""

    exposures: Exposures
    stakes: Floats
    start: int
    pnl: Floats
    series: Series | None  # None if the P&L never varied


@dataclass(frozen=True, eq=False)
class PortfolioForecast:
    """`stale` is how many days old each factor's price is; `today` has the returns so far."""

    fit: "PortfolioFit"
    stale: np.ndarray
    horizon: int
    today: History | None = None
    elapsed: float = 1.0

    def risk(
        self, exposures: Exposures, levels: Sequence[float], *, detail: bool = False
    ) -> list[Risk]:
        shares = tail_shares(levels)
        portfolio = self._portfolio(exposures)
        series = self._advanced(portfolio.series, portfolio.pnl, *self._later(portfolio))
        law = self._law(series, portfolio)
        risks = []
        for level, p in zip(levels, shares, strict=True):
            var, es = law.tail(p)
            if math.isinf(es) or (self.horizon > 1 and math.isinf(series.law().tail(p)[1])):
                reason = f"ES is infinite: the fitted tail of {self._name(portfolio)} has ξ ≥ 1"
                risks.append(Risk(level, var, None, reason))
            else:
                risks.append(Risk(level, var + 0.0, es + 0.0))
        return self._detailed(risks, portfolio, series, law) if detail else risks

    def probability(self, exposures: Exposures, pnl: float) -> float | None:
        if self.fit.method.tail_only:
            return None
        return float(self.law(exposures).cdf(np.array(pnl)))

    def law(self, exposures: Exposures) -> Any:
        """The law of the portfolio's P&L."""
        portfolio = self._portfolio(exposures)
        series = self._advanced(portfolio.series, portfolio.pnl, *self._later(portfolio))
        return self._law(series, portfolio)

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

    def _portfolio(self, exposures: Exposures) -> _Portfolio:
        key = fingerprint(exposures), self.stale.any() and self._stretch.tobytes()
        return self.fit.window.memo.get(key, lambda: self._estimate(exposures))

    def _estimate(self, exposures: Exposures) -> _Portfolio:
        fit = self.fit
        check_slopes(gross_slopes(exposures), fit.symbols)
        exposures = renumbered(exposures, self._inner, fit.window.logs)
        if self.stale.any():
            exposures = _stretched(exposures, self._stretch)
        gross = gross_slopes(exposures)
        sizes = gross * fit.window.sizes
        # Net positions decide which days count, unless they all cancel or never moved.
        options = (factor_slopes(exposures) * fit.window.sizes, sizes, gross, np.ones(len(gross)))
        stakes = next(option for option in options if option.any()) ** 2
        start = int((fit.first * (sizes > 0)).max())
        window = fit.window.from_row(start)
        stakes /= stakes.sum()
        pnl = fit.method.observed(window, exposures, stakes, False)
        portfolio = _Portfolio(exposures, stakes, start, pnl, None)
        try:
            if len(pnl) < fit.method.min_returns:
                raise ModelError(f"it has {len(pnl)} returns, and needs {fit.method.min_returns}")
            if np.ptp(_money(pnl)) <= _ROUNDING * sizes.sum():
                return replace(portfolio, pnl=np.zeros(pnl.shape))
            return _Portfolio(exposures, stakes, start, pnl, fit.method.estimate(pnl))
        except ModelError as error:
            name = self._name(portfolio)
            raise ModelError(f"{fit.method.name} cannot fit {name}: {error}") from error

    def _later(self, portfolio: _Portfolio, parts: bool = False) -> tuple[Floats, Floats]:
        """The P&L of the days since the window, and of today so far if anything held has moved."""
        observed, of = self.fit.method.observed, (portfolio.exposures, portfolio.stakes, parts)
        since = observed(self.fit.since, *of) if parts or len(self.fit.since) else portfolio.pnl[:0]
        return since, since[:0] if self.today is None else observed(self.today, *of)

    def _advanced(self, series: Series | None, pnl: Floats, since: Floats, today: Floats) -> Series:
        if series is None:
            # A flat window has nothing to fit, but a move after it must still show as risk.
            series, today = Ewma().estimate(_money(np.concatenate([pnl, since]))), _money(today)
        elif len(since):
            series = series.after(since)
        return series.during(today[0], self.elapsed) if len(today) else series

    def _law(self, series: Series, portfolio: _Portfolio) -> Any:
        if isinstance(series, NormalSeries):
            return series.over(self.horizon)
        try:
            daily = series.law()
        except ModelError as error:
            raise ModelError(f"{self._name(portfolio)}: {error}") from error
        if self.horizon == 1:
            return daily
        with np.errstate(all="ignore"):
            totals = series.totals(self.horizon)
        if not np.abs(totals).max() < LARGEST**2:
            raise explosion(self._name(portfolio), self.horizon)
        return WeightedTail(totals)

    def _name(self, portfolio: _Portfolio) -> str:
        held = [self.fit.symbols[i] for i in self.fit.order[portfolio.stakes > 0]]
        return held[0] if len(held) == 1 else f"the portfolio of {listed(held)}"

    def _detailed(
        self, risks: list[Risk], portfolio: _Portfolio, series: Series, law: Any
    ) -> list[Risk]:
        """Add contributions, which past one day keep their one-day shares, and errors."""
        shares = [1 - risk.level for risk in risks]
        window = self.fit.window.from_row(portfolio.start)
        holdings = self.fit.method.observed(window, portfolio.exposures, portfolio.stakes, True)
        if isinstance(series, HistoricalSeries):
            focus = map(WeightedTail(portfolio.pnl).focus, shares)
            parts = np.array([-np.array(weights) @ holdings[rows] for rows, *weights in focus])
        else:
            parts = self._derivatives(portfolio, holdings, shares)
        detailed = []
        for risk, p, found in zip(risks, shares, parts, strict=True):
            if self.horizon > 1 and (daily := series.law().tail(p)[0]):
                found = found * (risk.var / daily)
            errors = (
                standard_errors(law.batches(p)) if isinstance(law, WeightedTail) else np.zeros(2)
            )
            risk = replace(
                risk, var_parts=summing_to(found[0], risk.var), var_error=float(errors[0])
            )
            if risk.es is not None:
                risk = replace(
                    risk, es_parts=summing_to(found[1], risk.es), es_error=float(errors[1])
                )
            detailed.append(risk)
        return detailed

    def _derivatives(self, portfolio: _Portfolio, holdings: Floats, shares: list[float]) -> Floats:
        """Central differences of VaR and ES in each holding's size: level × measure × holding."""
        method, whole = self.fit.method, (portfolio.pnl, *self._later(portfolio))
        by_holding = (holdings, *self._later(portfolio, parts=True))
        size = np.linalg.norm(_money(np.concatenate(whole)))
        sizes = np.linalg.norm(np.concatenate(by_holding).reshape(-1, holdings.shape[-1]), axis=0)

        def figures(holding: int, change: float) -> Floats:
            pnl, since, today = (
                total + change * part[..., holding]
                for total, part in zip(whole, by_holding, strict=True)
            )
            series = portfolio.series and method.nudged(portfolio.series, pnl)
            law = self._advanced(series, pnl, since, today).law()
            found = np.array([law.tail(p) for p in shares])
            return np.where(np.isinf(found), found[:, :1], found)

        parts = np.zeros((len(shares), 2, len(sizes)))
        for holding in np.flatnonzero(sizes * size).tolist():
            # A small change would see only the one day that lies at a quantile or a threshold.
            change = (1e-4 if method.smooth else 0.1) * size / sizes[holding]
            parts[..., holding] = (
                (figures(holding, change) - figures(holding, -change)) / change / 2
            )
        return parts


@dataclass(frozen=True, eq=False)
class WithinDay:
    """A rolling window within the day: today's return comes in as the day passes."""

    before: PortfolioForecast
    after: PortfolioForecast
    elapsed: float

    def risk(
        self, exposures: Exposures, levels: Sequence[float], *, detail: bool = False
    ) -> list[Risk]:
        sides = [side.risk(exposures, levels, detail=detail) for side in (self.before, self.after)]
        return blended(sides, (1 - self.elapsed, self.elapsed))

    def probability(self, exposures: Exposures, pnl: float) -> float | None:
        before, after = (side.probability(exposures, pnl) for side in (self.before, self.after))
        return None if before is None or after is None else self._between(before, after)

    def mean(self) -> Floats:
        return self._between(self.before.mean(), self.after.mean())

    def covariance(self) -> Floats:
        return self._between(self.before.covariance(), self.after.covariance())

    def scenarios(self) -> Floats:
        return self.after.scenarios()

    def _between(self, before: Any, after: Any) -> Any:
        return (1 - self.elapsed) * before + self.elapsed * after


def _money(values: Floats) -> Floats:
    """The P&L in a method's series."""
    return values if values.ndim == 1 else values[:, 0]


def _stretched(exposures: Exposures, stretch: Floats) -> Exposures:
    """Exposures that feel each factor's one-day return as one over its days without a price."""
    conversion = exposures.conversion
    if conversion is not None:
        conversion = replace(conversion, rates=conversion.rates * stretch)
    delta = exposures.delta * stretch[exposures.factor]
    return replace(exposures, delta=delta, conversion=conversion)
