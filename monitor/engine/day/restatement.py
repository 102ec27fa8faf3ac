"""Changing a closed day: a corrected close, or a split or roll that was announced late."""

from datetime import date
from typing import Any

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from models.core.returns import Floats
from monitor.desk.members import TOTAL
from monitor.engine.archive import file_bars
from monitor.engine.day.bars import corrected_bar, drop_spanning, replace_bar
from monitor.engine.day.results import day_results, publish
from monitor.engine.events import CorrectionData, Outbox
from monitor.engine.holdings.ledger import Ledger
from monitor.engine.holdings.portfolios import Portfolios
from monitor.engine.holdings.total import summed
from monitor.engine.market.market import CORRECTION_REACH, Market
from monitor.engine.measure.figures import ClosedDay, Marks, Published, Result
from monitor.engine.measure.track_record import Line
from monitor.engine.state import BookState
from monitor.instruments.universe import Universe
from monitor.instruments.upkeep import options_on, with_split
from streams.errors import Refusal
from streams.instructions import Adjustment, Correction
from streams.jumps import SMALLEST_PRICE
from tailwatch_text.spelling import nearest


def correct(state: BookState, correction: Correction) -> bool:
    """Apply a correction, and say whether a closed day changed. Raises Refusal."""
    market = state.market
    today, symbol, day = market.today, correction.symbol, correction.day
    column = market.valuer.index.get(symbol)
    if column is None or not market.valuer.takes_quotes[column]:
        hint = nearest(symbol, market.valuer.symbols) if column is None else ""
        raise Refusal("unknown", f"the book has no prices for {symbol!r}{hint}")
    if market.valuer.logs[column] and correction.price < SMALLEST_PRICE:
        raise Refusal("price", f"{symbol} moves by log returns, so its price must be above 0")
    if day > today.day:
        raise Refusal("future", f"{day} has not begun: the open day is {today.day}")
    row = None if day == today.day else _row(market, day)
    if correction.bar and row is None and market.config.keeps_bars:
        raise Refusal("conflict", f"{day} is still open, so it has no bar yet: send only the price")
    if correction.time < today.corrected.get((day, symbol), 0.0):
        return False
    today.corrected[day, symbol] = correction.time
    if row is None:
        was = today.prices.settled.get(symbol, (0.0, np.nan))[1]
        today.prices.settled[symbol] = correction.time, correction.price
    else:
        was = float(market.past.closes[row, column])
    bar = None if row is None else corrected_bar(market, correction, was)
    if was == correction.price and bar is None:
        return False
    data = CorrectionData(symbol, day, correction.price, was, correction.reason, correction.by)
    data.bar = correction.bar if correction.bar and bar is not None else UNSET
    about = symbol, day, correction.time, correction.price, was, *sorted(correction.bar.items())
    state.out.emit("data.corrected", correction.time, about, data)
    if row is None:
        return False
    market.past = market.past.corrected(row, column, correction.price)
    if bar is not None:
        replace_bar(market, row, symbol, bar)
    if row == len(market.past) - 1 and not today.silent_days:
        today.doubts.pop(symbol, None)
    _restate(state, row, [column], correction.time, [])
    return True


def check_adjustment(portfolios: Portfolios, adjustment: Adjustment) -> None:
    """Raise Refusal for a split or roll that can't be applied."""
    symbol, market = adjustment.symbol, portfolios.market
    column = market.valuer.index.get(symbol)
    if column is None:
        if not any(
            symbol in holdings.current for holdings in portfolios.ledger.portfolios.values()
        ):
            hint = nearest(symbol, market.valuer.symbols)
            raise Refusal("unknown", f"the book has no instrument {symbol!r}{hint}")
    elif market.valuer.cash[column]:
        raise Refusal("conflict", f"{symbol} is cash, which has no splits or rolls")
    elif (
        market.valuer.logs[column]
        and adjustment.restate(market.prices.previous[column]) < SMALLEST_PRICE
    ):
        raise Refusal("price", f"the offset would take {symbol} to zero or below")
    elif market.prices.previous_time[column] >= adjustment.time:
        _first_row_from(market, adjustment)


def adjust(state: BookState, adjustments: list[Adjustment]) -> bool:
    """Apply a new split or roll, and those that follow from it. Say if a closed day changed."""
    market, notes, first = state.market, state.portfolios.notes, adjustments[0]
    if first.symbol not in market.valuer.index:
        return False
    if (universe := _after_split(market.settings.universe, first)) is not market.settings.universe:
        market.configure(replace(market.settings, universe=universe))
    columns = [market.valuer.index[each.symbol] for each in adjustments]
    if market.prices.previous_time[columns[0]] < first.time:
        for adjustment, column in zip(adjustments, columns, strict=True):
            market.prices.adjust(adjustment, column)
            for quantities in notes.carried.values():
                if adjustment.symbol in quantities:
                    quantities[adjustment.symbol] *= adjustment.ratio
        return False
    row = _first_row_from(market, first)
    for adjustment in adjustments:
        market.past = market.past.adjusted(date.fromordinal(market.past.days[row]), adjustment)
    drop_spanning(market, row, first)
    _restate(state, row, columns, market.today.now, adjustments)
    if (last := date.fromordinal(market.past.days[-1])) in state.published.closed:
        holdings = state.published.closed_day(last).portfolios
        notes.carried = {name: each.held for name, each in holdings.items()}
    return True


def doubt_closed_days(
    published: Published, portfolio: str, after: date, doubt: str, time: float, out: Outbox
) -> None:
    """Issue a portfolio's results for the days `after` one again, degraded."""
    for day in sorted(day for day in published.closed if day > after):
        closed = published.closed_day(day)
        results = [
            replace(result, doubts=(*result.doubts, doubt), revision=result.revision + 1)
            if result.forecast.portfolio == portfolio and doubt not in result.doubts
            else result
            for result in closed.results
        ]
        changed = [new for old, new in zip(closed.results, results, strict=True) if new is not old]
        if changed:
            closed = replace(closed, results=results, revision=closed.revision + 1)
            publish(published, closed, changed, time, out)


def _row(market: Market, day: date) -> int:
    row = market.past.row_of(day)
    if row is None and day.toordinal() >= market.past.days[-CORRECTION_REACH:][0]:
        raise Refusal("unknown", f"the book had no prices on {day}, so it has no close to correct")
    if row is None or row < len(market.past) - CORRECTION_REACH:
        raise Refusal("late", f"{day} is more than {CORRECTION_REACH} closes back")
    return row


def _first_row_from(market: Market, adjustment: Adjustment) -> int:
    day = market.calendar.day_of(adjustment.time).toordinal()
    row = min(int(np.searchsorted(market.past.days, day)), len(market.past) - 1)
    return _row(market, date.fromordinal(market.past.days[row]))


def _after_split(universe: Universe, action: Adjustment) -> Universe:
    splits = action.ratio != 1 and options_on(universe, action.symbol)
    return with_split(universe, action.symbol, action.ratio) if splits else universe


def _restate(
    state: BookState, row: int, columns: list[int], time: float, splits: list[Adjustment]
) -> None:
    """Bring everything from `row` on into line with the changed past."""
    market, published, ledger = state.market, state.published, state.portfolios.ledger
    ledger.order()
    market.follow_fixings()
    before, session = market.past.before(market.valuer), state.models.lineup.session
    for column in columns:
        _restate_previous_close(market, column, float(before[-1, column]), session)
    # The number rises with each change, and the forecasts are issued again after it.
    file_bars(market, row, market.past.days[-1] * 10_000 + published.issue, state.out)
    state.models.refilter(int(market.past.sessions[row]))
    carried: dict[str, float] = {}
    for later in range(row, len(market.past)):
        if (day := date.fromordinal(market.past.days[later])) in published.closed:
            was, closed = published.closed_day(day), published.closed_day(day)
            assert was.marks is not None
            marks = _remarked(was.marks, past_marks(market, later, before[later]), columns, carried)
            for split in splits:
                _split_holdings(ledger, closed, split)
                marks = replace(marks, universe=_after_split(marks.universe, split))
            _rescore(published, was, replace(closed, marks=marks), time, state.out)
            valuer, after = marks.valued()
            moved = np.flatnonzero(valuer.priced & (marks.spans == 0) & ~np.isnan(after))
            carried = {valuer.symbols[column]: float(after[column]) for column in moved}
    for symbol in carried.keys() & market.valuer.index.keys():
        market.prices.previous[market.valuer.index[symbol]] = market.prices.restated(
            symbol, 0.0, carried[symbol]
        )


def _restate_previous_close(market: Market, column: int, price: float, session: int) -> None:
    today, prices, past = market.today, market.prices, market.past
    for adjustment in prices.adjustments:
        if adjustment.symbol == market.valuer.symbols[column]:
            price = adjustment.restate(price)
    gap = session - int(past.priced_in[-1, column])
    priced_at = prices.previous_time[column]
    if gap < today.gaps[column]:
        last = np.flatnonzero(~np.isnan(past.closes[:, column]))[-1]
        priced_at = market.calendar.close_of(date.fromordinal(past.days[last]))
    if not prices.ticked[column]:
        prices.price[column], prices.time[column] = price, priced_at
    prices.previous[column], prices.previous_time[column] = price, priced_at
    today.gaps[column] = gap


def _split_holdings(ledger: Ledger, closed: ClosedDay, split: Adjustment) -> None:
    for name, holdings in closed.portfolios.items():
        opening = ledger.opening.portfolios.get(name)
        if opening is not None and split.symbol in holdings.held:
            gain = ledger.split_gain(name, opening.held.get(split.symbol, 0.0), split)
            gain = gain or holdings.held[split.symbol] * (split.ratio - 1)
            for quantities in (holdings.held, holdings.current):
                quantities[split.symbol] = quantities.get(split.symbol, 0.0) + gain
    if parts := [closed.portfolios[n] for n in ledger.opening.gathered if n in closed.portfolios]:
        total = summed(parts)
        closed.portfolios[TOTAL].held, closed.portfolios[TOTAL].current = total.held, total.current


def past_marks(market: Market, row: int, before: Floats) -> Marks:
    """A closed day's prices as the book has them now, for its instruments of now."""
    past = market.past
    priced = ~np.isnan(past.closes[row])
    spans = np.where(priced, past.spans[row], 0)
    return Marks(
        market.settings.universe, before, np.where(priced, past.closes[row], before), spans
    )


def _remarked(marks: Marks, now: Marks, columns: list[int], carried: dict[str, float]) -> Marks:
    """The day's own marks, with some prices from `now`, and those that models `carried` to it."""
    index = {symbol: column for column, symbol in enumerate(marks.universe.symbols)}
    arrays: list[Any] = [array.copy() for array in (marks.before, marks.after, marks.spans)]
    for column in columns:
        if (at := index.get(now.universe.symbols[column])) is not None:
            for array, new in zip(arrays, (now.before, now.after, now.spans), strict=True):
                array[at] = new[column]
    for symbol in carried.keys() & index.keys():
        arrays[0][index[symbol]] = carried[symbol]
    return replace(marks, before=arrays[0], after=arrays[1], spans=arrays[2])


def _rescore(
    published: Published, was: ClosedDay, closed: ClosedDay, time: float, out: Outbox
) -> None:
    """Issue again the day's results that have changed. Their forecasts stay as published."""
    assert was.marks is not None and closed.marks is not None
    results, changed = {result.forecast.key: result for result in was.results}, list[Result]()
    bases = {r.forecast.key: r for r in day_results(was.portfolios, was.forecasts, was.marks)}
    for new in day_results(closed.portfolios, closed.forecasts, closed.marks):
        key = new.forecast.key
        old, base = results.get(key), bases.get(key)
        if old and base:
            # These differ only for a day whose terms were edited away before they were kept.
            pnl, actual = old.pnl - base.pnl, old.actual_pnl - base.actual_pnl
            new = replace(new, pnl=new.pnl + pnl, actual_pnl=new.actual_pnl + actual)
        if old is None or _differs(old, new):
            new = replace(new, revision=old.revision + 1, doubts=old.doubts) if old else new
            results[key] = new
            changed.append(new)
    for result in changed:
        figure = result.forecast
        followed = figure.key in published.forecasts or figure.key in published.record.tables
        if followed and result.scored and figure.var is not None:
            line = Line(closed.day, result.pnl, figure.var, figure.es, result.gross, None)
            published.record.add(figure.key, line)
    if changed:
        closed = replace(closed, results=list(results.values()), revision=closed.revision + 1)
        publish(published, closed, changed, time, out)
    else:
        published.keep(closed)


def _differs(old: Result, new: Result) -> bool:
    rounding = 1e-13 * new.gross
    amounts = abs(old.pnl - new.pnl), abs(old.actual_pnl - new.actual_pnl)
    return max(amounts) > rounding or (old.scored, old.days) != (new.scored, new.days)
