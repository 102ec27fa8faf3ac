"""Finding what makes each of many model prices equal its quote."""

from collections.abc import Callable

import numpy as np

from models.core.returns import Floats


def implied(
    prices: Callable[[Floats, np.ndarray], Floats], quotes: Floats, low: float, high: float
) -> Floats:
    """Each unknown from `low` to `high` that gives its quote, or NaN.

    `prices` takes trial values, and the places of the quotes that they are for.
    """
    from scipy.optimize.elementwise import find_root

    def excess(values: Floats, places: np.ndarray) -> Floats:
        return prices(values, places) - quotes[places]

    places = np.arange(len(quotes))
    found = find_root(excess, (low, high), args=(places,), tolerances={"xatol": 1e-13})
    return np.where(found.success, found.x, np.nan)
