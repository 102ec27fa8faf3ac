"""Importance sampling for a portfolio that is not linear, and so may lose on several sides.

Draws come from a mixture. A quarter are left alone, so that no shape of loss is missed. The others
are moved against the portfolio's slopes, both ways along the direction in which it is most concave,
and in a narrow book both ways along single factors. Each draw's weight undoes the whole mixture.
"""

import math

import numpy as np

from models.core.returns import Floats
from models.joint.importance import stretches
from models.joint.normals import normal_points, root
from models.numerics import draws

_NARROW = 32
_COUNTS = (4, 2**14), (_NARROW, 2**13), (64, 2**12), (math.inf, 2**11)
# Moves in standard deviations, with their shares of the draws.
_SLOPED = {-1.9: 0.2, -3.0: 0.1}
_CONCAVE = {-3.2: 0.06, -2.0: 0.1, 2.0: 0.1, 3.2: 0.06}
_PLAIN, _SINGLES, _SINGLE_MOVE = 0.25, 0.13, 2.8


def draws_around(
    correlation: Floats, nu: float, least: int, slopes: Floats, bends: Floats
) -> tuple[Floats, Floats]:
    """Draws of variance 1 (columns), and their probabilities. Derivatives are in those units."""
    width = len(slopes)
    count = max(least, next(count for most, count in _COUNTS if width <= most))
    concave = np.sqrt(np.maximum(-bends, 0))
    concave *= np.linalg.eigh(correlation * np.outer(concave, concave))[1][:, -1]
    tilts, shares = [np.zeros(width)], [_PLAIN]
    for direction, moves in ((slopes, _SLOPED), (concave, _CONCAVE)):
        direction = direction / (np.abs(direction).max() or 1)
        variance = direction @ correlation @ direction
        scale = 1 / math.sqrt(variance) if variance > 1e-14 else 0.0
        tilts += [move * scale * direction for move in moves]
        shares += moves.values()
    if width <= _NARROW:
        tilts += [*(_SINGLE_MOVE * np.eye(width)), *(-_SINGLE_MOVE * np.eye(width))]
        shares += [_SINGLES / (2 * width)] * (2 * width)
    tilt, share = np.array(tilts), np.array(shares) / sum(shares)
    shift = tilt @ correlation
    uniforms, normals = normal_points(count, width, draws.SEED)
    part = np.searchsorted(np.cumsum(share)[:-1], uniforms[0])
    points = root(correlation) @ normals + shift.T[:, part]
    odds = share @ np.exp(tilt @ points - (tilt * shift).sum(axis=1)[:, None] / 2)
    stretch, weights = stretches(count, width, nu, draws.SEED)
    return points * stretch, weights / odds
