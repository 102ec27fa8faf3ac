"""Forecasting history one day at a time, on the schedule that a live book keeps."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from models.contract import Day, Fitted, Forecast, Model, Risk
from models.errors import ModelError
from models.exposures import Exposures
from models.returns import Floats, Returns
from models.schedule import Track, try_fit

T = TypeVar("T")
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
    """An entry for each portfolio: None if none of its instruments had a price, or if no fit
    gave it a forecast. `failures` are the reasons of the fits that failed since the last RolledDay.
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
    walk = Walk(model, returns, plan)
    reported = 0
    for row in walk:
        period = returns.values[row : row + plan.horizon]
        scored: list[Scored | None] = []
        for held in portfolios:
            try:
                scored.append(walk.ask(partial(assess, held(row), levels, period)))
            except ModelError:
                scored.append(None)
        yield RolledDay(row, scored, tuple(walk.failures[reported:]))
        reported = len(walk.failures)


class Walk:
    """A model on its way through history. Iterate for each period's first row, and then `ask`.

    `failures` has a reason for each fit that failed. Raises ModelError if the first one does.
    """

    def __init__(self, model: Model, returns: Returns, plan: Plan) -> None:
        self._model, self._returns, self._plan = model, returns, plan
        self._track = Track(model.fit(returns.rows(plan.first - plan.window, plan.first)))
        self._row = plan.first
        self._forecast: Forecast | None = None
        self._sound = True
        self._spare: tuple[Fitted, int] | None = None
        self.warnings = self._track.fitted.warnings
        self.failures: list[str] = []

    def __iter__(self) -> Iterator[int]:
        plan, rows = self._plan, self._plan.rows
        pending: Fitted | str | None = None
        for start in rows:
            while self._row < start:
                self._close(pending)
                pending = None
                # A refit that starts at this close first shapes the forecast after the next.
                if self._track.refit_due(plan.refit) and self._row < rows[-1]:
                    window = self._returns.rows(self._row - plan.window, self._row)
                    pending = try_fit(self._model, window)
            yield start

    def ask(self, question: Callable[[Forecast], T]) -> T:
        """Put a question to the period's forecast, or failing that to the last good fit's.

        A portfolio-level model estimates only when it meets the portfolio, so its refit can
        turn out a failure here.
        """
        try:
            self._forecast = self._forecast or self._track.fitted.forecast(None, self._plan.horizon)
            return question(self._forecast)
        except ModelError as error:
            if self._sound:
                self.failures.append(str(error))
            self._sound = False
            if self._spare is None:
                raise
        fitted, row = self._spare
        for values in self._returns.values[row : self._row]:
            fitted = fitted.step(Day(values))
        self._spare = fitted, self._row
        return question(fitted.forecast(None, self._plan.horizon))

    def _close(self, refitted: Fitted | str | None) -> None:
        if isinstance(refitted, str):
            self.failures.append(refitted)
            refitted = None
        elif refitted is not None:
            if self._sound:
                self._spare = self._track.fitted, self._row
            self._sound = True
        self._track = self._track.close(Day(self._returns.values[self._row]), refitted)
        self._row += 1
        self._forecast = None


def assess(
    exposures: Exposures, levels: Sequence[float], period: Floats, forecast: Forecast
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
