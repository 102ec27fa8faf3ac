"""What a close leaves for the evening report and the console, beside its results."""

import math
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from monitor.engine.archive import LimitAtClose, PortfolioSheet, Sheet, file_sheet
from monitor.engine.holdings.ledger import Ledger
from monitor.engine.measure.incidents import Watch
from monitor.engine.measure.limits import Limits
from monitor.engine.measure.view import View
from monitor.engine.state import BookState
from streams.instructions import Trade


def keep_sheet(state: BookState, limits: Limits) -> None:
    """Call it once the closing prices are fixed and judged."""
    if state.out.archiving:
        view = View(state.models, state.market.prices.price)
        traded = _traded(state.portfolios.ledger, state.market.config.portfolios)
        sheets = {name: _sheet(state, limits, view, name, each) for name, each in traded.items()}
        valuer = state.market.valuer
        moves = zip(valuer.symbols, state.market.prices.returns(valuer).tolist(), strict=False)
        returns = {symbol: move for symbol, move in moves if math.isfinite(move)}
        file_sheet(Sheet(state.market.today.day, sheets, returns), state.out)


def _sheet(
    state: BookState, limits: Limits, view: View, name: str, trades: list[Trade]
) -> PortfolioSheet:
    market, portfolios, moves = state.market, state.portfolios, state.market.today.moves
    exposures = view.instant(portfolios.current(name))

    def by_symbol(*, actual: bool) -> dict[str, float]:
        pnl = portfolios.positions.pnl_parts(name, *moves, actual=actual)
        return {market.valuer.symbols[column]: float(pnl[column]) for column in np.flatnonzero(pnl)}

    lines = []
    for limit in market.config.portfolios[name].limits:
        watch = Watch(name, "limit", limit)
        amounts = limits.value(watch.key), *state.alarms.incidents.thresholds(watch)
        lines.append(LimitAtClose(limit, *(x if math.isfinite(x) else None for x in amounts)))
    at_risk = len(market.valuer.at_risk(portfolios.current(name)))
    worst = view.past_days.worst(exposures, 3) if at_risk else []
    return PortfolioSheet(
        hypothetical=by_symbol(actual=False),
        actual=by_symbol(actual=True),
        trades=trades,
        limits=lines,
        scenarios=view.named_losses(exposures),
        worst_days=[(day, loss) for day, loss, _ in worst],
    )


def _traded(ledger: Ledger, names: Iterable[str]) -> dict[str, list[Trade]]:
    """Each portfolio's trades. An amendment of an earlier day's trade counts as what it changes."""
    found: dict[str, list[Trade]] = {name: [] for name in names}
    wholes: dict[str, list[str]] = {}
    for name in found:
        for part in ledger.parts_of(name):
            wholes.setdefault(part, []).append(name)
    for trade in ledger.trades_today():
        changes: dict[tuple[str, str], float] = {}
        for version, sign in ((trade, 1), (ledger.closed.get(trade.trade_id), -1)):
            if version is not None:
                for name in wholes.get(version.portfolio, ()):
                    key = name, version.symbol
                    changes[key] = changes.get(key, 0.0) + sign * version.quantity
        for (name, symbol), quantity in changes.items():
            if quantity:
                found[name].append(replace(trade, symbol=symbol, quantity=quantity))
    return found
