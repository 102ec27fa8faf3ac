"""Implied volatility between the nodes of a surface.

Within a tenor it is linear in moneyness (strike ÷ price). Between tenors the total variance σ²T is
linear in T. Beyond the outer nodes the volatility is flat.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from models.numerics.compiled import inlined, kernel


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes in order of tenor, then moneyness. Tenor i has those from `starts[i]` to the next."""

    tenors: Floats
    starts: NDArray[np.intp]
    moneyness: Floats

    @classmethod
    def of(cls, years: Floats, moneyness: Floats) -> "Grid":
        tenors, starts = np.unique(years, return_index=True)
        return cls(tenors, np.append(starts, len(years)), moneyness)

    def vols(self, nodes: Floats, years: Floats, moneyness: Floats) -> Floats:
        """From the nodes' volatilities, those of options with this `moneyness` in each scenario."""
        found = np.empty(moneyness.shape)
        _interpolate(self.tenors, self.starts, self.moneyness, nodes, years, moneyness, found)
        return found


@inlined
def _smile(points: Floats, nodes: Floats, first: int, stop: int, at: Floats, out: Floats) -> None:
    # A sum of ramps, since a search for each scenario's interval would not vectorize.
    out[:] = nodes[first]
    for i in range(first + 1, stop):
        left, per, low, high = (
            points[i - 1],
            1 / (points[i] - points[i - 1]),
            nodes[i - 1],
            nodes[i],
        )
        for s in range(len(out)):
            out[s] += min(max((at[s] - left) * per, 0.0), 1.0) * (high[s] - low[s])


@kernel
def _interpolate(
    tenors: Floats,
    starts: NDArray[np.intp],
    points: Floats,
    nodes: Floats,
    years: Floats,
    moneyness: Floats,
    found: Floats,
) -> None:
    longer = np.empty(found.shape[1])
    for j in range(len(years)):
        t, out, i = years[j], found[j], 0
        while i + 1 < len(tenors) and tenors[i + 1] <= t:
            i += 1
        _smile(points, nodes, starts[i], starts[i + 1], moneyness[j], out)
        if i + 1 < len(tenors) and t > tenors[i]:
            _smile(points, nodes, starts[i + 1], starts[i + 2], moneyness[j], longer)
            share = (t - tenors[i]) / (tenors[i + 1] - tenors[i])
            near, far = (1 - share) * tenors[i] / t, share * tenors[i + 1] / t
            for s in range(len(out)):
                out[s] = math.sqrt(near * out[s] ** 2 + far * longer[s] ** 2)
