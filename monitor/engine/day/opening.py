"""A new book's first state, from its history."""

from datetime import date

import numpy as np
from msgspec.structs import replace

from models.core.returns import Floats
from models.core.trading_days import Counts
from models.schedule import Lineup
from monitor.desk.config import BookConfig
from monitor.desk.history import BookSetup
from monitor.desk.members import booked_portfolios, gathered, is_dropped
from monitor.engine.day.bars import take_filed_bars
from monitor.engine.events import Outbox
from monitor.engine.holdings.holdings import Holdings
from monitor.engine.holdings.journal import WHOLE_PORTFOLIO
from monitor.engine.holdings.ledger import Ledger, Opening
from monitor.engine.holdings.portfolios import Notes, Portfolios
from monitor.engine.inbox import Inbox
from monitor.engine.market.bars import PastBars
from monitor.engine.market.market import Market, Today
from monitor.engine.market.past import Past
from monitor.engine.market.path import Path
from monitor.engine.market.prices import Prices
from monitor.engine.market.stress import PastDays
from monitor.engine.measure.figures import Published
from monitor.engine.measure.fitting import Refitter
from monitor.engine.measure.limits import Alarms
from monitor.engine.measure.models import Models
from monitor.engine.measure.track_record import RECORD_DAYS, TrackRecord
from monitor.engine.settings import Settings
from monitor.engine.state import BookState
from monitor.errors import InputError
from monitor.instruments.valuer import Valuer


def with_portfolios(opening: Opening, config: BookConfig) -> Opening:
    """Portfolios that are new start from the desk file's positions.

    Only `retired` drops one. One that the file merely leaves out is kept as it is.
    """
    kept = [name for name in opening.portfolios if not is_dropped(config, name)]
    portfolios = {name: opening.portfolios[name] for name in kept}
    set_at = {name: opening.set_at[name] for name in kept if name in opening.set_at}
    as_of = {name: opening.as_of[name] for name in kept if name in opening.as_of}
    for name, portfolio in booked_portfolios(config).items():
        if name not in portfolios:
            quantities = {symbol: size for symbol, size in portfolio.positions.items() if size}
            portfolios[name] = Holdings(quantities, dict(quantities))
            if portfolio.as_of is not None:
                as_of[name], set_at[name] = portfolio.as_of, {WHOLE_PORTFOLIO: portfolio.as_of}
    opening = replace(opening, restating=config.restate_positions, gathered=gathered(config))
    return replace(opening, portfolios=portfolios, set_at=set_at, as_of=as_of)


def new_state(setup: BookSetup, out: Outbox, refitter: Refitter) -> BookState:
    """The state at the history's last close, with no forecast published and an empty record."""
    settings = Settings(setup.config, setup.universe, setup.digest)
    past, last = Past.from_history(setup.days, setup.closes), setup.days[-1]
    session, start = int(past.sessions[-1]), settings.calendar.close_of(last)
    prices, times, gaps = last_prices(past, settings, session)
    today = Today(
        day=settings.calendar.next_day(last),
        start=start,
        now=start,
        prices=Prices.at_close(prices, times),
        gaps=gaps,
        doubts=missing_closes(settings.valuer, past, gaps, last),
        findings=dict(setup.findings),
    )
    older = PastDays(np.zeros(0, np.int64), np.zeros((0, settings.valuer.modelled)))
    market = Market(settings, today, past, older, Path(), PastBars())
    market.forget_old_days(RECORD_DAYS)
    take_filed_bars(market, setup)
    ledger = Ledger(with_portfolios(Opening({}, close=start), setup.config))
    models = Models(market, Lineup(session, 0, False, {}), [], {}, [], refitter)
    models.configure(still_fit=False)
    name, spec = setup.config.name, setup.config.model
    if failure := models.lineup.models[spec].failure:
        raise InputError(f"book {name}: {spec} can't be fitted: {failure}")
    portfolios, published = Portfolios(market, ledger, Notes()), Published(TrackRecord({}))
    return BookState(Inbox(), market, portfolios, models, published, Alarms(), out)


def last_prices(past: Past, settings: Settings, session: int) -> tuple[Floats, Floats, Counts]:
    """Each instrument's last close, the time of that close, and the days since."""
    prices, sessions = past.before(settings.valuer)[-1], past.priced_in[-1]
    rows = np.minimum(np.searchsorted(past.sessions, sessions), len(past) - 1)
    days = [date.fromordinal(day) for day in past.days[rows]]
    times = np.array([settings.calendar.close_of(day) for day in days])
    times = settings.sessions.with_own_closes(times, days)
    return prices, np.where(np.isnan(prices), 0.0, times), session - sessions


def missing_closes(valuer: Valuer, past: Past, gaps: Counts, day: date) -> dict[str, str]:
    columns = np.flatnonzero((gaps > past.days_rested)[: valuer.modelled])
    return {valuer.symbols[column]: f"had no price on {day}" for column in columns}
