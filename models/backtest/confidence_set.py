"""The model confidence set (Hansen, Lunde and Nason 2011), with the range statistic.

`arch` has this too, but importing it takes fifty times as long as the computation.
"""

import numpy as np

from models.core.returns import Floats

CONFIDENCE = 0.90
_RESAMPLES = 2_000
_SEED = 2011


def set_p_values(daily: Floats) -> Floats:
    """For each column of daily losses, the p-value of its being as good as the best.

    The worst model is dropped while the largest t statistic of any pair's mean difference is
    unusual under a circular block bootstrap. Models with the same losses get the same value.
    """
    daily = daily / (np.abs(daily).mean() or 1.0)
    means = daily.mean(axis=0)
    noise = _resampled_means(daily - means)
    spreads = np.array([np.sqrt(np.mean((noise - own[:, None]) ** 2, axis=0)) for own in noise.T])
    # Differences as small as rounding are no evidence, however steady they are.
    spreads = np.maximum(spreads, 1e-9)
    gaps = (means[:, None] - means) / spreads
    left, p_value = np.arange(len(means)), 0.0
    p_values = np.ones(len(means))
    while (worst := gaps[np.ix_(left, left)].max(axis=1)).max() > 1e-3:
        null = np.zeros(_RESAMPLES)
        for model in left:
            pairs = (noise[:, [model]] - noise[:, left]) / spreads[model, left]
            null = np.maximum(null, pairs.max(axis=1))
        p_value = max(p_value, float(np.mean(null >= worst.max())))
        dropped = worst >= worst.max() - 1e-3
        p_values[left[dropped]] = p_value
        left = left[~dropped]
    return p_values


def _resampled_means(daily: Floats) -> Floats:
    days = len(daily)
    block = max(round(days ** (1 / 3)), 1)
    totals = np.cumsum(np.vstack([np.zeros(daily.shape[1]), daily, daily[:block]]), axis=0)
    rng = np.random.default_rng(_SEED)
    sums = np.zeros((_RESAMPLES, daily.shape[1]))
    for done in range(0, days, block):
        starts = rng.integers(days, size=_RESAMPLES)
        sums += totals[starts + min(block, days - done)] - totals[starts]
    return sums / days
