"""What a portfolio holds and has made, in plain arithmetic. It imports nothing of the product.

Ticks are (time, price) by symbol. Messages are dicts as a desk sends them, with Unix times, in the
order of sending; a correction names its day by `close`, the time of that day's close.
"""

import math
from collections import Counter


def price_at(ticks, time):
    """The newest tick's by `time`. Of two with one stamp, the one that was sent later."""
    return max((at, order, price) for order, (at, price) in enumerate(ticks) if at <= time)[2]


def figures(portfolio, first, messages, ticks, prices, last_close, next_close, multipliers):
    """Positions, and hypothetical and actual P&L at `prices`, for the day between two closes."""
    previous = {symbol: price_at(path, last_close) for symbol, path in ticks.items()}
    positions, held, paid, unpriced, booked = dict(first), dict(first), 0.0, Counter(), set()
    for message in sorted(messages, key=lambda message: message["time"]):
        time, changes = message["time"], {}
        if time > next_close:
            break
        if message.get("close") == last_close:
            previous[message["symbol"]] = message["price"]
        elif message.get("portfolio") != portfolio:
            continue
        elif "positions" in message:
            for symbol in {*positions, *message["positions"]}:
                size = message["positions"].get(symbol, 0) - positions.get(symbol, 0)
                market = price_at(ticks[symbol], math.ceil(time))
                untouched = all(not last_close < at <= math.ceil(time) for at, _ in ticks[symbol])
                changes[symbol] = size, None if untouched else market
        elif message["trade_id"] not in booked:
            booked.add(message["trade_id"])
            changes[message["symbol"]] = message["quantity"], message["price"]
        for symbol, (size, price) in changes.items():
            positions[symbol] = positions.get(symbol, 0) + size
            if time <= last_close:
                held[symbol] = positions[symbol]
            elif price is None:
                unpriced[symbol] += size
            else:
                paid += size * multipliers[symbol] * price

    def worth(sizes, at):
        return sum(sizes.get(symbol, 0) * multipliers[symbol] * at[symbol] for symbol in at)

    hypothetical = worth(held, prices) - worth(held, previous)
    actual = worth(positions, prices) - worth(held, previous) - worth(unpriced, previous) - paid
    return {symbol: size for symbol, size in positions.items() if size}, hypothetical, actual


def summed(parts):
    """The figures of several portfolios as one."""
    positions, hypothetical, actual = Counter(), 0.0, 0.0
    for held, *pnl in parts:
        positions.update(held)
        hypothetical, actual = hypothetical + pnl[0], actual + pnl[1]
    return {symbol: size for symbol, size in positions.items() if size}, hypothetical, actual


def agrees(shown, expected):
    """Whether a portfolio's status has these figures."""
    positions, hypothetical, actual = expected
    amounts = (shown["pnl"]["hypothetical"], hypothetical), (shown["pnl"]["actual"], actual)
    return shown["positions"] == positions and all(abs(a - b) < 1e-5 for a, b in amounts)
