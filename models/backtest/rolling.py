"""Forecasting history one day at a time, on the schedule that a live book keeps."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from models.backtest.unbroken import Unbroken
from models.contract import Day, Forecast, Model, Risk
from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.core.repricing import gross_slopes
from models.core.returns import Floats, Returns
from models.schedule import Lineup, Schedule, Standing, Stored, try_fit

_ONLY = "the model"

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
        fitted = model.fit(returns.window(plan.first, plan.window))
        self._unbroken = Unbroken.of(model, fitted, returns) if plan.horizon == 1 else None
        # A session is a row of the returns.
        lineup = Lineup(plan.first - 1, 0, False, {_ONLY: Standing(Stored(fitted))})
        self._schedule = Schedule(lineup, {}, [])
        self._forecast: Forecast | None = None
        self.warnings = fitted.warnings
        self.failures: list[str] = []

    def __iter__(self) -> Iterator[int]:
        schedule, plan = self._schedule, self._plan
        for start in plan.rows:
            for row in range(schedule.lineup.session + 1, start):
                refitted = {_ONLY: self._refit(row)} if schedule.lineup.due else {}
                schedule.close(Day.of(self._returns, row), plan.refit, refitted, explained=False)
                self._forecast = None
            yield start

    def ask(self, question: Callable[[Forecast], T]) -> T:
        """Put a question to the period's forecast, or failing that to the last good fit's."""
        schedule, horizon = self._schedule, self._plan.horizon
        standing = schedule.lineup.models[_ONLY]
        try:
            if standing.state is None:
                raise ModelError(standing.failure)
            self._forecast = self._forecast or standing.state.fitted.forecast(None, horizon)
            return question(self._forecast)
        except ModelError as error:
            if schedule.mark_unsound(_ONLY):
                self.failures.append(str(error))
            if not schedule.fallbacks:
                raise
        fallback = schedule.caught_up(schedule.fallbacks[_ONLY], partial(Day.of, self._returns))
        schedule.fallbacks = {_ONLY: fallback}
        return question(fallback.state.fitted.forecast(None, horizon))

    def _refit(self, row: int) -> Standing:
        """The fit that started at the close before a row."""
        if self._unbroken and (fitted := self._unbroken.fit(row, self._plan.window)):
            return Standing(Stored(fitted))
        outcome = try_fit(self._model, self._returns.window(row, self._plan.window))
        if isinstance(outcome, str):
            self.failures.append(outcome)
            return Standing(None, failure=outcome)
        return Standing(Stored(outcome))


def assess(
    exposures: Exposures,
    levels: Sequence[float],
    period: Floats,
    forecast: Forecast,
    unexplained: float = 0.0,
) -> Scored | None:
    """Set a forecast beside the P&L of holdings left unchanged over the `period`'s returns."""
    closed = np.isnan(period)
    if closed.any():
        held = gross_slopes(exposures) > 0
        if held.any() and closed[:, held].all():
            return None
        period = np.where(closed, 0.0, period)
    pnl = float(exposures.pnl(period.sum(axis=0, keepdims=True), math.inf)[0]) + unexplained
    return Scored(forecast.risk(exposures, levels), pnl, forecast.probability(exposures, pnl))
