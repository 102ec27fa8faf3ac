"""VaR and ES from weighted scenarios, with Euler contributions and simulation errors."""

import math

import numpy as np

from models.returns import Floats

BATCHES = 8
"""Simulated scenarios come in this many independent, equal blocks."""

_PARTS_BAND = 0.5


class WeightedTail:
    """Scenarios ranked from the worst P&L up. `weights` are their probabilities.

    ES is the mean loss over the worst share p. VaR is the mean loss over a band of shares around p:
    0.65p to 1.41p from the 99% level on, and narrower before. The band gives the quantile exactly
    for a power tail with ξ = 0.2, and to 0.2% from a normal tail to ξ = 1/3. Unlike one scenario's
    loss it is continuous in the weights, and far less noisy.
    """

    def __init__(self, pnl: Floats, weights: Floats | None = None) -> None:
        self.pnl = pnl
        self.weights = np.full(len(pnl), 1 / len(pnl)) if weights is None else weights
        self.order = np.argsort(pnl)
        ranked = self.weights[self.order]
        self._shares = np.concatenate([[0.0], np.cumsum(ranked)])
        self._losses = np.concatenate([[0.0], np.cumsum(ranked * -pnl[self.order])])

    def tail(self, p: float) -> tuple[float, float]:
        """VaR and ES at the tail probability p."""
        band = 0.35 * min((1 - p) * math.sqrt(0.01 / p), 1)
        shares = p * (1 - band), p, p * (1 + band + 0.47 * band * band)
        low, at, high = np.interp(shares, self._shares, self._losses)
        var = float((high - low) / (shares[2] - shares[0]))
        return var, max(float(at) / p, var)

    def cdf(self, pnl: float) -> float:
        return min(float(np.interp(pnl, self.pnl[self.order], self._middles)), 1.0)

    def ppf(self, u: Floats) -> Floats:
        return np.interp(u, self._middles, self.pnl[self.order])

    @property
    def _middles(self) -> Floats:
        return (self._shares[1:] + self._shares[:-1]) / 2

    def focus(self, p: float) -> tuple[np.ndarray, Floats, Floats]:
        """The scenarios behind the contributions, and their weights for VaR and for ES.

        VaR's are spread over the shares 0.5p to 1.5p: single scenarios are too noisy.
        """
        band = _PARTS_BAND * min(p, 1 - p)
        around = np.diff(np.clip(self._shares, p - band, p + band))
        beyond = np.diff(np.minimum(self._shares, p))
        used = np.flatnonzero(around + beyond)
        return self.order[used], around[used] / (2 * band), beyond[used] / p

    def batches(self, p: float) -> Floats:
        """VaR and ES (columns) from each block of the scenarios alone (rows)."""
        blocks = zip(np.split(self.pnl, BATCHES), np.split(self.weights, BATCHES), strict=True)
        return np.array([WeightedTail(pnl, BATCHES * weights).tail(p) for pnl, weights in blocks])


def standard_errors(batches: Floats) -> Floats:
    """The standard error of the whole simulation, from its blocks' results."""
    return batches.std(axis=0, ddof=1) / np.sqrt(len(batches))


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
