"""What to expect of a day's shock when only part of the day is known.

The shock is taken as normal, around what is known, with the variance that is still to come.
"""

import math

import numpy as np
from scipy import special

from models.core.returns import Floats


def negative_part(known: Floats, rest: Floats) -> tuple[Floats, Floats, Floats]:
    """For n = min(e, 0), with e normal of mean `known` and variance `rest`: E n, E n², P(e < 0)."""
    spread = np.sqrt(rest)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        distance = np.where(spread > 0, known / spread, np.copysign(np.inf, known))
        density = spread * np.exp(-0.5 * distance * distance) / math.sqrt(2 * math.pi)
    chance = special.ndtr(-distance)
    return known * chance - density, (known * known + rest) * chance - known * density, chance


def negative_products(known: Floats, rest: Floats) -> Floats:
    """E nn′, for shocks whose part still to come has the covariance `rest`.

    The diagonal is exact. The rest is the Hermite expansion in the correlation, with all that is
    not linear put in the square, which keeps the matrix positive semi-definite.
    """
    variances = np.diag(rest)
    mean, square, chance = negative_part(known, variances)
    curved = np.maximum(square - mean * mean - chance * chance * variances, 0)
    curved = np.sqrt(curved) / np.where(variances > 1e-100, variances, np.inf)
    linear = rest * np.outer(chance, chance)
    return np.outer(mean, mean) + linear + rest * rest * np.outer(curved, curved)
