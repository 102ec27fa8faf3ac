"""The holdings of a portfolio that are not linear in the factors, as models see them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats

Pricer = Callable[[Floats, NDArray[np.intp], int], Floats]
"""From returns (its factors × scenarios), each holding's group and their count, to each group's
P&L (groups × scenarios) at the end of the horizon and at today's exchange rates."""

STEP = 0.01
"""The move over which slopes are taken: 1% of a price, or a basis point of a rate."""


@dataclass(frozen=True, eq=False)
class Repricer:
    """`count` holdings, repriced in full from factors that move by `logs` or by differences."""

    price: Pricer
    count: int
    logs: NDArray[np.bool_]

    @cached_property
    def shape(self) -> tuple[Floats, Floats, Floats]:
        """Each holding's P&L if nothing moves, and its first and second derivatives by factor."""
        up, down = (np.diag(np.where(self.logs, np.log1p(h), h)) for h in (STEP, -STEP))
        still = np.zeros((len(self.logs), 1))
        pnl = self.price(np.hstack([still, up, down]), np.arange(self.count), self.count)
        carry, (ups, downs) = pnl[:, :1], np.hsplit(pnl[:, 1:], 2)
        return carry[:, 0].copy(), (ups - downs) / (2 * STEP), (ups + downs - 2 * carry) / STEP**2

    @cached_property
    def totals(self) -> tuple[Floats, Floats, Floats]:
        """By factor: the net slope, the net curvature, and a gross size that is never 0."""
        _, slopes, bends = self.shape
        gross = np.abs(slopes).sum(axis=0) + STEP * np.abs(bends).sum(axis=0)
        # Far out of the money an option is flat, and a large move can still bring it to life.
        return slopes.sum(axis=0), bends.sum(axis=0), np.maximum(gross, 1e-9 * (gross.max() or 1))


@dataclass(frozen=True, eq=False)
class Repriced:
    """`holdings` are places in the portfolio. The repricer's factor i takes the returns of column
    `columns[i]`, and moves `scale[i]` times as far.
    `offset` is taken off each holding's P&L.
    """

    repricer: Repricer
    holdings: NDArray[np.intp]
    columns: NDArray[np.intp]
    scale: Floats
    offset: Floats

    @classmethod
    def of(
        cls, repricer: Repricer, holdings: NDArray[np.intp], columns: NDArray[np.intp]
    ) -> "Repriced":
        return cls(repricer, holdings, columns, np.ones(len(columns)), np.zeros(len(holdings)))

    def pnl(self, returns: Floats, groups: NDArray[np.intp], count: int, cap: float) -> Floats:
        """Scenarios × groups. `groups` has an entry for every holding of the portfolio."""
        logs, scale = self.repricer.logs[:, None], self.scale[:, None]
        own = np.minimum(returns.T[self.columns], np.where(logs, cap, np.inf), order="C")
        if (scale != 1).any():
            # As a linear holding's move is scaled, so that a hedge stays one.
            shares = np.maximum(scale * np.expm1(np.where(logs, own, 0.0)), -0.99)
            own = np.where(logs, np.log1p(shares), scale * own)
        if not len(returns):
            return np.zeros((0, count))
        groups = groups[self.holdings]
        return self.repricer.price(own, groups, count).T - np.bincount(groups, self.offset, count)

    def by_column(self, amounts: Floats, width: int, power: int = 1) -> Floats:
        """From derivatives of order `power` in the repricer's factors to those in the returns."""
        found = np.zeros((width, *amounts.shape[:-1]))
        np.add.at(found, self.columns, (amounts * self.scale**power).T)
        return found.T
