"""One decision from three tests, wrong about a right model one time in twenty."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from models.backtest.simulation import NullLaw

GATE_TESTS = ("kupiec", "independence", "dynamic_quantile")
SIZE = 0.05


def failed_tests(p_values: Mapping[str, float], laws: Mapping[str, NullLaw]) -> list[str]:
    """The gate's tests that reject, by Holm's step-down on their simulated p-values.

    The smallest p-value is judged against the simulated law of the smallest (Westfall and
    Young 1993). Holm's own bound, the size over the number of tests, would waste power,
    because these tests often reject together.
    """
    left = sorted(GATE_TESTS, key=p_values.__getitem__)
    while left:
        smallest = reduce(np.minimum, (laws[name].p_values for name in left))
        as_small = np.count_nonzero(smallest < p_values[left[0]])
        if (as_small + 1) / (len(smallest) + 1) > SIZE:
            break
        left.pop(0)
    return [name for name in GATE_TESTS if name not in left]
