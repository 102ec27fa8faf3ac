"""One decision from three tests, wrong about a right model one time in twenty."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from models.backtest.simulation import Placed

GATE_TESTS = ("kupiec", "independence", "dynamic_quantile")
SIZE = 0.05


def failed_tests(placed: Mapping[str, Placed]) -> list[str]:
    """The gate's tests that reject, by Holm's step-down on their simulated p-values.

    The smallest p-value is judged against the simulated law of the smallest (Westfall and
    Young 1993). Holm's own bound, the size over the number of tests, would waste power,
    because these tests often reject together.
    """
    left = sorted(GATE_TESTS, key=lambda name: placed[name].p_value)
    while left:
        smallest = reduce(np.minimum, (placed[name].simulated for name in left))
        as_small = np.count_nonzero(smallest <= placed[left[0]].p_value)
        # With few exceedances most p-values are near 1, which makes a middling one rare.
        if max((as_small + 1) / (len(smallest) + 1), placed[left[0]].p_value) > SIZE:
            break
        left.pop(0)
    return [name for name in GATE_TESTS if name not in left]
