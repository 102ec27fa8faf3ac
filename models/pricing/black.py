"""European options: Black-Scholes-Merton, which with a yield equal to the rate is Black-76."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from models.numerics.compiled import inlined, kernel
from models.pricing.elementary import exp, scaled_tail

LEAST_SPREAD = 1e-10


@dataclass(frozen=True, eq=False)
class Underlyings:
    """Prices (underlyings × scenarios) and their logarithms, worked out once for all options."""

    prices: Floats
    logs: Floats

    @classmethod
    def of(cls, prices: Floats) -> "Underlyings":
        return cls(np.ascontiguousarray(prices), np.log(np.maximum(prices, 1e-100), order="C"))


@dataclass(frozen=True, eq=False)
class Contracts:
    """An entry for each option: +1 for a call and -1 for a put, and its underlying's row.

    `vols` is options × scenarios. `rates` and `yields` are continuous, and have that shape too, or
    a single column if they are the same in every scenario.
    """

    sign: Floats
    strike: Floats
    years: Floats
    row: NDArray[np.intp]
    vols: Floats
    rates: Floats
    yields: Floats

    def only(self, places: NDArray[np.intp]) -> "Contracts":
        return Contracts(*(array[places] for array in vars(self).values()))


def european(options: Contracts, underlyings: Underlyings) -> Floats:
    """Options × scenarios. With no time left it is the payoff."""
    values = np.empty(options.vols.shape)
    _european(*vars(options).values(), underlyings.prices, underlyings.logs, values)
    return values


@inlined
def black(sign: float, asset: float, cash: float, log_ratio: float, spread: float) -> float:
    """From the present values of what is exchanged, ln(asset/cash), and σ√T."""
    d2 = log_ratio / spread - spread / 2
    d1 = d2 + spread
    # asset·φ(d1) = cash·φ(d2), so one exponential serves both terms.
    density = cash * exp(-d2 * d2 / 2)
    first, second = density * scaled_tail(d1), density * scaled_tail(d2)
    first = asset - first if sign * d1 > 0 else first
    second = cash - second if sign * d2 > 0 else second
    return max(sign * (first - second), 0.0)


@kernel
def _european(
    sign: Floats,
    strike: Floats,
    years: Floats,
    row: NDArray[np.intp],
    vols: Floats,
    rates: Floats,
    yields: Floats,
    prices: Floats,
    logs: Floats,
    values: Floats,
) -> None:
    for j in range(len(sign)):
        side, t, k, log_k = sign[j], years[j], strike[j], math.log(strike[j])
        price, log, vol, out, root = prices[row[j]], logs[row[j]], vols[j], values[j], math.sqrt(t)
        r, q = rates[j], yields[j]
        if len(r) == 1:
            kept, cash, shift = exp(-q[0] * t), k * exp(-r[0] * t), (r[0] - q[0]) * t - log_k
            for s in range(len(out)):
                spread = max(vol[s] * root, LEAST_SPREAD)
                out[s] = black(side, price[s] * kept, cash, log[s] + shift, spread)
        else:
            for s in range(len(out)):
                asset, cash = price[s] * exp(-q[s] * t), k * exp(-r[s] * t)
                spread = max(vol[s] * root, LEAST_SPREAD)
                out[s] = black(side, asset, cash, log[s] + (r[s] - q[s]) * t - log_k, spread)
