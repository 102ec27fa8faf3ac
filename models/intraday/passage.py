"""The chance that a day's loss passes a threshold at some time before the close."""

import math

import numpy as np

from models.core.returns import Floats
from models.volatility.laws import StudentT

LONG_SESSION_HOURS = 12

_REST = StudentT(5.0)
_MOST_WEIGHT, _HALF_LEARNT = 0.7, 0.15


def chance_of_passing(
    distance: float, session: float, gone: float, realized: float | None, gap: float = 0.0
) -> float:
    """By the reflection principle: twice the chance of ending the day beyond it.

    `distance` is the loss that is left before the threshold, and `session` the variance of P&L that
    was forecast from the open to the close. The share `gone` of that has usually come by now, and
    `realized` is what did come, if that is known. `gap` is the variance of openings still ahead.

    The morning says something of the afternoon, but not all, so the rest of the day has a t law.
    """
    if distance < 0:
        return 1.0
    if realized is not None and gone > 0:
        weight = _MOST_WEIGHT * gone / (gone + _HALF_LEARNT)
        session = (1 - weight) * session + weight * realized / gone
    spread = math.sqrt((1 - gone) * session + gap)
    return 2 * float(_REST.cdf(np.array(-distance / spread))) if spread > 0 else 0.0


def usual_profile(hours: float, slices: int) -> Floats:
    """Each slice's share of a session's variance, before any has been seen.

    An exchange's opens with a rush and ends with a smaller one. A longer session is taken as even.
    """
    times = (np.arange(slices) + 0.5) / slices
    rushes = 3.5 * np.exp(-times / 0.09) + 0.8 * np.exp((times - 1) / 0.06)
    shares = 1 + rushes * (hours < LONG_SESSION_HOURS)
    return shares / shares.sum()
