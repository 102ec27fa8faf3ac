"""Markets that close at different hours.

News that comes after one market has closed moves it only the next day. Daily closes then show too
little correlation, and the rest turns up between one market's day and the other's next.
"""

import numpy as np

from models.core.returns import Floats


def stagger_factor(pnl: Floats, horizon: int = 1) -> float:
    """What to multiply a VaR from such closes by. `pnl` has a row a day, and a column a market.

    With V the variance of the rows' sums and C the sum of the covariances between each market's day
    and each other market's next, the variance over h days at one clock is h·V + 2·C (Scholes and
    Williams 1977). The factor is the root of its ratio to h·V, and never below 1: a hedge across
    markets does swing as its closes show.
    """
    centred = pnl - pnl.mean(axis=0)
    variance = float(np.mean(centred.sum(axis=1) ** 2))
    if not variance > 0:
        return 1.0
    lagged = centred[1:].T @ centred[:-1] / len(centred)
    across = float(lagged.sum() - np.trace(lagged))
    return float(np.sqrt(1 + 2 * max(across, 0.0) / (horizon * variance)))
