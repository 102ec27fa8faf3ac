"""Instruments that a book comes to hold without the desk file having given them to it.

They have no history, so no model covers them, but they count in P&L and gross exposure.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from monitor.desk.config import too_many
from monitor.engine.holdings.portfolios import Portfolios
from monitor.instruments.listing import Listing

Describe = Callable[[str], Listing]


def adopt(portfolios: Portfolios, symbols: Iterable[str], describe: Describe) -> bool:
    """Give the book those that it lacks and can convert. Returns whether there were any."""
    market, universe = portfolios.market, portfolios.market.settings.universe
    lacking = sorted(symbol for symbol in symbols if symbol not in market.valuer.index)
    currencies = {market.config.currency, *universe.rates}
    items = [item for item in map(describe, lacking) if item.currency in currencies]
    while items and too_many([*universe.instruments, *items]):
        items = items[: len(items) // 2]
    if items:
        _rearrange(portfolios, range(len(universe.instruments)), items)
    return bool(items)


def adopt_held(portfolios: Portfolios, describe: Describe) -> None:
    """On opening: a checkpoint of version 1 has such holdings without their instruments."""
    market = portfolios.market
    if adopt(portfolios, portfolios.ledger.symbols(), describe):
        for symbol, trade in portfolios.ledger.last_trades().items():
            column = market.valuer.index.get(symbol, -1)
            if column >= market.settings.listed and not market.valuer.priced[column]:
                market.prices.fill(trade, column)


def drop_sold(portfolios: Portfolios) -> None:
    """At the start of a day."""
    symbols, listed = portfolios.market.valuer.symbols, portfolios.market.settings.listed
    held = portfolios.ledger.symbols()
    kept = [column for column, symbol in enumerate(symbols) if column < listed or symbol in held]
    if len(kept) < len(symbols):
        _rearrange(portfolios, kept, [])


def _rearrange(portfolios: Portfolios, kept: Iterable[int], added: Sequence[Listing]) -> None:
    market, columns = portfolios.market, list(kept)
    today, prices, past, settings = market.today, market.prices, market.past, market.settings

    def moved(values: np.ndarray, fill: float) -> np.ndarray:
        more = np.full((*values.shape[:-1], len(added)), fill, values.dtype)
        return np.concatenate([values[..., columns], more], axis=-1)

    items = (*(settings.universe.instruments[i] for i in columns), *added)
    prices.price, prices.previous = moved(prices.price, np.nan), moved(prices.previous, np.nan)
    prices.time, prices.previous_time = moved(prices.time, 0), moved(prices.previous_time, 0)
    for column in range(len(columns), len(items)):
        if items[column].kind == "cash":
            prices.price[column] = prices.previous[column] = 1.0
    today.gaps = moved(today.gaps, 0)
    market.past = replace(
        past,
        closes=moved(past.closes, np.nan),
        base=moved(past.base, np.nan),
        base_session=moved(past.base_session, past.sessions[-1]),
    )
    universe = replace(settings.universe, instruments=items)
    market.configure(replace(settings, universe=universe, adopted=len(items) - settings.listed))
    portfolios.mark_afresh()
