"""A portfolio-level model's state: the days on which any portfolio can be fitted."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from models.contract import Day, Estimates, Forecast
from models.core.errors import ModelError
from models.core.returns import Floats, Returns
from models.portfolio.estimator import Estimator
from models.portfolio.forecast import PortfolioForecast
from models.portfolio.history import History
from models.portfolio.within_day import WithinDay
from models.screening import (
    check_horizon,
    checked_day,
    daily_values,
    days_closed,
    still_closed,
    window_warnings,
)

_MOST_ESTIMATES = 32


@dataclass(frozen=True, eq=False)
class PortfolioFit:
    """Parameters are estimated on `window`, and the state is filtered through `since`.

    Columns are in the order of their symbols: `order` gives the caller's column for each.
    `first` is the row of the window at which each factor starts, and `closed` counts the days
    since its last price.
    """

    method: Estimator
    symbols: tuple[str, ...]
    order: NDArray[np.int64]
    window: History
    since: History
    first: NDArray[np.int64]
    closed: NDArray[np.int64]
    warnings: tuple[str, ...]

    @classmethod
    def on(
        cls, method: Estimator, returns: Returns, measures: Floats | None = None
    ) -> "PortfolioFit":
        """With `measures`, as in `History`, each later day must have its own as its `bars`."""
        order = np.array(sorted(range(len(returns.symbols)), key=returns.symbols.__getitem__))
        values, logs = daily_values(returns).take(order, axis=1), returns.logs[order]
        measures = None if measures is None else measures.take(order, axis=1)
        return cls(
            method,
            returns.symbols,
            order,
            History(values, logs, measures),
            History(values[:0], logs, None if measures is None else measures[:0]),
            returns.first[order],
            days_closed(returns)[order],
            window_warnings(returns),
        )

    def step(self, day: Day) -> "PortfolioFit":
        values = checked_day(day, self.symbols)[0][self.order]
        row = self._row(values, day)
        closed = still_closed(self.closed, values, replace(day, elapsed=1.0), self.order)
        if np.isnan(values).all():
            return replace(self, closed=closed)
        if self.method.rolls:
            first = np.maximum(self.first - 1, 0)
            return replace(self, window=self.window.extended(row, 1), first=first, closed=closed)
        return replace(self, since=self.since.extended(row), closed=closed)

    def forecast(self, so_far: Day | None = None, horizon: int = 1) -> Forecast:
        ahead = self.ahead(so_far, horizon)
        if so_far is None or ahead.today is None or self.method.recursive:
            return ahead
        after = PortfolioForecast(self.step(so_far), ahead.stale, horizon)
        return WithinDay(ahead, after, ahead.elapsed)

    def ahead(self, so_far: Day | None, horizon: int) -> PortfolioForecast:
        """The forecast from this window, with today's returns in the series' state alone."""
        check_horizon(horizon)
        if so_far is None:
            return PortfolioForecast(self, self.closed, horizon)
        values, elapsed = checked_day(so_far, self.symbols)
        if elapsed == 1:
            return self.step(so_far).ahead(None, horizon)
        values = values[self.order]
        stale = still_closed(self.closed, values, so_far, self.order)
        return PortfolioForecast(self, stale, horizon, self._row(values, so_far), elapsed)

    def _row(self, values: Floats, day: Day) -> History:
        unread = self.window.measures is None
        measures = None if unread or day.bars is None else day.bars[None, self.order]
        return History(values[None] / np.sqrt(self.closed + 1), self.window.logs, measures)

    def estimates(self) -> Estimates:
        """Each column as a series of its own. A wide book gives none: no forecast uses them."""
        series = {}
        if len(self.order) <= _MOST_ESTIMATES:
            for column, values in zip(self.order, self.window.values.T, strict=True):
                values = values[~np.isnan(values)]
                with suppress(ModelError):
                    if len(values) and np.ptp(values) > 0:
                        series[self.symbols[column]] = self.method.estimate(values).params()
        return Estimates(series=series)
