"""Carrying a book's state over to an edited desk file, keeping all that the edit leaves alone."""

import dataclasses
from datetime import date

import numpy as np
from msgspec.structs import replace

from monitor.desk.history import BookSetup
from monitor.engine.ledger import Ledger
from monitor.engine.lineup import Standing
from monitor.engine.opening import (
    first_fits,
    last_prices,
    missing_closes,
    starting_holdings,
    terms_of,
)
from monitor.engine.past import Past
from monitor.engine.record import Record
from monitor.engine.state import State
from monitor.engine.stress import PastDays
from monitor.engine.valuation import Valuer


def edited(old: State, setup: BookSetup) -> State:
    """The state under the new terms. Its forecasts are still those that were published."""
    config, valuer, today = setup.config, Valuer(setup.universe), old.today
    same_factors = _factors(valuer) == _factors(old.valuer)
    past, older = old.past, old.older
    if valuer.symbols != old.valuer.symbols or not same_factors:
        past = _with_new_columns(old, setup, valuer)
        _move_prices(old, past, setup, valuer)
    if not same_factors:
        whole = Past.from_history(setup.days, setup.closes)
        rows = whole.days < past.days[0]
        older = PastDays(whole.days[rows], np.nan_to_num(whole.returns(valuer).values[rows]))
    if config.hours != old.config.hours:
        today.day = setup.calendar.next_day(old.calendar.day_of(today.start))
    today.gauge = None
    tables = {
        key: table
        for key, table in old.record.tables.items()
        if config.currency == old.config.currency
        and key[0] in config.portfolios
        and key[1] in config.models
        and key[2] in config.levels
    }
    state = dataclasses.replace(
        old,
        terms=terms_of(setup),
        ledger=_with_portfolios(old.ledger, setup),
        past=past,
        older=older.most_extreme(),
        record=Record(tables),
        closed=old.closed if config.currency == old.config.currency else {},
    )
    _carry_models(state, same_factors and config.window == old.config.window)
    _carry_incidents(state)
    return state


def _factors(valuer: Valuer) -> list[tuple[str, bool]]:
    return list(zip(valuer.symbols, valuer.logs.tolist(), strict=True))[: valuer.modelled]


def _with_new_columns(old: State, setup: BookSetup, valuer: Valuer) -> Past:
    """The book's own closes stand. The history file fills in instruments that it didn't model."""
    past, width = old.past, len(valuer.symbols)
    closes, base = np.full((len(past), width), np.nan), np.full(width, np.nan)
    base_session = np.full(width, past.sessions[0] - 1)
    filed = np.array([day.toordinal() for day in setup.days])
    _, ours, theirs = np.intersect1d(past.days, filed, return_indices=True)
    for column, symbol in enumerate(valuer.symbols):
        was = old.valuer.index.get(symbol)
        if was is None or was >= old.valuer.modelled:
            closes[ours, column] = setup.closes[theirs, column]
            earlier = setup.closes[filed < past.days[0], column]
            base[column] = np.append(np.nan, earlier[~np.isnan(earlier)])[-1]
        if was is not None:
            own = ~np.isnan(past.closes[:, was])
            closes[own, column] = past.closes[own, was]
            if not np.isnan(past.base[was]):
                base[column], base_session[column] = past.base[was], past.base_session[was]
    return replace(past, closes=closes, base=base, base_session=base_session)


def _move_prices(old: State, past: Past, setup: BookSetup, valuer: Valuer) -> None:
    today, market = old.today, old.today.market
    prices, times, gaps = last_prices(past, setup, valuer, old.lineup.session)
    moved = replace(
        market, price=prices.copy(), time=times.copy(), previous=prices, previous_time=times
    )
    for symbol in valuer.index.keys() & old.valuer.index.keys():
        column, was = valuer.index[symbol], old.valuer.index[symbol]
        if not np.isnan(market.previous[was]):
            moved.previous[column] = market.previous[was]
            moved.previous_time[column] = market.previous_time[was]
        if not np.isnan(market.price[was]):
            moved.price[column], moved.time[column] = market.price[was], market.time[was]
    moved.held = {symbol: quote for symbol, quote in market.held.items() if symbol in valuer.index}
    moved.adjustments = [a for a in market.adjustments if a.symbol in valuer.index]
    today.market, today.gaps = moved, gaps
    today.doubts = missing_closes(valuer, gaps, date.fromordinal(past.days[-1])) | today.doubts


def _with_portfolios(ledger: Ledger, setup: BookSetup) -> Ledger:
    portfolios = {
        name: ledger.opening.portfolios.get(name) or starting_holdings(portfolio.positions)
        for name, portfolio in setup.config.portfolios.items()
    }
    return Ledger(replace(ledger.opening, portfolios=portfolios), ledger.journal.changes)


def _carry_models(state: State, still_fit: bool) -> None:
    specs = state.config.models
    kept: dict[str, Standing] = {
        spec: standing
        for spec, standing in state.lineup.models.items()
        if still_fit and spec in specs and standing.state is not None
    }
    fits = kept | first_fits(state, tuple(spec for spec in specs if spec not in kept))
    state.lineup = replace(state.lineup, models={spec: fits[spec] for spec in specs})
    state.spares = {spec: spare for spec, spare in state.spares.items() if spec in kept}
    if len(kept) < len(specs):
        state.anchors = [state.lineup.shelved()]
    else:
        state.anchors = [replace(a, models={s: a.models[s] for s in specs}) for a in state.anchors]


def _carry_incidents(state: State) -> None:
    """An incident outlives an edit if its limit does."""
    config, incidents = state.config, state.today.incidents
    limits = {(n, "limit", x.name): x for n, p in config.portfolios.items() for x in p.limits}
    incidents.raised = {key: value for key, value in incidents.raised.items() if key in limits}
    for key, incident in list(incidents.open.items()):
        if key in limits:
            incident.limit = limits[key]
        elif (
            key[1] == "limit"
            or key[0] not in config.portfolios
            or incident.limit.level not in config.levels
        ):
            incidents.clear(key, incident.value, state.today.now, state.out)
