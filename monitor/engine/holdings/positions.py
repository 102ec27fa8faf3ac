"""The portfolios as matrices, so that one product gives every portfolio's P&L."""

import copy
from collections.abc import Iterable, Mapping

import numpy as np

from models.core.returns import Floats
from monitor.engine.holdings.holdings import Holdings
from monitor.instruments.valuer import Times, Valuer

ALL = slice(None)


class Positions:
    """The fields of `Holdings`, with a row for each portfolio and a column for each instrument."""

    def __init__(self, portfolios: Mapping[str, Holdings], valuer: Valuer) -> None:
        self._valuer = valuer
        self.row = {name: row for row, name in enumerate(sorted(portfolios))}
        shape = len(portfolios), len(valuer.symbols)
        self.held, self.current, self._traded, self._cost = (np.zeros(shape) for _ in range(4))
        self._value, self._weight, self._untraded = (np.zeros(shape) for _ in range(3))
        self._trading: set[str] = set()
        self._reset: set[str] = set()
        self.update(portfolios, portfolios)

    def update(self, portfolios: Mapping[str, Holdings], names: Iterable[str]) -> bool:
        """Returns whether any of them has taken up an instrument, or left one."""
        vector, others = self._valuer.vector, False
        for name in names:
            row, holdings = self.row[name], portfolios[name]
            current = vector(holdings.current)
            others = others or (current == 0).tobytes() != (self.current[row] == 0).tobytes()
            self.held[row], self.current[row] = vector(holdings.held), current
            self._traded[row], self._cost[row] = vector(holdings.traded), vector(holdings.cost)
            self._untraded[row] = current - self._traded[row]
            for place, sums in enumerate((self._value, self._weight)):
                sums[row] = vector({s: mark[place] for s, mark in holdings.marked.items()})
            (self._trading.add if holdings.traded or holdings.cost else self._trading.discard)(name)
            (self._reset.add if holdings.marked else self._reset.discard)(name)
        return others

    def frozen(self) -> "Positions":
        positions = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | set):
                setattr(positions, name, value.copy())
        return positions

    def pnl(
        self, before: Floats, after: Floats, times: Times, rows: slice = ALL
    ) -> tuple[Floats, Floats]:
        """Each portfolio's hypothetical and actual P&L."""
        valuer = self._valuer
        unit = valuer.unit_pnl(before, after, times)
        actual = self._untraded[rows] @ unit
        if self._trading:
            prices = valuer.trade_prices(before, after, times)
            trades = valuer.trade_pnl(self._traded[rows], self._cost[rows], prices, after)
            actual += trades.sum(axis=1)
        if self._reset:
            earlier = valuer.earlier_pnl(self._value[rows], self._weight[rows], before, times[0])
            actual -= earlier.sum(axis=1)
        return self.held[rows] @ unit, actual

    def pnl_parts(
        self, name: str, before: Floats, after: Floats, times: Times, *, actual: bool
    ) -> Floats:
        """One portfolio's P&L by instrument."""
        row, unit = self.row[name], self._valuer.unit_pnl(before, after, times)
        if not actual:
            return self.held[row] * unit
        prices = self._valuer.trade_prices(before, after, times)
        trades = self._valuer.trade_pnl(self._traded[row], self._cost[row], prices, after)
        earlier = self._valuer.earlier_pnl(self._value[row], self._weight[row], before, times[0])
        return self._untraded[row] * unit + trades - earlier
