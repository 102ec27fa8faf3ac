"""A new record's first days, from a backtest of the positions on the history.

For a large book that takes minutes, so it may run on another thread while the book goes on.
"""

import logging
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from datetime import date
from functools import partial

import numpy as np

from models.backtest.rolling import Plan, roll
from models.catalogue import parse_spec
from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.numerics.blas import one_thread
from monitor.engine.archive import Seeded, file_seeded
from monitor.engine.market.market import Market
from monitor.engine.measure.track_record import RECORD_DAYS, Key, Line
from monitor.engine.measure.view import stagger
from monitor.engine.state import BookState

log = logging.getLogger("tailwatch")

MOST_HOLDINGS_AT_ONCE = 400
"""Counted once for each model. Up to here a book has its record before it reports."""

Seeder = Callable[[Callable[[], Seeded]], Future[Seeded]]


def seed_at_once(work: Callable[[], Seeded]) -> Future[Seeded]:
    done = Future[Seeded]()
    done.set_result(work())
    return done


def start_seeding(state: BookState, seeder: Seeder) -> Future[Seeded]:
    """For the positions that the record `awaits`, wherever it has nothing yet."""
    market, published = state.market, state.published
    work = _Backtest(market, published.awaits, set(published.record.tables))
    size = sum(map(len, published.awaits.values())) * len(market.config.models)
    return (seeder if size > MOST_HOLDINGS_AT_ONCE else seed_at_once)(work)


def take_seeded(state: BookState, seeded: Seeded) -> None:
    published = state.published
    for key, lines in seeded.lines:
        published.record.add(key, *lines)
    file_seeded(seeded, state.market.today.day, published.awaits_issue, state.out)
    # A checkpoint writes the record when the forecasts are another object.
    published.awaits, published.forecasts = {}, dict(published.forecasts)


class _Backtest:
    """It takes from the market only what never changes in place."""

    def __init__(
        self, market: Market, positions: Mapping[str, dict[str, float]], known: set[Key]
    ) -> None:
        self._config, self._valuer, self._returns = market.config, market.valuer, market.returns
        self._days = [date.fromordinal(day) for day in market.past.days]
        self._before, self._known = market.past.before(market.valuer), known
        self._closes = np.full(len(self._before) + 1, np.nan)
        if market.valuer.has_models:
            self._closes[1:] = [*map(market.calendar.close_of, self._days), market.close]
            self._closes[0] = market.calendar.close_before(self._closes[1])
        held = {name: market.valuer.vector(each) for name, each in positions.items()}
        self._held = {name: each for name, each in held.items() if len(market.valuer.at_risk(each))}
        self._widened = {
            name: stagger(market, each, self._exposures(name, len(self._days)))
            for name, each in self._held.items()
        }

    @one_thread()
    def __call__(self) -> Seeded:
        return Seeded([line for spec in self._config.models for line in self._lines(spec)])

    def _exposures(self, name: str, row: int) -> Exposures:
        times = self._closes[row], self._closes[row + 1]
        return self._valuer.exposures(self._held[name], self._before[row], times)

    def _lines(self, spec: str) -> list[tuple[Key, list[Line]]]:
        config, returns, model = self._config, self._returns, parse_spec(spec)
        wanted = {(name, spec, level) for name in self._held for level in config.levels}
        lines: dict[Key, list[Line]] = {key: [] for key in wanted - self._known}
        counts = np.cumsum(~np.isnan(returns.values), axis=0).min(axis=1)
        first = max(len(returns) - RECORD_DAYS, int(np.searchsorted(counts, model.min_returns)) + 1)
        if not lines or first >= len(returns):
            return []
        # A wide book that refits daily would otherwise need 250 fits.
        refit, names = max(config.refit, self._valuer.modelled // 10), sorted({k[0] for k in lines})
        plan = Plan(first, len(returns), config.window, refit)
        portfolios = [partial(self._exposures, name) for name in names]
        try:
            for rolled in roll(model, returns, portfolios, config.levels, plan):
                row = rolled.row
                worth = np.nan_to_num(self._valuer.gross(self._before[row], self._closes[row]))
                for name, scored in zip(names, rolled.portfolios, strict=True):
                    gross, factor = float(np.abs(self._held[name]) @ worth), self._widened[name]
                    for risk in scored.risks if scored else ():
                        if scored and (key := (name, spec, risk.level)) in lines:
                            chance = scored.probability if factor == 1 else None
                            risks = factor * risk.var, risk.es and factor * risk.es
                            amounts = scored.pnl, *risks, gross, chance
                            lines[key].append(Line(self._days[row], *amounts, from_history=True))
        except ModelError as error:
            log.warning("book %r: %s starts with a short record: %s", config.name, spec, error)
        return sorted(lines.items())
