"""Hill's (1975) estimator of a heavy tail's shape."""

import numpy as np

from models.core.returns import Floats


def hill(losses: Floats) -> Floats:
    """ξ from the k largest losses, for k = 1, 2, ...: their mean log over the next largest.

    Only positive losses count. The standard error at k is ξ/√k, and the tail index is 1/ξ.
    """
    logs = np.log(np.sort(losses[losses > 0])[::-1])
    return np.cumsum(logs)[:-1] / np.arange(1, len(logs)) - logs[1:]
