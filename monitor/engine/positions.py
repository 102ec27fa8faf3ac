"""The portfolios as matrices, so that one product gives every portfolio's P&L."""

import copy
from collections.abc import Iterable, Mapping

import numpy as np

from models.returns import Floats
from monitor.engine.ledger import Holdings
from monitor.engine.valuation import Valuer


class Positions:
    """The fields of `Holdings`, with a row for each portfolio and a column for each instrument."""

    def __init__(self, portfolios: Mapping[str, Holdings], valuer: Valuer) -> None:
        self._valuer = valuer
        self.row = {name: row for row, name in enumerate(sorted(portfolios))}
        shape = len(portfolios), len(valuer.symbols)
        self.held, self.current, self._traded, self._cost = (np.zeros(shape) for _ in range(4))
        self.update(portfolios, portfolios)

    def update(self, portfolios: Mapping[str, Holdings], names: Iterable[str]) -> None:
        vector = self._valuer.vector
        for name in names:
            row, holdings = self.row[name], portfolios[name]
            self.held[row], self.current[row] = vector(holdings.held), vector(holdings.current)
            self._traded[row], self._cost[row] = vector(holdings.traded), vector(holdings.cost)
        self._any_trades = any(h.traded or h.cost for h in portfolios.values())
        # A quantity that was set has no price of its own, so it counts from the previous close.
        self._untraded = self.current - self._traded

    def frozen(self) -> "Positions":
        return copy.deepcopy(self, {id(self._valuer): self._valuer})

    def pnl(self, before: Floats, after: Floats) -> tuple[Floats, Floats]:
        """Each portfolio's hypothetical and actual P&L."""
        unit = self._valuer.unit_pnl(before, after)
        actual = self._untraded @ unit
        if self._any_trades:
            actual += self._valuer.trade_pnl(self._traded, self._cost, after).sum(axis=1)
        return self.held @ unit, actual

    def pnl_parts(self, name: str, before: Floats, after: Floats, *, actual: bool) -> Floats:
        """One portfolio's P&L by instrument."""
        row, unit = self.row[name], self._valuer.unit_pnl(before, after)
        if not actual:
            return self.held[row] * unit
        trades = self._valuer.trade_pnl(self._traded[row], self._cost[row], after)
        return self._untraded[row] * unit + trades
