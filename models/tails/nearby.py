"""The loss tails of samples that are close to a known one, eight at a time."""

import math
from typing import Any

import numpy as np

from models.core.returns import Floats
from models.numerics import lanes
from models.numerics.compiled import in_place
from models.numerics.lanes import LANES, any_less, fused, get, put, where_less
from models.tails.gpd import MIN_XI, NEAR_ZERO, NEARLY_ENDLESS, SETTLED, newton_step


def tail_losses(fits: Floats, share: float, shares: Floats) -> Floats:
    """VaR and ES (share × 2 × sample) as `GpdTail` gives them, from thresholds, ξ and β."""
    threshold, xi, beta = fits
    losses = np.empty((len(shares), 2, len(xi)))
    losses[:, 0] = var = threshold + beta / xi * np.expm1(np.log(share / shares)[:, None] * xi)
    losses[:, 1] = (var + (beta - xi * threshold)) / (1 - xi)
    return losses


@in_place
def fit_nearby(
    lowest: Floats, rows: int, count: int, guess: Any, cutoff: float, start: Floats
) -> None:
    """In each lane, fit the tail of `count` losses, as `upper_tail` does.

    The first `rows` of `lowest` have all the values under the `cutoff`, and about `count` of them
    are under the `guess`. `start` is the known ξ and β, then the prior's centre and weight. One
    more row is written to. The first three become the threshold, ξ and β, with a ξ of NaN where
    the careful fit is needed.
    """
    zero = below = lanes.spread(0.0)
    for t in range(rows):
        below += where_less(get(lowest, t), guess, 1.0, 0.0)
    # From the guess to the threshold, one value at a time, each lane in its own direction.
    surplus = below - (count + 0.5)
    sign, left = where_less(surplus, 0.0, 1.0, -1.0), lanes.absolute(surplus)
    edge = sign * guess
    while any_less(0.0, left):
        nearest = lanes.spread(math.inf)
        for t in range(rows):
            y = sign * get(lowest, t)
            y = where_less(edge, y, y, math.inf)
            nearest = where_less(y, nearest, y, nearest)
        edge, left = where_less(0.0, left, nearest, edge), left - 1.0
    edge, passing, most = sign * edge, zero, zero
    for t in range(rows):
        excess = edge - get(lowest, t)
        passing += where_less(1e-9 * lanes.absolute(edge), excess, 1.0, 0.0)
        most = where_less(most, excess, excess, most)
        put(lowest, t, where_less(0.0, excess, excess, 0.0))
    plain = where_less(edge, cutoff, 1.0 - lanes.absolute(passing - float(count)), 0.0)
    xi, beta, step, shrink, error = zero + start[0], zero + start[1], zero, zero, zero
    for _ in range(20):
        product, pulls, squares, slope = lanes.spread(1.0), zero, zero, xi / beta
        for t in range(rows):
            grown = fused(slope, get(lowest, t), 1.0)
            pull = get(lowest, t) / grown
            product, pulls, squares = product * grown, pulls + pull, fused(pull, pull, squares)
        put(lowest, rows, product)
        for lane in range(LANES):
            lowest[rows, lane] = math.log(lowest[rows, lane])
        mean = 1 / count
        logs, pulls, squares = get(lowest, rows) * mean, pulls * mean / beta, squares * mean
        by_xi, by_beta, bend, determinant = newton_step(
            xi, logs, pulls, squares / (beta * beta), start[2], start[3]
        )
        sound = where_less(NEAR_ZERO, lanes.absolute(xi), fused(slope, most, 1.0), 0.0)
        sound = where_less(MIN_XI, xi, where_less(xi, NEARLY_ENDLESS, sound, 0.0), 0.0)
        sound = where_less(0.0, bend, where_less(0.0, determinant, sound, 0.0), 0.0)
        # Where it is not, half of the last step is taken back.
        step = where_less(0.0, sound, by_xi, 0.5 * step)
        shrink = where_less(0.0, sound, by_beta, 0.5 * shrink)
        way = where_less(0.0, sound, -1.0, 1.0)
        xi, beta = fused(way, step, xi), beta * fused(shrink, fused(shrink, 0.5, way), 1.0)
        error = where_less(0.0, sound, lanes.absolute(step) + lanes.absolute(shrink), 1.0)
        if not any_less(SETTLED, where_less(0.0, plain, error, 0.0)):
            break
    put(lowest, 0, 0.0 - edge)
    put(lowest, 1, where_less(0.0, plain, where_less(error, SETTLED, xi, math.nan), math.nan))
    put(lowest, 2, beta)
