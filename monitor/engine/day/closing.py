"""The close: score the day, step the models once, and open the next day."""

import numpy as np
from msgspec.structs import replace

from models.core.errors import ModelError
from models.core.returns import Floats
from monitor.engine.day import newcomers
from monitor.engine.day.bars import closing_bars, keep_bars
from monitor.engine.day.expiries import settle_expiries
from monitor.engine.day.results import day_results, publish
from monitor.engine.day.sheets import keep_sheet
from monitor.engine.events import Outbox
from monitor.engine.market.market import CORRECTION_REACH, Market
from monitor.engine.measure.figures import ClosedDay, Marks, Result
from monitor.engine.measure.limits import Limits
from monitor.engine.measure.models import Models
from monitor.engine.measure.track_record import RECORD_DAYS, Line
from monitor.engine.measure.view import View
from monitor.engine.state import BookState


def close_day(state: BookState, limits: Limits) -> None:
    """Leaves the next day open, but with no forecast yet."""
    market, portfolios, published = state.market, state.portfolios, state.published
    market.today.now = market.close
    portfolios.close()
    market.settle()
    limits.judge(market.close, set(portfolios.ledger.portfolios), closing=True)
    priced = bool(market.prices.ticked.any())
    if priced:
        keep_sheet(state, limits)
    limits.end_day()
    for adjustment in market.prices.adjustments:
        market.past = market.past.adjusted(market.today.day, adjustment)
    if priced or not market.calendar.may_be_holiday(market.today.day):
        market.doubt_closes(portfolios.watched(), state.out)
        if priced:
            _score(state, limits.official)
            settle_expiries(portfolios, state.out)
        _step(market, state.models, state.out)
    market.open_next_day()
    portfolios.open_next_day(priced=priced)
    newcomers.drop_sold(portfolios)
    published.forecasts, published.issue, state.alarms.measurement = {}, 0, None
    for day in sorted(published.closed)[:-CORRECTION_REACH]:
        del published.closed[day]


def _score(state: BookState, official: View) -> None:
    market, today, prices = state.market, state.market.today, state.market.prices
    holdings, forecasts = (
        state.portfolios.ledger.portfolios,
        list(state.published.forecasts.values()),
    )
    spans = np.where(prices.ticked, market.past.next_spans(today.day, today.gaps, prices.ticked), 0)
    times, hours = (today.since, market.close), market.config.hours
    marks = Marks(market.settings.universe, prices.previous, prices.price, spans, times, hours)
    results = list(day_results(holdings, forecasts, marks, state.trust.of_result))
    chances: dict[tuple[str, str], float | None] = {}
    for result in results:
        figure = result.forecast
        if result.scored and figure.var is not None:
            if figure.key[:2] not in chances:
                held = state.portfolios.held(figure.portfolio)
                at_risk = len(market.valuer.at_risk(held))
                chances[figure.key[:2]] = _probability(official, held, result) if at_risk else None
            chance = chances[figure.key[:2]]
            line = Line(today.day, result.pnl, figure.var, figure.es, result.gross, chance)
            state.published.record.add(figure.key, line)
    kept = {name: replace(each, resets={}) for name, each in holdings.items()}
    closed = ClosedDay(today.day, kept, forecasts, results, marks=marks)
    publish(state.published, closed, results, market.close, state.out)


def _probability(official: View, held: Floats, result: Result) -> float | None:
    exposures = official.exposures(held)
    pnl = result.pnl / official.stagger(held)
    try:
        return official.ask(result.forecast.model, lambda f: f.probability(exposures, pnl))
    except ModelError:
        return None


def _step(market: Market, models: Models, out: Outbox) -> None:
    today, prices = market.today, market.prices
    bars = closing_bars(market) if market.config.keeps_bars else None
    models.step(market.so_far(prices.returns(market.valuer), 1.0, bars), out)
    if prices.ticked.any():
        closes = np.where(prices.ticked, prices.price, np.nan)
        market.past = market.past.appended(today.day, models.lineup.session, closes)
        market.forget_old_days(RECORD_DAYS)
        if bars is not None:
            keep_bars(market, bars, out)
        market.follow_fixings()
    today.gaps = np.where(prices.ticked, 0, today.gaps + 1)
    models.start_refits()
