"""A day's bar: what is known of a price's way to its close. Any field may be NaN.

`OPEN`, `HIGH` and `LOW` are kept as multiples of the close, so that a split, a dividend or a repair
of the closes leaves them right. `VARIANCE` is the realized variance of the log price from the open
to the close. `HOURS` is for how long its ticks flowed, where it was made from ticks.
"""

import numpy as np
from numpy.typing import NDArray

FIELDS = ("open", "high", "low", "rv", "hours")
OPEN, HIGH, LOW, VARIANCE, HOURS = range(len(FIELDS))
PRICES = slice(VARIANCE)

Bars = NDArray[np.float64]
"""The fields are its last axis."""


def no_bars(*shape: int) -> Bars:
    return np.full((*shape, len(FIELDS)), np.nan)


def in_returns(bars: Bars, closes: NDArray[np.float64], logs: NDArray[np.bool_]) -> Bars:
    """As models take them: moves from the close, and a variance, by logs or by differences."""
    found, prices = bars.copy(), bars[..., PRICES]
    with np.errstate(divide="ignore", invalid="ignore"):
        moves = np.where(logs[:, None], np.log(prices), (prices - 1) * closes[..., None])
    found[..., PRICES] = moves
    found[..., VARIANCE] *= np.where(logs, 1.0, closes**2)
    return np.where(np.isfinite(found), found, np.nan)


def in_prices(bars: Bars, closes: NDArray[np.float64]) -> Bars:
    """As people read them. Twelve digits undo the rounding of the division by the close."""
    found = bars.copy()
    prices = bars[..., PRICES] * closes[..., None]
    rounded = [float(f"{price:.12g}") for price in prices.ravel().tolist()]
    found[..., PRICES] = np.reshape(rounded, prices.shape)
    return found
