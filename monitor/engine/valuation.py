"""Turning quantities and prices into the book's money."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from models.exposures import Conversion, Exposures
from models.returns import Floats
from monitor.desk.universe import Universe


class Valuer:
    """Arrays have an entry for each instrument of the universe. An unknown price is worth 0."""

    def __init__(self, universe: Universe) -> None:
        items = universe.instruments
        self.symbols = universe.symbols
        self.index = {symbol: column for column, symbol in enumerate(self.symbols)}
        self.modelled = universe.modelled
        self.logs = np.array([item.logs for item in items])
        self.cash = np.array([item.kind == "cash" for item in items])
        self._multiplier = np.array([item.multiplier for item in items])
        self._future = np.array([item.kind == "future" for item in items])
        currencies = sorted({item.currency or "" for item in items} & universe.rates.keys())
        rows = {currency: row for row, currency in enumerate(currencies)}
        self._currency = np.array([rows.get(item.currency or "", -1) for item in items])
        self._powers = np.zeros((len(currencies), self.modelled))
        for currency, row in rows.items():
            for symbol, power in universe.rates[currency].items():
                self._powers[row, self.index[symbol]] = power
        self._pairs = np.flatnonzero(self._powers.any(axis=0))
        self._pair_powers = np.vstack([self._powers[:, self._pairs], np.zeros(len(self._pairs))])
        self._in_risk = (np.arange(len(items)) < self.modelled) | (
            self.cash & (self._currency >= 0)
        )
        self._all_priced = bool(self.cash[self.modelled :].all())

    def vector(self, amounts: Mapping[str, float]) -> Floats:
        vector = np.zeros(len(self.symbols))
        for symbol, amount in amounts.items():
            if (column := self.index.get(symbol)) is not None:
                vector[column] = amount
        return vector

    def per_point(self, prices: Floats) -> Floats:
        """The money that one unit makes when its price rises by 1."""
        if not len(self._pairs):
            return self._multiplier
        rates = (prices[self._pairs] ** self._pair_powers).prod(axis=1)
        return self._multiplier * rates[self._currency]

    def worth(self, prices: Floats) -> Floats:
        """One unit's value, or a future's notional."""
        return self._known(prices * self.per_point(prices))

    def unit_pnl(self, before: Floats, after: Floats) -> Floats:
        """One unit's P&L. A future has no value to convert, so only its gain meets the rate."""
        now = self.per_point(after)
        pnl = (after - before) * now
        if len(self._pairs):
            pnl += np.where(self._future, 0.0, before * (now - self.per_point(before)))
        return self._known(pnl)

    def trade_pnl(self, traded: Floats, cost: Floats, prices: Floats) -> Floats:
        """The P&L of quantities `traded` for `cost`, the sum of quantity times trade price."""
        return self._known(
            np.where(self.cash, 0.0, traded * prices - cost) * self.per_point(prices)
        )

    def depends_on(self, quantities: Floats) -> NDArray[np.bool_]:
        """The instruments whose prices value these holdings, exchange rates included."""
        held = quantities != 0
        needed = held & ~self.cash
        rows = np.unique(self._currency[held])
        needed[: self.modelled] |= self._powers[rows[rows >= 0]].any(axis=0)
        return needed

    def at_risk(self, quantities: Floats) -> NDArray[np.intp]:
        """The columns of the holdings that the model can value, in the order of `exposures`."""
        return np.flatnonzero((quantities != 0) & self._in_risk)

    def exposures(self, quantities: Floats, prices: Floats) -> Exposures:
        columns = self.at_risk(quantities)
        per_point = np.nan_to_num(quantities * self.per_point(prices))[columns]
        value = per_point * np.nan_to_num(prices[columns])
        cash, currency = self.cash[columns], self._currency[columns]
        delta = np.where(cash, 0.0, np.where(self.logs[columns], value, per_point))
        conversion = None
        if (currency >= 0).any():
            conversion = Conversion(self._powers, currency, value * ~self._future[columns])
        return Exposures(np.where(cash, 0, columns), delta, self.logs[: self.modelled], conversion)

    def _known(self, amounts: Floats) -> Floats:
        return amounts if self._all_priced else np.where(np.isnan(amounts), 0.0, amounts)
