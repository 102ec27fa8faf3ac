"""Changing a closed day: a corrected close, or a split or roll that was announced late."""

from datetime import date

import numpy as np
from msgspec.structs import replace

from monitor.desk.table import nearest
from monitor.engine import archive, codec
from monitor.engine.figures import ClosedDay, Result
from monitor.engine.lineup import Lineup, refit_inline, start_fits
from monitor.engine.record import Line
from monitor.engine.results import announce_result, day_results
from monitor.engine.state import CORRECTION_REACH, State
from streams.errors import Refusal
from streams.instructions import Adjustment, Correction


def correct(state: State, correction: Correction) -> bool:
    """Apply a correction, and say whether a closed day changed. Raises Refusal."""
    today, symbol, day = state.today, correction.symbol, correction.day
    column = state.valuer.index.get(symbol)
    if column is None or state.valuer.cash[column]:
        hint = nearest(symbol, state.valuer.symbols) if column is None else ""
        raise Refusal("unknown", f"the book has no prices for {symbol!r}{hint}")
    if state.valuer.logs[column] and correction.price <= 0:
        raise Refusal("price", f"{symbol} moves by log returns, so its price must be above 0")
    if day > today.day:
        raise Refusal("future", f"{day} has not begun: the open day is {today.day}")
    row = None if day == today.day else _row(state, day)
    if correction.time < today.corrected.get((day, symbol), 0.0):
        return False
    today.corrected[day, symbol] = correction.time
    if row is None:
        was = today.market.settled.get(symbol, (0.0, np.nan))[1]
        today.market.settled[symbol] = correction.time, correction.price
    else:
        was = float(state.past.closes[row, column])
    if was == correction.price:
        return False
    data = {"symbol": symbol, "day": day, "price": correction.price, "was": was}
    data |= {"reason": correction.reason, "by": correction.by}
    about = symbol, day, correction.time, correction.price, was
    state.out.emit("data.corrected", correction.time, about, data)
    if row is None:
        return False
    state.past = state.past.corrected(row, column, correction.price)
    if row == len(state.past) - 1 and not today.silent_days:
        today.doubts.pop(symbol, None)
    _restate(state, row, column, correction.time, None)
    return True


def check_adjustment(state: State, adjustment: Adjustment) -> None:
    """Raise Refusal for a split or roll that can't be applied."""
    symbol, market = adjustment.symbol, state.today.market
    column = state.valuer.index.get(symbol)
    if column is None:
        if not any(symbol in holdings.current for holdings in state.ledger.portfolios.values()):
            hint = nearest(symbol, state.valuer.symbols)
            raise Refusal("unknown", f"the book has no instrument {symbol!r}{hint}")
    elif state.valuer.cash[column]:
        raise Refusal("conflict", f"{symbol} is cash, which has no splits or rolls")
    elif state.valuer.logs[column] and adjustment.restate(market.previous[column]) <= 0:
        raise Refusal("price", f"the offset would take {symbol} to zero or below")
    elif market.previous_time[column] >= adjustment.time:
        _first_row_from(state, adjustment)


def adjust(state: State, adjustment: Adjustment) -> bool:
    """Apply a new split or roll to the prices, and say whether a closed day changed."""
    market, column = state.today.market, state.valuer.index.get(adjustment.symbol)
    if column is None:
        return False
    if market.previous_time[column] < adjustment.time:
        market.adjust(adjustment, column)
        return False
    row = _first_row_from(state, adjustment)
    state.past = state.past.adjusted(date.fromordinal(state.past.days[row]), adjustment)
    _restate(state, row, column, state.today.now, adjustment)
    return True


def _row(state: State, day: date) -> int:
    row = state.past.row_of(day)
    if row is None and day.toordinal() >= state.past.days[-CORRECTION_REACH:][0]:
        raise Refusal("unknown", f"the book had no prices on {day}, so it has no close to correct")
    if row is None or row < len(state.past) - CORRECTION_REACH:
        raise Refusal("late", f"{day} is more than {CORRECTION_REACH} closes back")
    return row


def _first_row_from(state: State, adjustment: Adjustment) -> int:
    day = state.calendar.day_of(adjustment.time).toordinal()
    row = min(int(np.searchsorted(state.past.days, day)), len(state.past) - 1)
    return _row(state, date.fromordinal(state.past.days[row]))


def _restate(state: State, row: int, column: int, time: float, split: Adjustment | None) -> None:
    """Bring everything from `row` on into line with the changed past."""
    state.ledger.settle()
    state.positions.update(state.ledger.portfolios, state.ledger.portfolios)
    before = state.past.before(state.valuer)
    _restate_previous_close(state, column, float(before[-1, column]))
    _refilter(state, int(state.past.sessions[row]))
    for later in range(row, len(state.past)):
        day = date.fromordinal(state.past.days[later])
        if day in state.closed:
            closed = codec.decompress(state.closed[day], ClosedDay, f"the record of {day}")
            if split is not None:
                _split_holdings(state, closed, split)
            state.closed[day] = codec.compress(_rescore(state, closed, later, before[later], time))


def _restate_previous_close(state: State, column: int, price: float) -> None:
    today, market, past = state.today, state.today.market, state.past
    for adjustment in market.adjustments:
        if adjustment.symbol == state.valuer.symbols[column]:
            price = adjustment.restate(price)
    gap = state.lineup.session - int(past.priced_in[-1, column])
    priced_at = market.previous_time[column]
    if gap < today.gaps[column]:
        last = np.flatnonzero(~np.isnan(past.closes[:, column]))[-1]
        priced_at = state.calendar.close_of(date.fromordinal(past.days[last]))
    if not market.ticked[column]:
        market.price[column], market.time[column] = price, priced_at
    market.previous[column], market.previous_time[column] = price, priced_at
    today.gaps[column] = gap


def _refilter(state: State, session: int) -> None:
    """Run the models again, refits and all, from the last state saved before `session`."""
    earlier = [anchor for anchor in state.anchors if anchor.session < session]
    lineup = earlier[-1] if earlier else _fitted_afresh(state, state.anchors[0])
    anchors = {anchor.session: anchor for anchor in state.anchors}
    while True:
        if lineup.session in anchors:
            anchors[lineup.session] = lineup
        if lineup.session == state.lineup.session:
            break
        refitted = {}
        if lineup.due:
            refitted = start_fits(lineup.models, *state.window(lineup.session), refit_inline)()
        lineup = lineup.stepped(state.returns_of(lineup.session + 1), state.config.refit, refitted)
    state.lineup, state.anchors = lineup, [anchor.shelved() for anchor in anchors.values()]
    state.start_refits()


def _fitted_afresh(state: State, anchor: Lineup) -> Lineup:
    fits = start_fits(anchor.models, *state.window(anchor.session), refit_inline)()
    models = {
        spec: new if new.state else replace(anchor.models[spec], failure=new.failure)
        for spec, new in fits.items()
    }
    return replace(anchor, models=models)


def _split_holdings(state: State, closed: ClosedDay, split: Adjustment) -> None:
    for name, holdings in closed.portfolios.items():
        opening = state.ledger.opening.portfolios.get(name)
        if opening is not None and split.symbol in holdings.held:
            gain = state.ledger.split_gain(name, opening.held.get(split.symbol, 0.0), split)
            gain = gain or holdings.held[split.symbol] * (split.ratio - 1)
            for quantities in (holdings.held, holdings.current):
                quantities[split.symbol] = quantities.get(split.symbol, 0.0) + gain


def _rescore(
    state: State, closed: ClosedDay, row: int, before: np.ndarray, time: float
) -> ClosedDay:
    """Issue again the day's results that have changed. Their forecasts stay as published."""
    past = state.past
    priced = ~np.isnan(past.closes[row])
    prices = before, np.where(priced, past.closes[row], before)
    spans = np.where(priced, past.sessions[row] - past.priced_in[row], 0)
    results = {result.forecast.key: result for result in closed.results}
    changed: list[Result] = []
    for new in day_results(state, closed.portfolios, closed.forecasts, prices, spans, {}):
        old = results.get(new.forecast.key)
        if old is None or _differs(old, new):
            new = replace(new, revision=old.revision + 1, doubts=old.doubts) if old else new
            results[new.forecast.key] = new
            changed.append(new)
    for result in changed:
        figure = result.forecast
        if figure.key in state.official and result.scored and figure.var is not None:
            line = Line(closed.day, result.pnl, figure.var, figure.es, result.gross, None)
            state.record.add(figure.key, line)
        announce_result(state, result, closed.day, time)
    if not changed:
        return closed
    closed = replace(closed, results=list(results.values()), revision=closed.revision + 1)
    archive.file_results(state, closed)
    return closed


def _differs(old: Result, new: Result) -> bool:
    rounding = 1e-13 * new.gross
    amounts = abs(old.pnl - new.pnl), abs(old.actual_pnl - new.actual_pnl)
    return max(amounts) > rounding or (old.scored, old.days) != (new.scored, new.days)
