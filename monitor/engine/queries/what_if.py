"""What a proposed trade would do to a portfolio's risk. The book is left as it is."""

from collections.abc import Iterable
from typing import Any

from msgspec import UNSET

from models.core.returns import Floats
from monitor.desk.config import BookConfig, Limit
from monitor.engine.book import Book
from monitor.engine.measure.view import View
from monitor.engine.queries.answers import Outlook, WhatIf, doubted
from monitor.engine.queries.status import limit_use, risk_figures, stress
from monitor.engine.state import BookState
from monitor.instruments.caveats import caveats
from streams.errors import Refusal
from streams.fields import as_number, as_text, quoted
from tailwatch_text.spelling import nearest

_FORM = 'send {"portfolio", "symbol", "quantity"}, or {"portfolio", "trades": {SYMBOL: quantity}}'


def what_if(book: Book, request: Any) -> WhatIf:
    """The live figures before and after. Raises Refusal for a request that can't be answered."""
    state, market, trust = book.state, book.state.market, book.state.trust
    name, trades = asked_portfolio(market.config, request), _trades(request)
    if member := request.get("member"):
        if (member := as_text(member, "member")) not in market.config.books:
            raise Refusal("unknown", f"{market.config.name} has nothing of book {quoted(member)}")
        trades = {book.setup.member_symbol(member, s): quantity for s, quantity in trades.items()}
    check_modelled(state, trades)
    view, current = View.now(state.models), state.portfolios.current(name)
    before = _outlook(book, view, name, current)
    after = _outlook(book, view, name, current + market.valuer.vector(trades))
    answer = WhatIf(market.config.name, name, market.config.model, trades, before, after)
    return doubted(answer, *trust.of_portfolio(name), *trust.of_instruments(trades))


def asked_portfolio(config: BookConfig, request: Any) -> str:
    """A book's only portfolio need not be named."""
    if not isinstance(request, dict):
        raise Refusal("malformed", _FORM)
    portfolios = config.portfolios
    only = next(iter(portfolios)) if len(portfolios) == 1 else None
    name = as_text(request.get("portfolio", only), "portfolio")
    if name not in portfolios:
        raise Refusal("unknown", f"there is no portfolio {quoted(name)}{nearest(name, portfolios)}")
    return name


def check_modelled(state: BookState, symbols: Iterable[str]) -> None:
    if unknown := state.trust.unmodelled(symbols):
        valuer = state.market.valuer
        hint = nearest(unknown[0], valuer.symbols[: valuer.modelled])
        raise Refusal("unknown", f"{quoted(unknown[0])} has no history in this book{hint}")


def _trades(request: dict[str, Any]) -> dict[str, float]:
    given = request.get("trades", [request] if "symbol" in request else None)
    if isinstance(given, dict):
        given = [{"symbol": symbol, "quantity": quantity} for symbol, quantity in given.items()]
    if not isinstance(given, list) or not all(isinstance(trade, dict) for trade in given):
        raise Refusal("malformed", _FORM)
    trades: dict[str, float] = {}
    for trade in given:
        symbol = as_text(trade.get("symbol"), "symbol")
        trades[symbol] = trades.get(symbol, 0.0) + as_number(trade.get("quantity"), "quantity")
    return trades


def _outlook(book: Book, view: View, portfolio: str, quantities: Floats) -> Outlook:
    market, config = book.state.market, book.state.market.config

    def measured(limit: Limit) -> tuple[float, Floats | None]:
        """An official limit is measured at the close, so no trade moves it today."""
        if limit.basis == "official":
            return book.limits.value((portfolio, "limit", limit.name)), None
        return view.measure(limit, quantities)

    risks = view.risks(config.model, quantities, config.levels, detail=True)
    limits = (
        limit
        for limit in config.portfolios[portfolio].limits
        if limit.measure not in ("loss", "drawdown")
    )
    return Outlook(
        view.gross(quantities),
        risk_figures(market, risks, quantities),
        [limit_use(book.state, portfolio, limit, *measured(limit)) for limit in limits],
        stress(market, view, quantities),
        caveats(market.valuer, quantities),
        view.sensitivities.summary(quantities) if market.valuer.has_models else UNSET,
    )
