"""Generalized Pareto tails of many samples that are close to one whose tail is known."""

from typing import NamedTuple

import numpy as np

from models.core.returns import Floats
from models.numerics.compiled import in_place
from models.tails.gpd import GpdTail, newton


class Lowest(NamedTuple):
    """Of samples (rows) of `days` values each, at least all the values under the `cutoff`."""

    values: Floats
    cutoff: float
    days: int


def nearby_losses(
    lowest: Lowest, known: GpdTail, share: float, prior: tuple[float, float], shares: Floats
) -> Floats:
    """VaR and ES (sample × share × 2) as `LossTail` gives them. The samples are reordered.

    They are NaN where the tail is not a plain one or passes the cutoff, and needs the careful fit.
    """
    samples, cutoff, days = lowest
    count = round(share * days)
    if samples.shape[1] <= count or shares.max() > count / days:
        return np.full((len(samples), len(shares), 2), np.nan)
    samples.partition(count, axis=1)
    threshold, fits = -samples[:, count, None], np.empty((len(samples), 2))
    given = known.xi, known.beta, prior[0], prior[1] ** -2 / count
    _newton(samples, cutoff, *given, np.empty(count), fits)
    xi, beta = fits[:, :1], fits[:, 1:]
    var = threshold + beta * np.expm1(xi * np.log(count / days / shares)) / xi
    return np.stack([var, (var + beta - xi * threshold) / (1 - xi)], axis=-1)


@in_place
def _newton(
    samples: Floats,
    cutoff: float,
    xi: float,
    beta: float,
    centre: float,
    weight: float,
    excesses: Floats,
    fits: Floats,
) -> None:
    """Each sample starts with the values that pass its threshold, and then has that."""
    for row in range(len(fits)):
        edge = samples[row, len(excesses)]
        plain = edge < cutoff
        for t in range(len(excesses)):
            excesses[t] = edge - samples[row, t]
            plain &= excesses[t] > 1e-9 * abs(edge)
        found = newton(excesses, xi, beta, centre, weight) if plain else (np.nan, np.nan)
        fits[row, 0], fits[row, 1] = found
