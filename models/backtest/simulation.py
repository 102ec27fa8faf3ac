"""What the tests' statistics look like when a model is right.

At 250 days and 99% there are two or three exceedances, and the χ² laws are far off. A right
model's exceedances are independent coin tosses whatever the market does, so the true laws
can be simulated (Dufour 2006), once for each number of days and level.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from models.backtest.coverage import coverage_ratio, markov_ratio
from models.backtest.duration import MIN_EXCEEDANCES, weibull_ratios
from models.backtest.dynamic_quantile import SimulatedRegressions
from models.returns import Floats

SAMPLES = 1999
# Very long records get fewer samples, which bounds the time and the memory.
_FEWEST_SAMPLES, _MOST_HITS = 199, 1_000_000
_SEED = 1996
_TIE = 1e-9


class NullLaw:
    """A statistic's simulated values. Larger values speak against the model."""

    def __init__(self, statistics: Floats) -> None:
        order = np.argsort(statistics)
        self._ascending = statistics[order]
        # Each sample's own p-value, in the samples' order.
        self.p_values = np.empty(len(order))
        self.p_values[order] = self._as_large(self._ascending) / (len(order) + 1)

    def p_value(self, statistic: float) -> float:
        """The share of samples, the observed one included, that are at least as large."""
        return float(self._as_large(statistic) + 1) / (len(self._ascending) + 1)

    def _as_large(self, statistics: Floats | float) -> NDArray[np.intp]:
        return len(self._ascending) - self._ascending.searchsorted(np.subtract(statistics, _TIE))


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
            "independence": NullLaw(clustering),
            "conditional_coverage": NullLaw(coverage + clustering),
        }
        if (enough := counts >= MIN_EXCEEDANCES).sum() >= 99:
            self._laws["duration"] = NullLaw(weibull_ratios(hit_days[enough], days))
        starts = np.concatenate([[0], np.cumsum(counts)])
        hits = csr_array((np.ones(starts[-1]), hit_days[real], starts), (len(counts), days))
        self._regressions = SimulatedRegressions(hits, level)

    def laws(self, var: Floats) -> dict[str, NullLaw]:
        """Each test's law by name. The dynamic quantile test's is for this very VaR series."""
        return self._laws | {"dynamic_quantile": NullLaw(self._regressions.statistics(var))}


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
