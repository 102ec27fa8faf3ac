"""The exact law of the independence statistic, given how many exceedances there were.

Without that condition, a model with too many exceedances would be blamed for clustering
even if no two of them were adjacent.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from models.backtest.coverage import markov_ratio
from models.core.returns import Floats

TIE = 1e-9


def independence_p_values(days: int, exceedances: int, statistics: Floats) -> Floats:
    """The share of all arrangements of the exceedances whose statistic is at least as large."""
    ascending, beyond = _law(days, exceedances)
    return beyond[ascending.searchsorted(statistics - TIE)]


@lru_cache(maxsize=256)
def _law(days: int, count: int) -> tuple[Floats, Floats]:
    """An arrangement's statistic depends on its runs, and on whether it starts or ends in one."""
    if count in (0, days):
        return np.array([np.inf]), np.ones(1)
    runs, starts, ends = (grid.ravel() for grid in np.mgrid[1 : count + 1, :2, :2])
    gaps = runs + 1 - starts - ends
    possible = (gaps >= 1) & (gaps <= days - count)
    runs, starts, ends, gaps = (part[possible] for part in (runs, starts, ends, gaps))
    ways = _log_splits(count, runs) + _log_splits(days - count, gaps)
    chances = np.exp(ways - ways.max())
    statistics = markov_ratio(days - 1, count - ends, count - starts, count - runs)
    order = np.argsort(statistics)
    beyond = np.cumsum(chances[order][::-1])[::-1]
    return statistics[order], np.append(beyond / beyond[0], 0.0)


def _log_splits(total: int, parts: np.ndarray) -> Floats:
    """The log of the number of ways to cut `total` days into `parts` runs."""
    return gammaln(total) - gammaln(parts) - gammaln(total - parts + 1)
