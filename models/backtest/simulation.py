"""What the tests' statistics look like when a model is right.

At 250 days and 99% there are two or three exceedances, and the χ² laws are far off. A right
model's exceedances are independent coin tosses whatever the market does, so the true laws
can be simulated (Dufour 2006), once for each number of days and level.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from models.backtest.arrangements import TIE, independence_p_values
from models.backtest.coverage import coverage_ratio, markov_ratio
from models.backtest.duration import MIN_EXCEEDANCES, weibull_ratios
from models.backtest.dynamic_quantile import SimulatedRegressions
from models.backtest.result import Outcome
from models.core.returns import Floats

SAMPLES = 1999
# Very long records get fewer samples, which bounds the time and the memory.
_FEWEST_SAMPLES, _MOST_HITS = 199, 1_000_000
_TIMED_HITS = 100_000
_SEED = 1996


@dataclass(frozen=True, eq=False)
class Placed:
    """A record's p-value in one test, beside that of each simulated record."""

    p_value: float
    simulated: Floats


class NullLaw:
    """A statistic's simulated values. Larger values speak against the model."""

    def __init__(self, statistics: Floats) -> None:
        order = np.argsort(statistics)
        self._ascending = statistics[order]
        self._p_values = np.empty(len(order))
        self._p_values[order] = self._p_value(self._ascending)

    def place(self, statistic: float) -> Placed:
        return Placed(float(self._p_value(statistic)), self._p_values)

    def _p_value(self, statistics: Floats | float) -> Floats:
        """The share of samples that are at least as large, counting one more for itself."""
        total = len(self._ascending) + 1
        return (total - self._ascending.searchsorted(np.subtract(statistics, TIE))) / total


class RightModel:
    """Seeded records of a model whose VaR is exceeded with the promised chance."""

    def __init__(self, days: int, level: float) -> None:
        hit_days = _draw_hit_days(days, level)
        real = hit_days < days
        counts = real.sum(axis=1)
        coverage = coverage_ratio(counts, days, level)
        clustering = markov_ratio(
            days - 1,
            (hit_days < days - 1).sum(axis=1),
            counts - (hit_days[:, 0] == 0),
            ((np.diff(hit_days, axis=1) == 1) & real[:, 1:]).sum(axis=1),
        )
        self._laws = {
            "kupiec": NullLaw(coverage),
            "conditional_coverage": NullLaw(coverage + clustering),
        }
        self._independence = np.empty(len(counts))
        for count in np.unique(counts).tolist():
            alike = counts == count
            self._independence[alike] = independence_p_values(days, count, clustering[alike])
        # The duration test decides nothing and is the slowest, so it makes do with fewer.
        timed = hit_days[counts >= MIN_EXCEEDANCES][: max(_TIMED_HITS // hit_days.shape[1], 399)]
        if len(timed) >= 99:
            self._laws["duration"] = NullLaw(weibull_ratios(timed, days))
        starts = np.concatenate([[0], np.cumsum(counts)])
        hits = csr_array((np.ones(starts[-1]), hit_days[real], starts), (len(counts), days))
        self._regressions = SimulatedRegressions(hits, level)

    def place(
        self, tests: Mapping[str, Outcome], exceedances: int, var: Floats
    ) -> dict[str, Placed]:
        """Where a record's statistics fall. The dynamic quantile test's law is for its own VaR."""
        statistics = {name: t.statistic for name, t in tests.items() if t.statistic is not None}
        laws = self._laws | {"dynamic_quantile": NullLaw(self._regressions.statistics(var))}
        placed = {name: laws[name].place(statistics[name]) for name in laws if name in statistics}
        exact = independence_p_values(len(var), exceedances, np.array(statistics["independence"]))
        return placed | {"independence": Placed(float(exact), self._independence)}


@lru_cache(maxsize=32)
def right_model(days: int, level: float) -> RightModel:
    return RightModel(days, level)


def _draw_hit_days(days: int, level: float) -> NDArray[np.int64]:
    """A row of ascending exceedance days for each sample, padded with `days`."""
    expected = days * (1 - level)
    samples = int(np.clip(_MOST_HITS / expected, _FEWEST_SAMPLES, SAMPLES))
    most = int(expected + 7 * np.sqrt(expected) + 10)
    uniforms = np.random.default_rng(_SEED).random((samples, most))
    waits = np.minimum(np.log1p(-uniforms) / np.log(level), days).astype(np.int64) + 1
    hit_days = np.minimum(np.cumsum(waits, axis=1) - 1, days)
    return hit_days[:, : (hit_days < days).sum(axis=1).max() + 1]
