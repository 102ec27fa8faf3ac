"""Zero curves and the present value of cash flows.

Rates are continuously compounded, linear between the nodes and flat beyond them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from models.numerics.compiled import inlined, kernel
from models.pricing.elementary import exp

# Where wild quotes leave no positive discount factor, the rate stops at these.
_LOWEST, _HIGHEST = -0.2, 2.0


@dataclass(frozen=True, eq=False)
class Flows:
    """Payments of several instruments. Instrument j has those from `starts[j]` to the next."""

    starts: NDArray[np.intp]
    years: Floats
    amounts: Floats

    @classmethod
    def of(cls, each: Sequence[tuple[Floats, Floats]]) -> "Flows":
        starts = np.cumsum([0, *(len(years) for years, _ in each)])
        return cls(starts, *(np.concatenate(arrays, dtype=float) for arrays in zip(*each)))  # noqa: B905


@dataclass(frozen=True, eq=False)
class ZeroCurve:
    """`rates` is nodes × scenarios."""

    years: Floats
    rates: Floats

    @classmethod
    def from_par(cls, bonds: Flows, coupons: Floats) -> "ZeroCurve":
        """The curve on which each node's bond, with its coupon in each scenario, is worth par.

        The bonds are in order of maturity, and their amounts are those of a coupon of 1.
        """
        years, rates = bonds.years[bonds.starts[1:] - 1], np.array(coupons, order="C")
        _bootstrap(years, bonds.starts, bonds.years, bonds.amounts, rates)
        return cls(years, rates)

    def at(self, years: Floats) -> Floats:
        """The rates for these times × scenarios."""
        place = np.interp(years, self.years, np.arange(len(self.years)))
        low = place.astype(np.intp)
        high, share = np.minimum(low + 1, len(self.years) - 1), (place - low)[:, None]
        return self.rates[low] * (1 - share) + self.rates[high] * share

    def values(self, flows: Flows, spreads: Floats | None = None) -> Floats:
        """Instruments × scenarios. `spreads`, of that shape, are added to every rate."""
        values = np.zeros((len(flows.starts) - 1, self.rates.shape[1]))
        spreads = np.zeros(values.shape) if spreads is None else spreads
        _discount(self.years, self.rates, flows.starts, flows.years, flows.amounts, spreads, values)
        return values


@inlined
def _between(nodes: Floats, t: float) -> tuple[int, int, float]:
    """The nodes around a time, and the later one's share."""
    high = 0
    while high + 1 < len(nodes) and nodes[high] < t:
        high += 1
    if high == 0:
        return 0, 0, 1.0
    return high - 1, high, min((t - nodes[high - 1]) / (nodes[high] - nodes[high - 1]), 1.0)


@kernel
def _discount(
    nodes: Floats,
    rates: Floats,
    starts: NDArray[np.intp],
    years: Floats,
    amounts: Floats,
    spreads: Floats,
    values: Floats,
) -> None:
    for j in range(len(values)):
        out, spread = values[j], spreads[j]
        for f in range(starts[j], starts[j + 1]):
            t, amount = years[f], amounts[f]
            low, high, share = _between(nodes, t)
            near, far = rates[low], rates[high]
            for s in range(len(out)):
                out[s] += amount * exp(-t * (near[s] + share * (far[s] - near[s]) + spread[s]))


@kernel
def _bootstrap(
    nodes: Floats, starts: NDArray[np.intp], years: Floats, amounts: Floats, rates: Floats
) -> None:
    """Node by node, by Newton's method. `rates` come as the coupons, and leave as zero rates."""
    count = rates.shape[1]
    coupon, known, value, slope = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for i in range(len(nodes)):
        rate, first = rates[i], starts[i]
        coupon[:], known[:] = rate, 0.0
        while i and years[first] <= nodes[i - 1]:
            t, amount = years[first], amounts[first]
            low, high, share = _between(nodes, t)
            near, far = rates[low], rates[high]
            for s in range(count):
                known[s] += amount * coupon[s] * exp(-t * (near[s] + share * (far[s] - near[s])))
            first += 1
        for _ in range(30):
            value[:], slope[:] = known, 0.0
            for f in range(first, starts[i + 1]):
                t, amount, principal = years[f], amounts[f], 1.0 * (f == starts[i + 1] - 1)
                low, _, share = _between(nodes, t)
                near = rates[low]
                for s in range(count):
                    flow = amount * coupon[s] + principal
                    flow *= exp(-t * (near[s] + share * (rate[s] - near[s])))
                    value[s] += flow
                    slope[s] += flow * t * share
            moving = 0
            for s in range(count):
                better = rate[s] + (value[s] - 1) / max(slope[s], 1e-12)
                better = min(max(better, _LOWEST), _HIGHEST)
                moving += math.fabs(better - rate[s]) > 1e-8
                rate[s] = better
            if not moving:
                break
