"""Stressed VaR and ES: historical simulation on the year that is worst for today's positions."""

import math
from typing import NamedTuple

import numpy as np

from models.core.returns import Floats

YEAR = 250


class Stressed(NamedTuple):
    """The year is the rows from `first` to `last`."""

    first: int
    last: int
    var: float
    es: float


def worst_year(pnl: Floats, level: float) -> Stressed:
    """The run of 250 days, or of all if there are fewer, with the highest VaR, and then ES.

    With n days, VaR is the ⌈n(1 − level)⌉-th largest loss, and ES the mean of the n(1 − level)
    largest, the last counting for its fraction.
    """
    days = min(YEAR, len(pnl))
    tail = round(days * (1 - level), 9)
    losses = -np.sort(np.lib.stride_tricks.sliding_window_view(pnl, days))[:, : math.ceil(tail)]
    var, es = losses[:, -1], losses @ np.minimum(tail - np.arange(losses.shape[1]), 1) / tail
    first = int(np.lexsort((es, var))[-1])
    return Stressed(first, first + days - 1, float(var[first]), float(es[first]))
