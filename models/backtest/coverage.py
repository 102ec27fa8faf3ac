"""Are there as many exceedances as the level promises, and do they come one at a time?"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import bdtr, gammaln, xlogy

from models.backtest.result import Outcome
from models.core.returns import Floats


def kupiec(exceedances: int, days: int, level: float) -> Outcome:
    """Test that VaR is exceeded on a share 1 - level of days (Kupiec 1995).

    The exact p-value is the two-sided binomial one: the chance of a count no more likely.
    """
    if days == 0:
        return Outcome(reason="no days have been scored")
    chances = binomial_chances(days, level)
    exact = chances[chances <= chances[exceedances] * (1 + 1e-7)].sum()
    outcome = Outcome.chi_square(float(coverage_ratio(exceedances, days, level)), 1)
    return replace(outcome, exact_p_value=min(float(exact), 1.0))


def independence(hits: NDArray[np.bool_]) -> Outcome:
    """Test that an exceedance is no more or less likely after one (Christoffersen 1998)."""
    if len(hits) < 2:
        return Outcome(reason="needs at least 2 days")
    before, after = hits[:-1], hits[1:]
    counts = map(np.count_nonzero, (before, after, before & after))
    return Outcome.chi_square(float(markov_ratio(len(hits) - 1, *counts)), 1)


def conditional_coverage(coverage: Outcome, clustering: Outcome) -> Outcome:
    """Kupiec's and the independence statistic added, on 2 degrees of freedom."""
    if coverage.statistic is None or clustering.statistic is None:
        return Outcome(reason=coverage.reason or clustering.reason)
    return Outcome.chi_square(coverage.statistic + clustering.statistic, 2)


def traffic_light(exceedances: int, days: int, level: float) -> str | None:
    """The Basel zone: amber from a cumulative binomial chance of 95%, red from 99.99%."""
    if days == 0:
        return None
    chance = bdtr(exceedances, days, 1 - level)
    if exceedances == 0 or chance < 0.95:
        return "green"
    return "amber" if chance < 0.9999 else "red"


def coverage_ratio(exceedances: ArrayLike, days: int, level: float) -> Floats:
    """Twice the log-likelihood ratio of the observed exceedance rate to 1 - level."""
    count = np.asarray(exceedances)
    promised = count * np.log1p(-level) + (days - count) * np.log(level)
    return 2 * (_best_loglik(count, days) - promised)


def markov_ratio(pairs: int, before: ArrayLike, after: ArrayLike, both: ArrayLike) -> Floats:
    """Twice the log-likelihood ratio of a first-order Markov chain to independent days.

    Of `pairs` consecutive days, `before` start with an exceedance, `after` end with one,
    and `both` do both.
    """
    first, second, twice = np.asarray(before), np.asarray(after), np.asarray(both)
    chain = _best_loglik(twice, first) + _best_loglik(second - twice, pairs - first)
    return 2 * (chain - _best_loglik(second, pairs))


@lru_cache(maxsize=32)
def binomial_chances(days: int, level: float) -> Floats:
    """The chance of 0, 1, ... `days` exceedances if the model is right."""
    count = np.arange(days + 1)
    ways = gammaln(days + 1) - gammaln(count + 1) - gammaln(days - count + 1)
    return np.exp(ways + count * np.log1p(-level) + (days - count) * np.log(level))


def _best_loglik(count: NDArray, trials: NDArray | int) -> Floats:
    # xlogy keeps this finite with no exceedances, or nothing else.
    return xlogy(count, count) + xlogy(trials - count, trials - count) - xlogy(trials, trials)
