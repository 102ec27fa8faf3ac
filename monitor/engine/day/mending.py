"""Taking a mended history file's closes in place of the faulty ones that a book has kept."""

from datetime import date

import numpy as np
from msgspec.structs import replace

from models.core.returns import Floats
from monitor.desk.history import BookSetup
from monitor.engine.market.market import Market
from monitor.engine.market.past import Past
from monitor.files.history.prices import PriceTable
from monitor.files.history.screening.review import screen

_EPOCH = date(1970, 1, 1).toordinal()


def mended_symbols(market: Market, setup: BookSetup) -> list[str]:
    """The instruments whose kept closes have a finding on the file's days that the file hasn't.

    A book's own closes otherwise stand, with their corrections, whatever the file says.
    """
    past, valuer = market.past, market.valuer
    filed = {
        symbol: _as_filed(past, setup, column)
        for column, symbol in enumerate(setup.universe.symbols[: setup.universe.modelled])
        if valuer.index.get(symbol, valuer.modelled) < valuer.modelled
    }
    covered = past.days <= setup.days[-1].toordinal()
    differing = {
        symbol
        for symbol, (_, closes) in filed.items()
        if not np.allclose(
            closes[covered], past.closes[covered, valuer.index[symbol]], 1e-9, 0, equal_nan=True
        )
    }
    if not differing:
        return []
    days, factors = (past.days - _EPOCH).astype("datetime64[D]"), slice(valuer.modelled)
    kept = PriceTable(days, valuer.symbols[factors], past.closes[:, factors])
    differences = [symbol for symbol in kept.symbols if not valuer.logs[valuer.index[symbol]]]
    known = {f"{a.symbol}:{date.fromordinal(day)}" for day, a in past.adjustments} | setup.unmended
    span = np.array([setup.days[0], setup.days[-1]], dtype="datetime64[D]")
    faulty = {f.symbol for f in screen(kept, differences) if f.name not in known and f.within(span)}
    return sorted(faulty & differing)


def mend(market: Market, setup: BookSetup, symbols: list[str], session: int) -> None:
    """Up to the file's last day its closes hold, and already allow for the actions until then."""
    past, today, last = market.past, market.today, setup.days[-1].toordinal()
    closes, base = past.closes.copy(), past.base.copy()
    for symbol in symbols:
        column = market.valuer.index[symbol]
        base[column], filed = _as_filed(past, setup, setup.universe.symbols.index(symbol))
        closes[:, column] = np.where(past.days <= last, filed, closes[:, column])
    later = tuple((day, a) for day, a in past.adjustments if day > last or a.symbol not in symbols)
    market.past = replace(past, closes=closes, base=base, adjustments=later)
    prices, columns = today.prices, [market.valuer.index[symbol] for symbol in symbols]
    for column, price in zip(columns, market.past.before(market.valuer)[-1, columns], strict=True):
        for adjustment in prices.adjustments:
            if adjustment.symbol == market.valuer.symbols[column]:
                price = adjustment.restate(price)
        prices.previous[column] = price
        if not prices.ticked[column]:
            prices.price[column] = price
    today.gaps[columns] = session - market.past.priced_in[-1, columns]


def _as_filed(past: Past, setup: BookSetup, column: int) -> tuple[float, Floats]:
    """A column of the file on the book's rows, and its last price before them."""
    days, prices = setup.ordinals, setup.closes[:, column]
    rows = np.minimum(days.searchsorted(past.days), len(days) - 1)
    earlier = prices[(days < past.days[0]) & ~np.isnan(prices)]
    return np.append(np.nan, earlier)[-1], np.where(days[rows] == past.days, prices[rows], np.nan)
