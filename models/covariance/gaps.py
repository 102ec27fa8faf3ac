"""Second moments when some markets are closed.

A closed market's shock is replaced by its expectation given the open ones, and its square and
cross products by theirs. Matrices then stay positive semi-definite, and a gap pulls no
correlation towards zero.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from models.core.returns import Floats
from models.covariance import kernel
from models.joint.normals import correlation_of
from models.volatility.shocks import negative_products

NUGGET = 1e-6
"""Added to the variances of shocks that are collinear, so that they have a density."""


@dataclass(frozen=True, eq=False)
class _Pattern:
    rows: np.ndarray
    closed: np.ndarray
    regression: Floats
    unexplained: Floats


class Gaps:
    """The days' patterns of closed markets, under one covariance."""

    def __init__(self, missing: np.ndarray, covariance: Floats) -> None:
        self.patterns: list[_Pattern] = []
        rows: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(missing.any(axis=1)).tolist():
            rows.setdefault(missing[row].tobytes(), []).append(row)
        if rows:
            precision = np.linalg.inv(covariance)
        for alike in rows.values():
            closed = np.flatnonzero(missing[alike[0]])
            unexplained = np.linalg.inv(precision[np.ix_(closed, closed)])
            unexplained = (unexplained + unexplained.T) / 2
            regression = -unexplained @ precision[closed]
            self.patterns.append(_Pattern(np.array(alike), closed, regression.T, unexplained))

    def filled(self, x: Floats) -> Floats:
        if not self.patterns:
            return x
        x = np.nan_to_num(x)
        for pattern in self.patterns:
            x[pattern.rows[:, None], pattern.closed] = x[pattern.rows] @ pattern.regression
        return x

    def unexplained(self, weights: Floats, width: int) -> Floats:
        """The weighted sum over the days of the covariance that filling leaves out."""
        total = np.zeros((width, width))
        for pattern in self.patterns:
            block = np.ix_(pattern.closed, pattern.closed)
            total[block] += weights[pattern.rows].sum() * pattern.unexplained
        return total

    def sums(self, x: Floats, weights: Floats, falls: bool = False) -> Floats:
        """Σ weight·xx′, or with `falls` the same of min(x, 0)."""
        filled = np.minimum(self.filled(x), 0) if falls else self.filled(x)
        weighted = filled * np.sqrt(weights)[:, None]
        rest = self.unexplained(weights, x.shape[1])
        return weighted.T @ weighted + (rest / 2 if falls else rest)

    def products(self, x: Floats, first: Any, second: Any, falls: bool = False) -> Floats:
        """Each day's (rows) elements `first`, `second` of xx′, or of min(x, 0)'s."""
        filled = np.minimum(self.filled(x), 0) if falls else self.filled(x)
        products = np.empty((len(x), len(first)))
        kernel.products(np.require(filled, float, ["C", "W"]), first, second, products)
        for pattern in self.patterns:
            place = np.full(x.shape[1], -1)
            place[pattern.closed] = np.arange(len(pattern.closed))
            both = np.flatnonzero((place[first] >= 0) & (place[second] >= 0))
            rest = pattern.unexplained[place[first[both]], place[second[both]]]
            products[pattern.rows[:, None], both] += rest / 2 if falls else rest
        return products


def day_products(
    x: Floats, target: Floats, to_come: Floats | None, rest: Floats | None, falls: bool = False
) -> Floats:
    """One day's xx′, or min(x, 0)'s. Before the close, `rest` of `to_come` is added to x."""
    gaps = Gaps(np.isnan(x)[None], target)
    if rest is None or to_come is None:
        return gaps.sums(x[None], np.ones(1), falls)
    known, spread = gaps.filled(x[None])[0], np.sqrt(rest)
    coming = to_come * np.outer(spread, spread)
    gone = np.sqrt(1 - rest)
    unseen = gaps.unexplained(np.ones(1), len(x)) * np.outer(gone, gone)
    if falls:
        return negative_products(known, coming) + unseen / 2
    return np.outer(known, known) + coming + unseen


def shrinkage(days: int, width: int) -> float:
    """How hard correlations are shrunk: not at all with ten days or more for each instrument."""
    return min(max(0.2 * (width / days - 0.1), 0.0), 0.5)


def second_moment(x: Floats, shrink: bool = True) -> tuple[Floats, float]:
    """E xx′, by expectation-maximization over the gaps, and the nugget that it includes."""
    days, width = x.shape
    missing, weights = np.isnan(x), np.full(days, 1 / days)
    intensity = shrinkage(days, width) if shrink else 0.0
    filled = np.nan_to_num(x) if missing.any() else x
    if not missing.any():
        return _invertible(_shrunk(filled.T @ filled / days, intensity))
    opened = 1.0 - missing
    values, vectors = np.linalg.eigh(filled.T @ filled / np.maximum(opened.T @ opened, 1))
    moment = (vectors * np.maximum(values, 1e-4 * values.mean())) @ vectors.T
    for _ in range(60 if width <= 64 else 4):
        previous = moment
        moment, nugget = _invertible(_shrunk(Gaps(missing, moment).sums(x, weights), intensity))
        if np.abs(moment - previous).max() < 1e-7:
            break
    return moment, nugget


def _invertible(moment: Floats) -> tuple[Floats, float]:
    try:
        np.linalg.cholesky(moment - NUGGET * np.eye(len(moment)))
    except np.linalg.LinAlgError:
        return moment + NUGGET * np.eye(len(moment)), NUGGET
    return moment, 0.0


def _shrunk(moment: Floats, intensity: float) -> Floats:
    """Shrink towards one common factor, which keeps the mean correlation.

    Each series is shrunk by what its closest partner leaves unexplained, so tight hedges survive.
    """
    if intensity == 0:
        return moment
    sizes, correlation = np.sqrt(np.diag(moment)), correlation_of(moment)
    identity = np.eye(len(moment))
    loading = np.ones(len(moment))
    for _ in range(30):
        loading = correlation @ loading
        loading /= np.linalg.norm(loading)
    loading = correlation @ loading / np.sqrt(loading @ correlation @ loading)
    common = np.outer(loading, loading) * (1 - identity) * 0.99 + identity
    moved = intensity * np.maximum(1 - ((correlation - identity) ** 2).max(axis=1), 1e-4)
    kept, moved = sizes * np.sqrt(1 - moved), sizes * np.sqrt(moved)
    return correlation * np.outer(kept, kept) + common * np.outer(moved, moved)
