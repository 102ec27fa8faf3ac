"""Are the losses beyond VaR as large as ES said? Both tests are one-sided: ES too low."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc, stdtr

from models.backtest.coverage import binomial_chances
from models.backtest.result import Outcome
from models.core.returns import Floats

_MIN_EXCEEDANCES = 3
_MIN_FOR_BOOTSTRAP = 8
NO_ES = Outcome(reason="needs an ES above zero")


def mcneil_frey(pnl: Floats, var: Floats, es: Floats) -> Outcome:
    """Test that (loss - ES)/ES has mean zero on exceedance days (McNeil and Frey 2000).

    The paper divides by the volatility, which not every model has; ES scales with it. The
    statistic is Student's t, and the simulated p-value is the paper's bootstrap.
    """
    if len(es) == 0:
        return NO_ES
    hits = pnl < -var
    residuals = -pnl[hits] / es[hits] - 1
    count = len(residuals)
    if count < _MIN_EXCEEDANCES:
        return Outcome(reason=f"needs at least {_MIN_EXCEEDANCES} exceedances")
    mean = residuals.sum() / count
    centred = residuals - mean
    spread = np.sqrt(centred @ centred / (count - 1))
    if not spread > 1e-12 * max(1.0, abs(mean)):
        return Outcome(reason="every exceedance is of the same size")
    statistic = float(mean / spread * np.sqrt(count))
    simulated = _bootstrap(centred, statistic) if count >= _MIN_FOR_BOOTSTRAP else None
    return Outcome(statistic, float(stdtr(count - 1, -statistic)), simulated)


def acerbi_szekely(pnl: Floats, var: Floats, es: Floats, level: float) -> Outcome:
    """Z2 = 1 + Σ pnl·hit/(days·p·ES), which is 0 for a right model (Acerbi and Székely 2014).

    The p-value takes the loss beyond VaR as exponential with the mean that ES implies. The
    sum over k exceedances is then a shifted gamma variable, and k is binomial.
    """
    days = len(es)
    if days == 0:
        return NO_ES
    total = float(-(pnl / es)[pnl < -var].sum())
    share = min(max(float((var / es).sum()) / days, 0.0), 1 - 1e-9)
    chances = binomial_chances(days, level)
    counts = np.flatnonzero(chances[1:] > 1e-18) + 1
    beyond = gammaincc(counts, np.maximum(total - share * counts, 0) / (1 - share))
    p_value = float(chances[counts] @ beyond) if total > 0 else 1.0
    return Outcome(1 - total / (days * (1 - level)), min(p_value, 1.0))


def _bootstrap(centred: Floats, statistic: float) -> float:
    count = len(centred)
    draws = centred[_resamples(count)]
    means = draws.sum(axis=0) / count
    variances = np.maximum(np.einsum("ij,ij->j", draws, draws) - count * means**2, 0) / (count - 1)
    as_large = np.count_nonzero(means * np.sqrt(count) >= statistic * np.sqrt(variances))
    return float(as_large + 1) / (len(means) + 1)


@lru_cache(maxsize=32)
def _resamples(count: int) -> NDArray[np.int64]:
    return np.random.default_rng(2000).integers(count, size=(count, 999 if count < 2000 else 99))
