"""The smallest trade in one instrument that takes a portfolio back under a limit.

Nothing is assumed of how a measure answers to a trade: each size is measured in full.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from models.core.returns import Floats
from monitor.engine.book import Book
from monitor.engine.measure.incidents import Watch
from monitor.engine.measure.view import View
from monitor.engine.queries.answers import Remedies, Remedy, doubted
from monitor.engine.queries.what_if import asked_portfolio, check_modelled
from streams.errors import Refusal
from streams.fields import as_text, quoted
from tailwatch_text.spelling import nearest

MAX_CANDIDATES = 8
_STEPS, _HALVINGS = 16, 16


def smallest_trade(book: Book, request: Any) -> Remedies:
    """In the instrument that is named, or else in each of the limit's largest parts."""
    state, market = book.state, book.state.market
    name = asked_portfolio(market.config, request)
    limits = {limit.name: limit for limit in market.config.portfolios[name].limits}
    if (wanted := as_text(request.get("limit"), "limit")) not in limits:
        raise Refusal("unknown", f"{name} has no limit {quoted(wanted)}{nearest(wanted, limits)}")
    limit = limits[wanted]
    if limit.measure in ("loss", "drawdown"):
        raise Refusal("conflict", f"no trade takes back a {limit.measure} that has happened")
    view, current = View.now(state.models), state.portfolios.current(name)
    value, parts = view.measure(limit, current, detail=True)
    if parts is None or math.isnan(value):
        raise Refusal("conflict", f"the limit {limit.name} can't be measured")
    warn, top = state.alarms.incidents.thresholds(Watch(name, "limit", limit))
    target = limit.clear * (top if top < value or warn == math.inf else warn)
    if "symbol" in request:
        check_modelled(state, [symbol := as_text(request["symbol"], "symbol")])
        columns = [market.valuer.index[symbol]]
    else:
        largest = np.argsort(-np.abs(parts), kind="stable")[:MAX_CANDIDATES]
        columns = [column for column in largest.tolist() if parts[column]]
    unit, remedies = market.valuer.gross(view.prices, market.today.now), []
    for column in columns if value > target else ():

        def after(quantity: float, column: int = column) -> float:
            return view.measure(limit, _with(current, column, quantity))[0]

        # As far as undoing the holding, or else as trading twice the whole portfolio.
        reaches = abs(current[column]), 2 * view.gross(current) / (unit[column] or math.inf)
        if (quantity := _least(after, target, reaches)) is not None:
            sizes = quantity, abs(quantity) * float(unit[column]), after(quantity)
            remedies.append(Remedy(market.valuer.symbols[column], *sizes))
    remedies.sort(key=lambda remedy: remedy.size)
    answer = Remedies(market.config.name, name, limit.name, value, target, remedies)
    return doubted(answer, *state.trust.of_portfolio(name))


def _with(quantities: Floats, column: int, more: float) -> Floats:
    changed = quantities.copy()
    changed[column] += more
    return changed


def _least(
    measure: Callable[[float], float], target: float, reaches: tuple[float, ...]
) -> float | None:
    """The quantity nearest 0 that gets under the target; whole, unless that is too coarse."""
    low = 0.0
    for high in sorted(
        {float(reach) * step / _STEPS for reach in reaches for step in range(1, _STEPS + 1)} - {0.0}
    ):
        if sides := [side for side in (-1, 1) if measure(side * high) < target]:
            return min(
                (_narrowed(measure, target, side * low, side * high) for side in sides), key=abs
            )
        low = high
    return None


def _narrowed(measure: Callable[[float], float], target: float, over: float, under: float) -> float:
    for _ in range(_HALVINGS):
        middle = (over + under) / 2
        over, under = (over, middle) if measure(middle) < target else (middle, under)
    whole = math.copysign(math.ceil(abs(under)), under)
    return whole if abs(under) >= 1 and measure(whole) < target else under
