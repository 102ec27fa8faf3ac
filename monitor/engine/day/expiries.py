"""Taking what has expired out of the portfolios. The day's P&L has counted its last value."""

import math

import numpy as np

from monitor.engine.events import Outbox, SettlementData
from monitor.engine.holdings.holdings import add_quantity
from monitor.engine.holdings.portfolios import Portfolios
from monitor.engine.market.market import Market
from monitor.instruments.forwards import chain_of
from monitor.instruments.options import Strikes


def settle_expiries(portfolios: Portfolios, out: Outbox) -> None:
    """Call it at a close that had prices."""
    market, valuer, today = portfolios.market, portfolios.market.valuer, portfolios.market.today
    due = np.flatnonzero((valuer.ends > today.since) & (valuer.ends <= market.close)).tolist()
    prices = valuer.trade_prices(*today.moves) if due else today.prices.price
    for column in due:
        symbol, delivery, price = valuer.symbols[column], _delivery(market, column), prices[column]
        for name, holdings in portfolios.ledger.portfolios.items():
            if not (quantity := holdings.current.pop(symbol, 0.0)):
                continue
            delivered = {other: quantity * units for other, units in delivery.items()}
            for other, units in delivered.items():
                add_quantity(holdings.current, other, units)
            if name in market.config.portfolios:
                last = None if math.isnan(price) else float(price)
                data = SettlementData(name, symbol, today.day, quantity, last, delivered)
                out.emit("position.settled", market.close, (name, symbol, today.day), data)


def _delivery(market: Market, column: int) -> dict[str, float]:
    """What one unit becomes: an option's underlying if it is in the money, or a forward's pair."""
    valuer, prices = market.valuer, market.prices
    item = valuer.universe.instruments[column]
    if item.terms.settle != "physical" or not valuer.priced[column]:
        return {}
    if item.terms.pair:
        # An amount of the first currency is worth so much of each on the way to the second.
        units, delivery = item.multiplier, {}
        for symbol, power in reversed(chain_of(item, valuer.universe).items()):
            at = valuer.index[symbol]
            later = units * prices.price[at] ** power
            delivery[symbol] = float(units if power > 0 else -later) / valuer.multiplier[at]
            units = later
        return delivery
    symbol, sign = str(item.terms.underlying), 1 if item.terms.right == "call" else -1
    at, end = valuer.index[symbol], valuer.ends[column]
    last = market.path.around(symbol, end)[0] if prices.time[at] > end else None
    price = prices.restated(symbol, *last) if last else prices.price[at]
    if sign * (price - Strikes([item.terms]).at(prices.previous[at : at + 1])[0]) <= 0:
        return {}
    return {symbol: sign * item.multiplier / float(valuer.multiplier[at])}
