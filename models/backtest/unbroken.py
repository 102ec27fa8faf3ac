"""A shortcut to the figures of `garch`, over days on which every factor has a day's return.

A `PortfolioFit` screens and copies each window, and works out which of its days count. With daily
refits that takes longer than the estimates do. Where no day has a gap there is nothing to work
out, so a fit is only a range of rows. Whatever is out of the ordinary is left to the full fit.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from models.contract import Day, Estimates, Fitted, Forecast, Model, Risk
from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.core.memo import Memo
from models.core.repricing import Scenarios, fingerprint, gross_slopes, renumbered
from models.core.returns import Floats, Returns
from models.portfolio.fitted import PortfolioFit
from models.portfolio.garch import Garch
from models.portfolio.series import Series
from models.screening import LARGEST, tail_shares
from models.volatility.laws import Law

_FLAT = 1e-9
_PORTFOLIOS = 256


class Unbroken:
    """A model that is fitted again and again to windows of the same returns."""

    def __init__(self, model: Model, first: PortfolioFit, returns: Returns) -> None:
        self.model, self.method, self.returns = model, first.method, returns
        self._values, self.logs = returns.values.take(first.order, axis=1), first.window.logs
        self.columns, self._needed = np.argsort(first.order), model.min_returns
        whole = ((np.abs(self._values) <= LARGEST) & (returns.spans == 1)).all(axis=1)
        self._breaks: list[int] = [0, *np.cumsum(~whole).tolist()]
        self.largest = np.abs(self._values[whole]).max(axis=0, initial=0.0)

    @classmethod
    def of(cls, model: Model, first: Fitted, returns: Returns) -> "Unbroken | None":
        """None unless the model, whose `first` fit is given, has this shortcut."""
        if isinstance(first, PortfolioFit) and type(first.method) is Garch:
            return cls(model, first, returns)
        return None

    def fit(self, stop: int, days: int) -> Fitted | None:
        """The fit to the window before row `stop`, or None if that has a gap."""
        start = max(stop - days, 0)
        if stop - start < self._needed or not self.covers(start, stop):
            return None
        return _Fit(self, range(start, stop), stop, Memo(_PORTFOLIOS))

    def covers(self, start: int, stop: int) -> bool:
        return self._breaks[start] == self._breaks[stop]

    def pnl(self, exposures: Exposures, start: int, stop: int) -> Floats:
        return Scenarios(self._values[start:stop], self.logs).pnl(exposures)


class _Fit:
    """Fitted on the rows of `window`, and stepped through those that follow, up to `row`.

    It is its own forecast for one day. `estimated` has each portfolio's fit to the window.
    """

    def __init__(
        self, source: Unbroken, window: range, row: int, estimated: Memo[Series | None]
    ) -> None:
        self._source, self._window, self._row, self._estimated = source, window, row, estimated
        self._asked: tuple[Exposures, Law | None] | None = None

    @cached_property
    def _full(self) -> Fitted:
        returns, window = self._source.returns, self._window
        fitted = self._source.model.fit(returns.rows(window.start, window.stop))
        for row in range(window.stop, self._row):
            fitted = fitted.step(Day.of(returns, row))
        return fitted

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._full.warnings

    def estimates(self) -> Estimates:
        return self._full.estimates()

    def step(self, day: Day) -> Fitted:
        """`day` must be the next row of the returns."""
        if "_full" in vars(self) or not self._source.covers(self._row, self._row + 1):
            return self._full.step(day)
        return _Fit(self._source, self._window, self._row + 1, self._estimated)

    def forecast(self, so_far: Day | None = None, horizon: int = 1) -> Forecast:
        return self if so_far is None and horizon == 1 else self._full.forecast(so_far, horizon)

    def risk(
        self, exposures: Exposures, levels: Sequence[float], *, detail: bool = False
    ) -> list[Risk]:
        if not detail and (law := self._law(exposures)):
            tails = [law.tail(p) for p in tail_shares(levels)]
            if not any(math.isinf(es) for _, es in tails):
                pairs = zip(levels, tails, strict=True)
                return [Risk(level, var + 0.0, es + 0.0) for level, (var, es) in pairs]
        return self._full.forecast().risk(exposures, levels, detail=detail)

    def probability(self, exposures: Exposures, pnl: float) -> float | None:
        if law := self._law(exposures):
            return float(law.cdf(np.array(pnl)))
        return self._full.forecast().probability(exposures, pnl)

    def covariance(self) -> Floats:
        return self._full.forecast().covariance()

    def scenarios(self) -> Floats:
        return self._full.forecast().scenarios()

    def mean(self) -> Floats:
        return self._full.forecast().mean()

    def _law(self, exposures: Exposures) -> Law | None:
        """None if only the full fit can give it, or say why there is none."""
        if self._asked is None or self._asked[0] is not exposures:
            try:
                self._asked = exposures, None if exposures.repriced else self._linear(exposures)
            except ModelError:
                self._asked = exposures, None
        return self._asked[1]

    def _linear(self, exposures: Exposures) -> Law | None:
        source, window = self._source, self._window
        exposures = renumbered(exposures, source.columns, source.logs)
        series = self._estimated.get(fingerprint(exposures), lambda: self._estimate(exposures))
        if series and self._row > window.stop:
            series = series.after(source.pnl(exposures, window.stop, self._row))
        return series.law() if series else None

    def _estimate(self, exposures: Exposures) -> Series | None:
        source, gross = self._source, gross_slopes(exposures)
        if not gross.sum() < LARGEST:
            return None
        pnl = source.pnl(exposures, self._window.start, self._window.stop)
        varies = pnl.max() - pnl.min() > _FLAT * (gross @ source.largest)
        return source.method.estimate(pnl) if varies else None
