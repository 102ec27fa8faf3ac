"""One portfolio in full, for the console: its status, each holding, and the day's curves."""

import numpy as np
from msgspec import UNSET

from monitor.engine.book import Book
from monitor.engine.measure.view import View
from monitor.engine.queries.answers import Holding, PortfolioDetail, doubted
from monitor.engine.queries.status import bars_today, known, portfolio_status
from streams.errors import Refusal
from streams.fields import quoted
from tailwatch_text.spelling import nearest


def portfolio_detail(book: Book, name: str) -> PortfolioDetail:
    """Raises Refusal if the book has no such portfolio."""
    state, market, today = book.state, book.state.market, book.state.market.today
    config, valuer, view = market.config, market.valuer, View.now(state.models)
    if name not in config.portfolios:
        hint = nearest(name, config.portfolios)
        raise Refusal("unknown", f"there is no portfolio {quoted(name)}{hint}")
    status, current = portfolio_status(book, view, name, True), state.portfolios.current(name)
    wanted = config.model, "live", config.levels[-1]
    top = next(each for each in status.risk if (each.model, each.basis, each.level) == wanted)
    parts = top.contributions or {}
    moves = today.moves
    pnl = state.portfolios.positions.pnl_parts(name, *moves, actual=True)
    prices, before = valuer.prices(moves[1], today.now), valuer.prices(moves[0], today.since)
    net, holdings, bars = view.net(current), [], bars_today(market)
    for column in np.flatnonzero((current != 0) | (pnl != 0)).tolist():
        item, part = market.settings.universe.instruments[column], parts.get(valuer.symbols[column])
        holdings.append(
            Holding(
                *(item.symbol, float(current[column]), known(prices[column])),
                *(known(before[column]), known(net[column]), known(pnl[column])),
                *(part.var if part else None, part.es if part else None),
                stale=item.symbol in today.staleness.stale,
                tags=item.tags,
                bar=bars.get(item.symbol, UNSET),
            )
        )
    holdings += [
        Holding(symbol, quantity, None, None, None, None, None, None, False, {})
        for symbol, quantity in status.positions.items()
        if symbol not in valuer.index
    ]
    curve = state.curves.points.get(name, []) if state.curves.day == today.day else []
    detail = PortfolioDetail(
        *(config.name, config.currency, config.model, config.levels, today.day),
        *({name: status}, holdings, curve, valuer.symbols),
    )
    return doubted(detail, *status.degraded_reasons)
