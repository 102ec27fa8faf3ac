"""What a proposed trade would do to a portfolio's risk. The book is left as it is."""

from typing import Any

from models.returns import Floats
from monitor.desk.table import nearest
from monitor.engine.book import Book
from monitor.engine.doubts import unmodelled
from monitor.engine.state import State
from monitor.engine.status import Plain, described_limit, described_risks, described_stress
from monitor.engine.view import View
from streams.errors import Refusal
from streams.fields import as_number, as_text, quoted

_FORM = 'send {"portfolio", "symbol", "quantity"}, or {"portfolio", "trades": {SYMBOL: quantity}}'


def what_if(book: Book, request: Any) -> Plain:
    """The live figures before and after. Raises Refusal for a request that can't be answered."""
    state = book.state
    if not isinstance(request, dict):
        raise Refusal("malformed", _FORM)
    portfolios = state.config.portfolios
    only = next(iter(portfolios)) if len(portfolios) == 1 else None
    name = as_text(request.get("portfolio", only), "portfolio")
    if name not in portfolios:
        raise Refusal("unknown", f"there is no portfolio {quoted(name)}{nearest(name, portfolios)}")
    trades = _trades(request)
    if unknown := unmodelled(state, trades):
        hint = nearest(unknown[0], state.valuer.symbols[: state.valuer.modelled])
        raise Refusal("unknown", f"{quoted(unknown[0])} has no history in this book{hint}")
    view, current = View.now(state), state.positions.current[state.positions.row[name]]
    return {
        "book": state.config.name,
        "portfolio": name,
        "model": state.config.model,
        "trades": trades,
        "before": _figures(state, view, name, current),
        "after": _figures(state, view, name, current + state.valuer.vector(trades)),
    }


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


def _figures(state: State, view: View, portfolio: str, quantities: Floats) -> Plain:
    config = state.config
    risks = view.risks(config.model, quantities, config.levels, detail=True)
    return {
        "gross": view.gross(quantities),
        "risk": described_risks(state, risks, quantities),
        "limits": [
            described_limit(state, portfolio, limit, view.measure(limit, quantities)[0])
            for limit in config.portfolios[portfolio].limits
            if limit.measure != "loss"
        ],
        "stress": described_stress(view, quantities),
    }
