"""Does the wait for the next exceedance depend on how long we have waited?"""

import numpy as np
from numpy.typing import NDArray

from models.backtest.result import Outcome
from models.core.returns import Floats

MIN_EXCEEDANCES = 3
# Evenly spaced exceedances have no finite estimate of the shape.
_SHAPES = (0.01, 10.0)


def duration(hits: NDArray[np.bool_]) -> Outcome:
    """Weibull against exponential waits (Christoffersen and Pelletier 2004), χ² on 1 degree.

    The waits before the first exceedance and after the last are censored.
    """
    days = np.flatnonzero(hits)
    if len(days) < MIN_EXCEEDANCES:
        return Outcome(reason=f"needs at least {MIN_EXCEEDANCES} exceedances")
    return Outcome.chi_square(weibull_ratios(days[None, :], len(hits))[0], 1)


def weibull_ratios(hit_days: NDArray[np.int64], days: int) -> Floats:
    """The likelihood ratio for each row of ascending days, which `days` pads on the right.

    With the scale profiled out, n complete waits d and all waits D, the log-likelihood of
    a shape b is n·log b - n·log ΣD^b + (b - 1)·Σ log d, up to a constant. It is concave.
    """
    real = hit_days < days
    waits = np.diff(np.minimum(hit_days, days - 1), prepend=-1, append=days - 1, axis=1)
    waits[hit_days[:, 0] == 0, 0] = 0
    seen = waits > 0
    logs = np.log(np.maximum(waits, 1))
    count = real.sum(axis=1) - 1
    mean_log = (logs[:, 1:-1] * real[:, 1:]).sum(axis=1) / count
    shape = np.ones(len(waits))
    for _ in range(50):
        powers = np.exp(shape[:, None] * logs) * seen
        total = powers.sum(axis=1)
        powers *= logs
        first = powers.sum(axis=1) / total
        spread = np.einsum("ij,ij->i", powers, logs) / total - first**2
        step = (1 / shape + mean_log - first) / (1 / shape**2 + spread)
        moved = np.minimum(np.maximum(shape + step, np.maximum(shape / 2, _SHAPES[0])), _SHAPES[1])
        if np.abs(moved - shape).max() < 1e-6:
            break
        shape = moved
    return 2 * count * (np.log(shape * waits.sum(axis=1) / total) + (shape - 1) * mean_log)
