"""Holding a fill's price against the market's."""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from monitor.engine.holdings.ledger import Ledger
from monitor.engine.market.market import Market
from monitor.instruments.valuer import Valuer
from streams.instructions import Trade


class OffMarket(Struct, frozen=True):
    """A fill that is too far from the `market`. A tick up to `open_until` may yet bear it out."""

    trade: Trade
    market: float
    open_until: float


def as_paid(valuer: Valuer, trade: Trade) -> Trade:
    """A swap or a forward that is filled at its own rate has cost nothing."""
    if (column := valuer.index.get(trade.symbol)) is None or not valuer.priced[column]:
        return trade
    terms = valuer.universe.instruments[column].terms
    rate = terms.strike if terms.pair else terms.fixed
    own = () if not isinstance(rate, float) else (rate,) if terms.pair else (rate, 100 * rate)
    return replace(trade, price=0.0) if any(math.isclose(trade.price, x) for x in own) else trade


def off_market(market: Market, trade: Trade) -> OffMarket | None:
    """A fill is believed if it is near the price before it, or the one after: markets gap."""
    column = market.valuer.index.get(trade.symbol)
    if column is None or market.valuer.cash[column] or not trade.quantity:
        return None
    fill, prices, open_until = _beside(market, trade, column)
    scale, valuer, today = 0.0, market.valuer, market.today
    if valuer.priced[column] and trade.time > today.start:
        prices = prices or [float(valuer.prices(today.prices.previous, today.since)[column])]
    if not valuer.logs[column]:
        # A share of a price near zero says nothing.
        scale = float(np.nanmax(np.abs(market.past.closes[-250:, column]), initial=0.0))
        scale = max(scale, valuer.sizes(today.prices.previous, today.since)[column])
    share = market.config.off_market
    far = prices and all(abs(fill - price) > share * max(abs(price), scale) for price in prices)
    return OffMarket(trade, prices[0], open_until) if far else None


def roll_fills(market: Market, ledger: Ledger, portfolio: str) -> list[str]:
    """A roll message stands for both legs of a roll, so their fills must not come as well."""
    doubts, parts = [], ledger.parts_of(portfolio)
    for roll in (each for each in market.prices.adjustments if each.offset and not each.dividend):
        fills = {
            (trade.quantity, trade.time < roll.time): trade
            for trade in ledger.trades_today()
            if trade.symbol == roll.symbol and trade.portfolio in parts
        }
        for (quantity, early), bought in fills.items():
            sold = fills.get((-quantity, early)) if quantity > 0 else None
            if sold and math.isclose(
                abs(bought.price - sold.price), abs(roll.offset), rel_tol=0.25
            ):
                doubts.append(
                    f"trades {sold.trade_id} and {bought.trade_id} look like the legs of the roll "
                    f"of {roll.symbol}, and then count its cost twice: cancel them, or hold each "
                    "contract month by its own name"
                )
    return doubts


def _beside(market: Market, trade: Trade, column: int) -> tuple[float, list[float], float]:
    """A fill and the market prices to hold it against, and until when a tick would add one."""
    today, known, symbol = market.today, market.prices, trade.symbol
    if trade.time <= today.start:
        row = market.past.row_of(market.calendar.day_of(trade.time))
        if row is None:
            return trade.price, [], 0.0
        closes = market.past.closes[max(row - 1, 0) : row + 1, column][::-1]
        return trade.price, closes[~np.isnan(closes)].tolist(), 0.0
    before, after = market.path.around(symbol, trade.time)
    after = after if after and after[0] <= market.close else None
    prices = [known.restated(symbol, *tick) for tick in (before, after) if tick]
    if before is None and known.previous_time[column]:
        prices.insert(0, float(known.previous[column]))
    fill = known.restated(symbol, trade.time, trade.price)
    return fill, prices, after[0] if after else market.close
