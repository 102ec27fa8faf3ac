"""VaR and ES from weighted scenarios, with Euler contributions and simulation errors."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from models.core.returns import Floats
from models.numerics.compiled import in_place
from models.numerics.draws import BATCHES

_PARTS_BAND = 0.5


class WeightedTail:
    """Scenarios ranked from the worst P&L up. `weights` are their probabilities.

    ES is the mean loss over the worst share p. VaR is the mean loss over a band of shares around p:
    0.65p to 1.41p from the 99% level on, and narrower before. The band gives the quantile exactly
    for a power tail with ξ = 0.2, and to 0.2% from a normal tail to ξ = 1/3. Unlike one scenario's
    loss it is continuous in the weights, and far less noisy.
    """

    def __init__(self, pnl: Floats, weights: Floats | None = None) -> None:
        self.pnl = np.ascontiguousarray(pnl)
        self.weights = np.full(len(pnl), 1 / len(pnl)) if weights is None else weights
        self.order = pnl.argsort()
        self._shares, self._losses = self._running(1)[0]

    def tail(self, p: float) -> tuple[float, float]:
        """VaR and ES at the tail probability p."""
        edges = _edges(p)
        low, at, high = np.interp(edges, self._shares, self._losses).tolist()
        var = (high - low) / (edges[2] - edges[0])
        return var, max(at / p, var)

    def cdf(self, pnl: float) -> float:
        return min(float(np.interp(pnl, self.pnl[self.order], self._middles)), 1.0)

    def ppf(self, u: Floats) -> Floats:
        return np.interp(u, self._middles, self.pnl[self.order])

    @property
    def _middles(self) -> Floats:
        return (self._shares[1:] + self._shares[:-1]) / 2

    def focus(self, shares: Sequence[float]) -> Floats:
        """Each scenario's weight in the contributions: tail probability × (VaR, ES) × scenario.

        VaR's are spread over the shares 0.5p to 1.5p: single scenarios are too noisy.
        """
        weights = np.zeros((len(shares), 2, len(self.pnl)))
        for p, (around, beyond) in zip(shares, weights, strict=True):
            band = _PARTS_BAND * min(p, 1 - p)
            _share_out(self.order, self._shares, p - band, p + band, around)
            _share_out(self.order, self._shares, 0.0, p, beyond)
        return weights

    def batches(self, shares: Sequence[float]) -> Floats:
        """`tail` from each block of the scenarios alone: block × tail probability × (VaR, ES)."""
        edges = np.array([_edges(p) for p in shares]).T
        low, at, high = np.stack([np.interp(edges, x[0], x[1]) for x in self._running(BATCHES)], 1)
        var = (high - low) / (edges[2] - edges[0])
        return np.stack([var, np.maximum(at / edges[1], var)], axis=-1)

    def _running(self, blocks: int) -> Floats:
        """For each block, from 0 on: the sums of the ranked probabilities and weighted losses."""
        sums = np.zeros((blocks, 2, -(-len(self.pnl) // blocks) + 1))
        _accumulate(self.pnl, self.weights, self.order, np.zeros(blocks, np.intp), sums)
        return sums


@in_place
def _accumulate(pnl: Floats, weights: Floats, order: Any, counts: Any, sums: Floats) -> None:
    per_block = 1 / (sums.shape[2] - 1)
    for rank in range(len(order)):
        row = order[rank]
        block, weight = int((row + 0.5) * per_block), len(sums) * weights[row]
        at = counts[block]
        sums[block, 0, at + 1] = sums[block, 0, at] + weight
        sums[block, 1, at + 1] = sums[block, 1, at] - weight * pnl[row]
        counts[block] = at + 1


@in_place
def _share_out(order: Any, shares: Floats, low: float, high: float, weights: Floats) -> None:
    """Give each scenario the part that it has of the shares from `low` to `high`."""
    inverse = 1 / (high - low)
    for rank in range(len(order)):
        if shares[rank] >= high:
            break
        if shares[rank + 1] > low:
            weights[order[rank]] = (min(shares[rank + 1], high) - max(shares[rank], low)) * inverse


def _edges(p: float) -> tuple[float, float, float]:
    """The start of VaR's band, p, and the band's end."""
    band = 0.35 * min((1 - p) * math.sqrt(0.01 / p), 1)
    return p * (1 - band), p, p * (1 + band + 0.47 * band * band)


def standard_errors(batches: Floats) -> Floats:
    """The standard error of the whole simulation, from its blocks' results."""
    count = len(batches)
    squares = ((batches - batches.sum(axis=0) / count) ** 2).sum(axis=0)
    return np.sqrt(squares / (count * (count - 1)))


def summing_to(parts: Floats, total: float) -> Floats:
    """Smoothed contributions, moved to sum to the total.

    They are scaled when they are near it. Otherwise, as with a total near zero, scaling would
    blow them up, and the gap is shared by size.
    """
    found, size = parts.sum(), np.abs(parts).sum()
    if size == 0:
        return parts
    if abs(total - found) < 0.5 * abs(found):
        return parts * (total / found)
    return parts + (total - found) * np.abs(parts) / size
