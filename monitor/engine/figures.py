"""The official figures: a day's forecasts as published, and its results."""

from datetime import date
from typing import Any

from msgspec import Struct

from monitor.engine.ledger import Holdings
from monitor.engine.record import Key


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

    @property
    def key(self) -> Key:
        return self.portfolio, self.model, self.level

    def described(self, day: date) -> dict[str, Any]:
        return {
            "portfolio": self.portfolio,
            "day": day,
            "model": self.model,
            "level": self.level,
            "var": self.var,
            "es": self.es,
            "reason": self.reason,
            "degraded": bool(self.doubts),
            "degraded_reasons": self.doubts,
            "fit": self.fit,
            "config": self.config,
            "revision": self.revision,
        }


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

    def described(self, day: date) -> dict[str, Any]:
        doubts = tuple(dict.fromkeys(self.forecast.doubts + self.doubts))
        return self.forecast.described(day) | {
            "pnl": self.pnl,
            "actual_pnl": self.actual_pnl,
            "exceeded": self.exceeded,
            "scored": self.scored,
            "days": self.days,
            "degraded": bool(doubts),
            "degraded_reasons": doubts,
            "revision": self.revision,
        }


class ClosedDay(Struct, frozen=True):
    """What it takes to score a day again after a correction.

    `forecasts` are all that were published for it, and `results` those that were issued.
    """

    day: date
    portfolios: dict[str, Holdings]
    forecasts: list[Figure]
    results: list[Result]
    revision: int = 1
