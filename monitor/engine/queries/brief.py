"""A book in brief: what every worker is told of it, for the console's first screen."""

from typing import Any

from msgspec import Struct

from models.numerics.blas import one_thread
from monitor.engine.book import Book
from monitor.engine.events import moment
from monitor.engine.measure.view import View
from monitor.engine.queries.answers import (
    BookBrief,
    BookStatus,
    PortfolioBrief,
    PortfolioStatus,
    doubted,
)
from monitor.engine.queries.status import (
    known,
    open_rejections,
    portfolio_limits,
    requests,
    with_doubts,
)


@one_thread()
def book_brief(book: Book) -> BookBrief:
    state, market = book.state, book.state.market
    config, today, view = market.config, market.today, View.now(state.models)
    portfolios = {name: _portfolio(book, view, name) for name in config.portfolios}
    brief = BookBrief(
        book=config.name,
        currency=config.currency,
        model=config.model,
        level=config.levels[-1],
        day=today.day,
        time=moment(today.now),
        grace_seconds=config.grace,
        next_close=moment(market.close),
        last_tick=moment(today.last_tick),
        stale=sorted(today.staleness.stale),
        rejections=open_rejections(state),
        portfolios=portfolios,
    )
    reasons = (reason for each in portfolios.values() for reason in each.degraded_reasons)
    return doubted(brief, *reasons, *state.trust.of_book())


def in_brief(status: BookStatus) -> BookBrief:
    key = status.model, status.levels[-1]
    portfolios = {name: _in_brief(each, *key) for name, each in status.portfolios.items()}
    shared = _shared(status, BookBrief)
    shared.update(level=key[1], portfolios=portfolios)
    return BookBrief(**shared)


def _in_brief(status: PortfolioStatus, model: str, level: float) -> PortfolioBrief:
    risk = {each.basis: each for each in status.risk if (each.model, each.level) == (model, level)}
    live, official = risk["live"], risk.get("official")
    score = next((s for s in status.backtests if (s["model"], s["level"]) == (model, level)), {})
    return PortfolioBrief(
        **_shared(status, PortfolioBrief),
        var=live.var,
        es=None if live.es is None else known(live.es),
        official_var=official.var if official else None,
        zone=score.get("zone"),
        passed=score.get("passed"),
    )


def _shared(status: Struct, brief: type[Struct]) -> dict[str, Any]:
    return {n: getattr(status, n) for n in brief.__struct_fields__ if n in status.__struct_fields__}


def _portfolio(book: Book, view: View, name: str) -> PortfolioBrief:
    state, config, incidents = book.state, book.state.market.config, book.state.alarms.incidents
    key, row = (name, config.model, config.levels[-1]), state.portfolios.positions.row[name]
    risks = view.risks(config.model, state.portfolios.current(name), [key[2]])
    live, official = (
        None if isinstance(risks, str) else risks[0],
        state.published.forecasts.get(key),
    )
    hypothetical, actual = (float(pnl[row]) for pnl in state.portfolios.pnl())
    limits = portfolio_limits(book, view, name, actual, {key[2]: live} if live else {}, judged=True)
    score = state.published.record.score(key)
    brief = PortfolioBrief(
        pnl={"hypothetical": hypothetical, "actual": actual},
        var=live.var if live else None,
        es=known(live.es) if live and live.es is not None else None,
        official_var=official.var if official else None,
        limits=limits,
        incidents=[incidents.described(i) for i in incidents.open.values() if i.portfolio == name],
        requests=requests(incidents, name),
        zone=score.get("zone"),
        passed=score.get("passed"),
    )
    return with_doubts(brief, state, name, limits, [risks] if isinstance(risks, str) else [])
