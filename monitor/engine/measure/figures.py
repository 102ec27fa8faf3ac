"""The official figures: a day's forecasts as published, and its results."""

import math
from dataclasses import dataclass, field
from datetime import date

from msgspec import UNSET, Struct
from msgspec.structs import asdict, replace

from models.backtest.score import Score
from models.core.returns import Floats
from models.core.trading_days import Counts
from monitor.desk.calendar import calendar_for
from monitor.desk.config import Hours
from monitor.engine import codec
from monitor.engine.events import ForecastData, ResultData
from monitor.engine.holdings.holdings import Holdings
from monitor.engine.measure.track_record import RECORD_DAYS, Key, TrackRecord
from monitor.instruments.universe import Universe
from monitor.instruments.valuer import Valuer


class Figure(Struct, frozen=True):
    """One forecast. `reason` says why `var` or `es` is None, and `doubts` why it is degraded."""

    portfolio: str
    model: str
    level: float
    var: float | None
    es: float | None
    reason: str | None
    fit: str | None
    config: str
    doubts: tuple[str, ...]
    revision: int = 1
    notes: tuple[str, ...] = ()

    @property
    def key(self) -> Key:
        return self.portfolio, self.model, self.level

    def described(self, day: date) -> ForecastData:
        return ForecastData(
            *(self.portfolio, day, self.model, self.level, self.var, self.es, self.reason),
            *(bool(self.doubts), self.doubts, self.fit, self.config, self.revision),
            notes=self.notes or UNSET,
        )


class Result(Struct, frozen=True):
    """A forecast beside what happened.

    It is `scored` if it counts in the backtest: there was a VaR, and something held had a price.
    `days` is the longest that any of its instruments' returns spans.
    """

    forecast: Figure
    pnl: float
    actual_pnl: float
    gross: float
    scored: bool
    days: int
    doubts: tuple[str, ...]
    revision: int = 1

    @property
    def exceeded(self) -> bool | None:
        return None if self.forecast.var is None else self.pnl < -self.forecast.var

    def described(self, day: date, backtest: Score | None = None) -> ResultData:
        doubts = tuple(dict.fromkeys(self.forecast.doubts + self.doubts))
        forecast = replace(self.forecast, doubts=doubts, revision=self.revision).described(day)
        return ResultData(
            **asdict(forecast),
            pnl=self.pnl,
            actual_pnl=self.actual_pnl,
            exceeded=self.exceeded,
            scored=self.scored,
            days=self.days,
            backtest=backtest,
        )


class DayResults(Struct):
    """A closed day in the diary: each portfolio's result for the book's model and top level."""

    day: date
    results: list[ResultData]


class Marks(Struct, frozen=True):
    """The instruments as they were on a day, and the prices that they moved between.

    `spans` counts the days that each move covers, and is 0 where there was no price. `times`
    are those of the two closes.
    """

    universe: Universe
    before: Floats
    after: Floats
    spans: Counts
    times: tuple[float, float] = (math.nan, math.nan)
    hours: Hours | None = None

    def valued(self) -> tuple[Valuer, Floats]:
        """The valuer, and the closing prices with those that models carry worked out again."""
        valuer = Valuer(self.universe, calendar_for(self.hours) if self.hours else None)
        return valuer, valuer.carried(self.before, self.after, self.spans > 0, self.times)


class ClosedDay(Struct, frozen=True):
    """What it takes to score a day again after a correction.

    `forecasts` are all that were published for it, and `results` those that were issued. Only
    a checkpoint of version 1 has no `marks`.
    """

    day: date
    portfolios: dict[str, Holdings]
    forecasts: list[Figure]
    results: list[Result]
    revision: int = 1
    marks: Marks | None = None


@dataclass(eq=False)
class Published:
    """The open day's `forecasts`, published `issue` times, and the recent days, compressed.

    `profits` has each portfolio's actual P&L on its last live days. The record `awaits` its days
    from history for those positions, which were asked for at the issue `awaits_issue`.
    """

    record: TrackRecord
    forecasts: dict[Key, Figure] = field(default_factory=dict)
    issue: int = 0
    closed: dict[date, bytes] = field(default_factory=dict)
    profits: dict[str, dict[date, float]] = field(default_factory=dict)
    awaits: dict[str, dict[str, float]] = field(default_factory=dict)
    awaits_issue: int = 0

    def drawdown(self, portfolio: str) -> float:
        """How far the sum of those days' P&L is below its highest at any of their closes."""
        below = 0.0
        for pnl in self.profits.get(portfolio, {}).values():
            below = max(below - pnl, 0.0)
        return below

    def closed_day(self, day: date) -> ClosedDay:
        return codec.decompress(self.closed[day], ClosedDay, f"the record of {day}")

    def keep(self, closed: ClosedDay) -> None:
        self.closed[closed.day] = codec.compress(closed)
        self.profits = dict(self.profits)
        for name, pnl in {r.forecast.portfolio: r.actual_pnl for r in closed.results}.items():
            days = self.profits.get(name, {}) | {closed.day: pnl}
            self.profits[name] = dict(sorted(days.items())[-RECORD_DAYS:])
