"""Carrying a book's state over to an edited desk file, keeping all that the edit leaves alone."""

import dataclasses
import math
from datetime import date

import numpy as np
from msgspec.structs import replace

from monitor.desk.history import BookSetup
from monitor.engine.day.bars import take_filed_bars
from monitor.engine.day.mending import mend, mended_symbols
from monitor.engine.day.opening import last_prices, missing_closes, with_portfolios
from monitor.engine.holdings.ledger import Ledger
from monitor.engine.market.bars import PastBars
from monitor.engine.market.market import Market
from monitor.engine.market.past import Hole, Past
from monitor.engine.market.stress import PastDays
from monitor.engine.measure.track_record import TrackRecord
from monitor.engine.settings import Settings
from monitor.engine.state import BookState
from monitor.instruments.upkeep import with_splits_of
from monitor.instruments.valuer import Valuer

LONGEST_CLOSURE = 7


def needs_edit(market: Market, setup: BookSetup) -> bool:
    """Settling a finding changes neither the settings nor their digest, and is an edit too."""
    same = market.settings.digest == setup.digest and market.today.findings == setup.findings
    return not same or bool(mended_symbols(market, setup))


def edit(state: BookState, setup: BookSetup) -> None:
    """Put a state under new settings. Its forecasts are still those that were published."""
    market, portfolios, published = state.market, state.portfolios, state.published
    old, config, digest, listed = market.settings, setup.config, setup.digest, setup.universe
    setup = _with_adopted(setup, old, portfolios.ledger.symbols())
    adopted = len(setup.universe.instruments) - len(listed.instruments)
    settings = Settings(config, with_splits_of(setup.universe, old.universe), digest, adopted)
    session = state.models.lineup.session
    if mended := mended_symbols(market, setup):
        mend(market, setup, mended, session)
    same_factors = _factors(settings.valuer) == _factors(old.valuer) and not mended
    _edit_market(market, settings, setup, session, same_factors=same_factors)
    ledger, left_out = portfolios.ledger, sorted(old.config.portfolios.keys() - config.portfolios)
    for name in config.portfolios.keys() - ledger.portfolios.keys() if left_out else ():
        portfolios.notes.replacing[name] = left_out
    portfolios.ledger = Ledger(with_portfolios(ledger.opening, config), ledger.journal.changes)
    portfolios.mark_afresh()
    if config.currency != old.config.currency:
        published.record.tables, published.closed, published.profits = {}, {}, {}
    published.record = TrackRecord(
        {
            (name, spec, level): table
            for (name, spec, level), table in published.record.tables.items()
            if name not in config.retired and spec in config.models and level in config.levels
        }
    )
    state.models.configure(still_fit=same_factors and config.window == old.config.window)
    state.alarms.measurement = None


def _edit_market(
    market: Market, settings: Settings, setup: BookSetup, session: int, *, same_factors: bool
) -> None:
    today, valuer = market.today, settings.valuer
    if valuer.symbols != market.valuer.symbols or not same_factors:
        market.past = _with_new_columns(market, setup, valuer, session)
        _move_prices(market, settings, session)
    if not same_factors:
        whole = Past.from_history(setup.days, setup.closes)
        rows = whole.days < market.past.days[0]
        older = PastDays(whole.days[rows], np.nan_to_num(whole.returns(valuer).values[rows]))
        market.older = older.most_extreme()
    if settings.config.hours != market.config.hours:
        market.take_bars(PastBars(market.past_bars.days))
        today.day = settings.calendar.next_day(market.calendar.day_of(today.start))
    today.findings = dict(setup.findings)
    market.configure(settings)
    market.follow_fixings()
    take_filed_bars(market, setup)


def _factors(valuer: Valuer) -> list[tuple[str, bool]]:
    return list(zip(valuer.symbols, valuer.logs.tolist(), strict=True))[: valuer.modelled]


def _with_new_columns(old: Market, setup: BookSetup, valuer: Valuer, session: int) -> Past:
    """The book's own closes stand. The history file fills in instruments that it didn't model."""
    past, width = old.past, len(valuer.symbols)
    closes, base = np.full((len(past), width), np.nan), np.full(width, np.nan)
    base_session = np.full(width, past.sessions[0] - 1)
    filed = setup.ordinals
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
    holes = [
        replace(hole, column=column)
        for hole in past.holes
        if (column := valuer.index.get(hole.symbol, width)) < valuer.modelled
    ]
    for column, symbol in enumerate(valuer.symbols[: valuer.modelled]):
        joins = old.valuer.index.get(symbol, math.inf) >= old.valuer.modelled
        # A file that is up to date shows by itself which of the last few days a market was shut.
        shut = filed[-1] >= past.days[-1] and not np.isnan(closes[-LONGEST_CLOSURE:, column]).all()
        if joins and np.isnan(closes[-1, column]) and not shut:
            holes.append(Hole(symbol, column, session))
    return replace(past, closes=closes, base=base, base_session=base_session, holes=tuple(holes))


def _move_prices(old: Market, settings: Settings, session: int) -> None:
    today, known, past, valuer = old.today, old.prices, old.past, settings.valuer
    prices, times, gaps = last_prices(past, settings, session)
    moved = replace(
        known, price=prices.copy(), time=times.copy(), previous=prices, previous_time=times
    )
    for symbol in valuer.index.keys() & old.valuer.index.keys():
        column, was = valuer.index[symbol], old.valuer.index[symbol]
        if not np.isnan(known.previous[was]):
            moved.previous[column] = known.previous[was]
            moved.previous_time[column] = known.previous_time[was]
        if not np.isnan(known.price[was]):
            moved.price[column], moved.time[column] = known.price[was], known.time[was]
    moved.held = {symbol: quote for symbol, quote in known.held.items() if symbol in valuer.index}
    moved.adjustments = [a for a in known.adjustments if a.symbol in valuer.index]
    today.prices, today.gaps = moved, gaps
    today.doubts = (
        missing_closes(valuer, past, gaps, date.fromordinal(past.days[-1])) | today.doubts
    )
    for hole in past.holes:
        if hole.price is None and np.isnan(past.closes[-1, hole.column]):
            today.doubts[hole.symbol] = (
                "has an old history, so its P&L counts from its first tick: send a correction "
                "with its last close"
            )


def _with_adopted(setup: BookSetup, old: Settings, held: set[str]) -> BookSetup:
    """An instrument that is still held keeps its terms and its price, if the file drops it."""
    universe, currencies = setup.universe, {setup.config.currency, *setup.universe.rates}
    held = held - set(universe.symbols)
    items = [
        item if column < old.listed else setup.instrument(item.symbol)
        for column, item in enumerate(old.universe.instruments)
        if item.symbol in held
    ]
    items = [item for item in items if item.currency in currencies]
    closes = np.hstack([setup.closes, np.full((len(setup.days), len(items)), np.nan)])
    universe = replace(universe, instruments=(*universe.instruments, *items))
    return dataclasses.replace(setup, universe=universe, closes=closes)
