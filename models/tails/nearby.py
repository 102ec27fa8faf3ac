"""Generalized Pareto tails of many samples that are close to one whose tail is known."""

from typing import NamedTuple

import numpy as np

from models.core.returns import Floats
from models.numerics.compiled import kernel
from models.tails.gpd import GpdTail, newton


class Lowest(NamedTuple):
    """Of samples (rows) of `days` values each, at least all the values under the `cutoff`."""

    values: Floats
    cutoff: float
    days: int


def nearby_losses(
    lowest: Lowest, known: GpdTail, share: float, prior: tuple[float, float], shares: Floats
) -> Floats:
    """VaR and ES (sample × share × 2) as `LossTail` gives them.

    They are NaN where the tail is not a plain one or passes the cutoff, and needs the careful fit.
    """
    samples, cutoff, days = lowest
    count = round(share * days)
    if samples.shape[1] <= count or shares.max() > count / days:
        return np.full((len(samples), len(shares), 2), np.nan)
    worst = np.partition(samples, count, axis=1)[:, : count + 1]
    threshold, fits = -worst[:, -1:], np.full((len(samples), 2), np.nan)
    excesses = -worst[:, :-1] - threshold
    _newton(excesses, known.xi, known.beta, prior[0], prior[1] ** -2 / count, fits)
    fits[(excesses.min(axis=1) <= 1e-9 * np.abs(worst[:, -1])) | (worst[:, -1] >= cutoff)] = np.nan
    xi, beta = fits[:, :1], fits[:, 1:]
    var = threshold + beta * np.expm1(xi * np.log(count / days / shares)) / xi
    return np.stack([var, (var + beta - xi * threshold) / (1 - xi)], axis=-1)


@kernel
def _newton(
    excesses: Floats, first_xi: float, first_beta: float, centre: float, weight: float, fits: Floats
) -> None:
    for row in range(len(fits)):
        fits[row, 0], fits[row, 1] = newton(excesses[row], first_xi, first_beta, centre, weight)
