"""A new book's first state, from its history."""

import logging
from datetime import date
from functools import partial

import numpy as np

from models.backtest.rolling import Plan, roll
from models.catalogue import parse_spec
from models.errors import ModelError
from models.exposures import Exposures
from models.returns import Floats
from monitor.desk.history import BookSetup
from monitor.engine.events import Outbox
from monitor.engine.ledger import Holdings, Ledger, Opening
from monitor.engine.lineup import Lineup, Refitter, Standing, refit_inline, start_fits
from monitor.engine.market import Market
from monitor.engine.past import Counts, Past
from monitor.engine.record import RECORD_DAYS, Line, Record
from monitor.engine.state import State, Terms, Today
from monitor.engine.stress import PastDays
from monitor.engine.valuation import Valuer
from monitor.errors import InputError

log = logging.getLogger("tailwatch")


def terms_of(setup: BookSetup) -> Terms:
    return Terms(setup.config, setup.universe, setup.digest)


def starting_holdings(positions: dict[str, float]) -> Holdings:
    quantities = {symbol: quantity for symbol, quantity in positions.items() if quantity}
    return Holdings(quantities, dict(quantities))


def new_state(setup: BookSetup, out: Outbox, refitter: Refitter) -> State:
    """The state at the history's last close, with no forecast published and an empty record."""
    config, calendar, valuer = setup.config, setup.calendar, Valuer(setup.universe)
    past, last = Past.from_history(setup.days, setup.closes), setup.days[-1]
    session, start = int(past.sessions[-1]), calendar.close_of(last)
    prices, times, gaps = last_prices(past, setup, valuer, session)
    today = Today(calendar.next_day(last), start, start, Market.at_close(prices, times), gaps)
    today.doubts = missing_closes(valuer, gaps, last)
    portfolios = {name: starting_holdings(p.positions) for name, p in config.portfolios.items()}
    state = State(
        terms_of(setup),
        today,
        Ledger(Opening(portfolios)),
        past,
        PastDays(np.zeros(0, np.int64), np.zeros((0, valuer.modelled))),
        Lineup(session, 0, False, {}),
        [],
        {},
        Record({}),
        {},
        out,
        refitter,
        {},
    )
    state.forget_old_days()
    state.lineup = Lineup(session, 0, False, first_fits(state, config.models))
    state.anchors = [state.lineup.shelved()]
    return state


def last_prices(
    past: Past, setup: BookSetup, valuer: Valuer, session: int
) -> tuple[Floats, Floats, Counts]:
    """Each instrument's last close, the time of that close, and the days since."""
    prices, sessions = past.before(valuer)[-1], past.priced_in[-1]
    rows = np.minimum(np.searchsorted(past.sessions, sessions), len(past) - 1)
    times = np.array([setup.calendar.close_of(date.fromordinal(day)) for day in past.days[rows]])
    return prices, np.where(np.isnan(prices), 0.0, times), session - sessions


def missing_closes(valuer: Valuer, gaps: Counts, day: date) -> dict[str, str]:
    columns = np.flatnonzero(gaps[: valuer.modelled])
    return {valuer.symbols[column]: f"had no price on {day}" for column in columns}


def first_fits(state: State, specs: tuple[str, ...]) -> dict[str, Standing]:
    """Fit models that have no state yet. A challenger may fail, but not the book's model."""
    fits = start_fits(specs, *state.window(state.lineup.session), refit_inline)()
    config = state.config
    if config.model in fits and fits[config.model].state is None:
        reason = fits[config.model].failure
        raise InputError(f"book {config.name}: {config.model} can't be fitted: {reason}")
    return fits


def seed_record(state: State) -> None:
    """Backtest the positions on the history, wherever the record has nothing yet."""
    config, positions, returns = state.config, state.positions, state.returns
    before = state.past.before(state.valuer)

    def exposures(name: str, row: int) -> Exposures:
        return state.valuer.exposures(positions.held[positions.row[name]], before[row])

    counts = np.cumsum(~np.isnan(returns.values), axis=0).min(axis=1)
    at_risk = [
        n for n, row in positions.row.items() if len(state.valuer.at_risk(positions.held[row]))
    ]
    for spec in config.models:
        wanted = {(name, spec, level) for name in at_risk for level in config.levels}
        wanted -= state.record.tables.keys()
        names, model = sorted({key[0] for key in wanted}), parse_spec(spec)
        first = max(len(returns) - RECORD_DAYS, int(np.searchsorted(counts, model.min_returns)) + 1)
        if not names or first >= len(returns):
            continue
        # A wide book that refits daily would otherwise need 250 fits before its first forecast.
        refit = max(config.refit, state.valuer.modelled // 10)
        plan = Plan(first, len(returns), config.window, refit)
        lines: dict[tuple[str, str, float], list[Line]] = {key: [] for key in wanted}
        try:
            for rolled in roll(
                model, returns, [partial(exposures, n) for n in names], config.levels, plan
            ):
                day = date.fromordinal(state.past.days[rolled.row])
                worth = np.abs(np.nan_to_num(state.valuer.worth(before[rolled.row])))
                for name, scored in zip(names, rolled.portfolios, strict=True):
                    gross = float(np.abs(positions.held[positions.row[name]]) @ worth)
                    for risk in scored.risks if scored else ():
                        if scored and (key := (name, spec, risk.level)) in lines:
                            amounts = scored.pnl, risk.var, risk.es, gross, scored.probability
                            lines[key].append(Line(day, *amounts, from_history=True))
        except ModelError as error:
            log.warning("book %r: %s starts with a short record: %s", config.name, spec, error)
        for key, days in lines.items():
            state.record.add(key, *days)
