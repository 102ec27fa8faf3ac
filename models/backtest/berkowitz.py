"""Was the whole forecast law right, and not only its tail?"""

import numpy as np
from scipy.special import ndtri

from models.backtest.result import Outcome
from models.core.returns import Floats

_MIN_PAIRS = 20
# A model made of scenarios gives a chance of 0 to a loss beyond them all.
_LEAST_CHANCE = 1e-6


def berkowitz(probabilities: Floats) -> Outcome:
    """Test that z = Φ⁻¹(probability) is independent standard normal (Berkowitz 2001).

    The alternative is an AR(1) with its own mean and variance, fitted given the first day:
    a likelihood ratio on 3 degrees of freedom. Days that are NaN are left out.
    """
    z = ndtri(np.clip(probabilities[~np.isnan(probabilities)], _LEAST_CHANCE, 1 - _LEAST_CHANCE))
    count = len(z) - 1
    if count < _MIN_PAIRS:
        return Outcome(reason=f"needs the forecast's whole law on more than {_MIN_PAIRS} days")
    before, after = z[:-1] - z[:-1].sum() / count, z[1:] - z[1:].sum() / count
    spread = before @ before
    variance = (after @ after - (before @ after) ** 2 / spread) / count if spread > 1e-12 else 0.0
    if variance < 1e-12:
        return Outcome(reason="the probability transforms do not vary")
    return Outcome.chi_square(z[1:] @ z[1:] - count * (1 + np.log(variance)), 3)
