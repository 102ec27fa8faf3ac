"""The open day's prices."""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from models.core.returns import Floats, price_moves
from monitor.instruments.valuer import Valuer
from streams.frames import RefusedTick
from streams.instructions import Adjustment, Trade

Quote = tuple[float, float]
"""A time and a price."""


class Prices(Struct):
    """Each instrument's last price and previous close, with their times.

    Both are carried while there is no tick, and are kept in the terms that hold after today's
    splits and rolls. `held` are jumps that await confirmation, and `settled` the prices that
    will replace today's closes. `missed` says why a symbol's price may not be its latest.
    An instrument that has never ticked has the price of its last fill, from the time `filled_at`.
    """

    price: Floats
    time: Floats
    previous: Floats
    previous_time: Floats
    adjustments: list[Adjustment] = []
    held: dict[str, Quote] = {}
    settled: dict[str, Quote] = {}
    missed: dict[str, str] = {}
    filled_at: dict[str, float] = {}

    @classmethod
    def at_close(cls, prices: Floats, times: Floats) -> "Prices":
        return cls(prices.copy(), times.copy(), prices.copy(), times.copy())

    @property
    def ticked(self) -> NDArray[np.bool_]:
        """Which instruments have a price today."""
        return self.time > self.previous_time

    def returns(self, valuer: Valuer) -> Floats:
        """The factors' returns so far, NaN for those with no price today."""
        moves = price_moves(self.previous, np.where(self.ticked, self.price, np.nan), valuer.logs)
        return moves[: valuer.modelled]

    def update(self, quotes: Mapping[str, Quote], index: Mapping[str, int]) -> None:
        """Take ticks; for each symbol the newest wins, whatever order they come in."""
        prices, times = self.price, self.time
        for symbol, (time, price) in quotes.items():
            column = index.get(symbol)
            if column is not None and time >= times[column]:
                prices[column] = self.restated(symbol, time, price) if self.adjustments else price
                times[column] = time
                if self.missed:
                    self.missed.pop(symbol, None)
        if self.held:
            self.held = {
                symbol: quote
                for symbol, quote in self.held.items()
                if symbol in index and quote[0] > times[index[symbol]]
            }

    def fill(self, trade: Trade, column: int) -> None:
        if not self.time[column] and trade.time >= self.filled_at.get(trade.symbol, 0.0):
            self.filled_at[trade.symbol] = trade.time
            self.price[column] = self.restated(trade.symbol, trade.time, trade.price)
            if np.isnan(self.previous[column]):
                self.previous[column] = self.price[column]

    def refuse(self, tick: RefusedTick, column: int) -> None:
        if tick.time is None or tick.time > self.time[column]:
            self.missed[tick.symbol] = f"had its last tick rejected: {tick.reason}"

    def adjust(self, adjustment: Adjustment, column: int) -> None:
        self.adjustments.append(adjustment)
        self.previous[column] = adjustment.restate(self.previous[column])
        if self.time[column] < adjustment.time:
            self.price[column] = adjustment.restate(self.price[column])

    def restated(self, symbol: str, time: float, price: float) -> float:
        """A price of some time today, in the terms that hold now."""
        for adjustment in self.adjustments:
            if adjustment.symbol == symbol and time < adjustment.time:
                price = adjustment.restate(price)
        return price
