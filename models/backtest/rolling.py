"""Forecasting history one day at a time, on the schedule that a live book keeps."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models.contract import Day, Fitted, Forecast, Model, Risk
from models.exposures import Exposures
from models.returns import Floats, Returns
from models.schedule import Track, try_fit

Portfolio = Callable[[int], Exposures]
"""From a row of the returns to the exposures held at the close before that day."""


@dataclass(frozen=True)
class Plan:
    """Forecast the rows from `first` up to but not including `stop`.

    With a `horizon` of h days, every h-th row starts a period, so that periods don't overlap
    and a right model's exceedances stay independent.
    """

    first: int
    stop: int
    window: int
    refit: int
    horizon: int = 1

    @property
    def rows(self) -> range:
        """The first row of each period."""
        return range(self.first, self.stop - self.horizon + 1, self.horizon)


@dataclass(frozen=True, eq=False)
class Scored:
    """One portfolio's forecast for a period, at each level, and what then happened."""

    risks: list[Risk]
    pnl: float
    probability: float | None


@dataclass(frozen=True, eq=False)
class RolledDay:
    """An entry for each portfolio: None if none of its instruments had a price.

    `failures` are the reasons of the refits that failed since the previous RolledDay.
    """

    row: int
    portfolios: list[Scored | None]
    failures: tuple[str, ...]


def roll(
    model: Model,
    returns: Returns,
    portfolios: Sequence[Portfolio],
    levels: Sequence[float],
    plan: Plan,
) -> Iterator[RolledDay]:
    """Forecast each period for all portfolios. Raises ModelError if the first fit fails."""
    for row, fitted, failures in walk(model, returns, plan):
        forecast = fitted.forecast(horizon=plan.horizon)
        period = returns.values[row : row + plan.horizon]
        scored = [assess(forecast, held(row), levels, period) for held in portfolios]
        yield RolledDay(row, scored, failures)


def walk(
    model: Model, returns: Returns, plan: Plan
) -> Iterator[tuple[int, Fitted, tuple[str, ...]]]:
    """Each period's first row, the fit as of the close before it, and new refit failures."""
    track = Track(model.fit(returns.rows(plan.first - plan.window, plan.first)))
    rows = plan.rows
    last = rows[-1] if rows else plan.first - 1
    pending: Fitted | str | None = None
    failures: list[str] = []
    for row in range(plan.first, last + 1):
        if row in rows:
            yield row, track.fitted, tuple(failures)
            failures.clear()
        if row == last:
            return
        if isinstance(pending, str):
            failures.append(pending)
            pending = None
        track, pending = track.close(Day(returns.values[row]), pending), None
        # A refit that starts now first shapes the forecast for the row after next.
        if track.refit_due(plan.refit) and row + 2 <= last:
            pending = try_fit(model, returns.rows(row + 1 - plan.window, row + 1), track.fitted)


def assess(
    forecast: Forecast, exposures: Exposures, levels: Sequence[float], period: Floats
) -> Scored | None:
    """Set a forecast beside the P&L of holdings left unchanged over the `period`'s returns."""
    closed = np.isnan(period)
    if closed.any():
        held = exposures.sensitivities().any(axis=0)
        if held.any() and closed[:, held].all():
            return None
        period = np.where(closed, 0.0, period)
    pnl = float(exposures.pnl(period.sum(axis=0, keepdims=True), math.inf)[0])
    return Scored(forecast.risk(exposures, levels), pnl, forecast.probability(exposures, pnl))
