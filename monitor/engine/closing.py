"""The close: score the day, step the models once, and open the next day."""

import numpy as np

from models.errors import ModelError
from models.returns import Floats
from monitor.engine import archive, codec
from monitor.engine.figures import ClosedDay, Result
from monitor.engine.lineup import Spare
from monitor.engine.market import Market
from monitor.engine.record import Line
from monitor.engine.results import announce_result, day_results
from monitor.engine.state import ANCHOR_EVERY, State
from monitor.engine.view import View
from monitor.engine.watcher import Watcher
from streams.fields import rfc3339
from streams.jumps import Band


def close_day(state: State, watcher: Watcher) -> None:
    """Leaves the next day open, but with no forecast yet."""
    today = state.today
    today.now = state.close
    state.ledger.fold()
    state.positions.update(state.ledger.portfolios, state.ledger.settle())
    _settle_prices(state)
    watcher.judge(state.close, set(state.ledger.portfolios), closing=True)
    watcher.end_day()
    priced = bool(today.market.ticked.any())
    for adjustment in today.market.adjustments:
        state.past = state.past.adjusted(today.day, adjustment)
    if priced or not state.calendar.may_be_holiday(today.day):
        today.doubts = _doubts(state)
        _mark_stale(state)
        if priced:
            _score(state, watcher.official)
        _step(state, priced)
    _open_next_day(state, priced)


def _settle_prices(state: State) -> None:
    market, index = state.today.market, state.valuer.index
    # The tick filter knows nothing of splits, so it holds back the first price after one.
    for symbol in {adjustment.symbol for adjustment in market.adjustments} & market.held.keys():
        item = state.terms.universe.instruments[index[symbol]]
        known = float(market.price[index[symbol]])
        band = Band(item.max_jump, None if item.logs else abs(known) or 1.0)
        if band.allows(known, market.held[symbol][1]):
            market.update({symbol: market.held[symbol]}, index)
    market.update(
        {symbol: (state.close, price) for symbol, (_, price) in market.settled.items()}, index
    )


def _doubts(state: State) -> dict[str, str]:
    today, market = state.today, state.today.market
    old = ~market.ticked | (state.close - market.time > state.stale_after)
    doubts = {}
    for column in np.flatnonzero(old & ~state.valuer.cash):
        if market.ticked[column]:
            doubt = f"closed on {today.day} at a stale price, from {rfc3339(market.time[column])}"
        else:
            doubt = f"had no price on {today.day}"
        doubts[state.valuer.symbols[column]] = doubt
    for symbol, (_, price) in market.held.items():
        doubts[symbol] = f"closed on {today.day} without its unconfirmed jump to {price:.10g}"
    return doubts


def _mark_stale(state: State) -> None:
    today, valuer = state.today, state.valuer
    watched = state.watched()
    today.staleness.recover(valuer.index, today.market.time, watched, state.out)
    silent = watched & (
        ~today.market.ticked | (state.close - today.market.time > state.stale_after)
    )
    columns = np.flatnonzero(silent).tolist()
    today.staleness.mark(state.close, valuer.symbols, columns, today.market.time, state.out)


def _score(state: State, official: View) -> None:
    today, market = state.today, state.today.market
    portfolios, forecasts = state.ledger.portfolios, list(state.official.values())
    spans = np.where(market.ticked, today.gaps + 1, 0)
    prices = market.previous, market.price
    results = list(day_results(state, portfolios, forecasts, prices, spans, today.doubts))
    chances: dict[tuple[str, str], float | None] = {}
    for result in results:
        figure = result.forecast
        if result.scored and figure.var is not None:
            if figure.key[:2] not in chances:
                chances[figure.key[:2]] = _probability(state, official, result)
            chance = chances[figure.key[:2]]
            line = Line(today.day, result.pnl, figure.var, figure.es, result.gross, chance)
            state.record.add(figure.key, line)
        announce_result(state, result, today.day, state.close)
    closed = ClosedDay(today.day, portfolios, forecasts, results)
    state.closed[today.day] = codec.compress(closed)
    archive.file_results(state, closed)


def _probability(state: State, official: View, result: Result) -> float | None:
    held = state.positions.held[state.positions.row[result.forecast.portfolio]]
    exposures = official.exposures(held)
    if not len(exposures.delta):
        return None
    try:
        return official.ask(result.forecast.model, lambda f: f.probability(exposures, result.pnl))
    except ModelError:
        return None


def _step(state: State, priced: bool) -> None:
    today, market = state.today, state.today.market
    refitted = state.refits()
    _keep_spares(state, [spec for spec, standing in refitted.items() if standing.state])
    returns: Floats = market.returns(state.valuer)
    state.lineup = state.lineup.stepped(returns, state.config.refit, refitted)
    for spec in refitted:
        announce_fit(state, spec, state.close)
    if priced:
        closes = np.where(market.ticked, market.price, np.nan)
        state.past = state.past.appended(today.day, state.lineup.session, closes)
        state.forget_old_days()
    if state.lineup.session - state.anchors[-1].session >= ANCHOR_EVERY:
        state.anchors = [state.anchors[-1], state.lineup.shelved()]
    today.gaps = np.where(market.ticked, 0, today.gaps + 1)
    state.start_refits()


def _keep_spares(state: State, replaced: list[str]) -> None:
    for spec in replaced:
        old = state.lineup.models[spec]
        if spec in state.today.unsound:
            state.today.unsound.remove(spec)
        elif old.state is not None:
            spare = Spare(old.state.shelved(), old.fit, state.lineup.session)
            state.spares = state.spares | {spec: spare}


def announce_fit(state: State, spec: str, time: float) -> None:
    standing = state.lineup.models[spec]
    about, data = (spec, time), {"model": spec, "fit": standing.fit}
    if standing.failure or standing.state is None:
        state.out.emit("model.failed", time, about, data | {"reason": standing.failure})
        return
    fitted = standing.state.fitted
    estimates = fitted.estimates()
    found = {"params": estimates.params, "series": estimates.series, "warnings": fitted.warnings}
    state.out.emit("model.refitted", time, about, data | found)


def _open_next_day(state: State, priced: bool) -> None:
    today = state.today
    today.carried = {name: holdings.held for name, holdings in state.ledger.portfolios.items()}
    state.ledger = state.ledger.rolled(state.close, priced=priced)
    today.market = Market.at_close(today.market.price, today.market.time)
    today.day, today.start = state.calendar.next_day(today.day), state.close
    today.silent_days = 0 if priced else today.silent_days + 1
    today.gauge, today.lost, today.issue = None, [], 0
    today.staleness.overdue = {}
    state.official = {}
    state.begin_day()
