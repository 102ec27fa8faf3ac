"""Could an exceedance have been foreseen from the last few days or from the VaR itself?"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.sparse import csr_array

from models.backtest.result import Outcome
from models.core.returns import Floats

LAGS = 4
MIN_DAYS = 20
_RANK_TOLERANCE = 1e-9


def dynamic_quantile(hits: NDArray[np.bool_], var: Floats, level: float) -> Outcome:
    """Regress hit - p on a constant, 4 lagged hits and the VaR (Engle and Manganelli 2004).

    The statistic is the explained sum of squares over p(1 - p), with as many degrees of
    freedom as the regressors have rank.
    """
    if len(hits) < MIN_DAYS:
        return Outcome(reason=f"needs at least {MIN_DAYS} days")
    regressors = np.ones((len(hits) - LAGS, LAGS + 2))
    for lag in range(1, LAGS + 1):
        regressors[:, lag] = hits[LAGS - lag : -lag]
    regressors[:, -1] = _unit_regressor(var)
    surprise = hits[LAGS:] - (1 - level)
    slopes, _, rank, _ = np.linalg.lstsq(regressors, surprise, rcond=_RANK_TOLERANCE)
    explained = regressors @ slopes
    return Outcome.chi_square(explained @ explained / (level * (1 - level)), int(rank))


class SimulatedRegressions:
    """The same statistic for many sequences of hits (the rows of `hits`) and any one VaR.

    All that depends on the hits alone is solved once. The VaR then adds one regressor, and
    its share follows from the Frisch-Waugh theorem in a few passes over the hits.
    """

    def __init__(self, hits: csr_array, level: float) -> None:
        hits.sort_indices()
        rows, products = hits.shape[1] - LAGS, _lagged_products(hits)
        totals = np.einsum("sii->si", products).copy()
        products -= totals[:, :, None] * totals[:, None, :] / rows
        inverse = np.linalg.pinv(products[:, 1:, 1:], rcond=_RANK_TOLERANCE, hermitian=True)
        slopes = np.einsum("sij,sj->si", inverse, products[:, 1:, 0])
        self._hits = hits
        self._scale = level * (1 - level)
        self._inverse = np.ascontiguousarray(inverse.transpose(1, 2, 0))
        self._slopes = np.ascontiguousarray(slopes.T)
        self._explained = (totals[:, 0] - rows * (1 - level)) ** 2 / rows
        self._explained += np.einsum("si,si->s", slopes, products[:, 1:, 0])

    def statistics(self, var: Floats) -> Floats:
        padded = np.concatenate([np.zeros(LAGS), _unit_regressor(var), np.zeros(LAGS)])
        with_hits = np.ascontiguousarray((self._hits @ sliding_window_view(padded, LAGS + 1)).T)
        today, lags = with_hits[0], with_hits[1:]
        covariance = today - np.einsum("is,is->s", self._slopes, lags)
        variance = 1 - np.einsum("is,is->s", np.einsum("ijs,js->is", self._inverse, lags), lags)
        added = covariance**2 / np.where(variance > _RANK_TOLERANCE, variance, np.inf)
        return (self._explained + added) / self._scale


def _lagged_products(hits: csr_array) -> Floats:
    """For each sample, on how many of the regression's days both lags i and j are hits."""
    samples, days = hits.shape
    sample, day = np.repeat(np.arange(samples), np.diff(hits.indptr)), hits.indices
    products = np.empty((samples, LAGS + 1, LAGS + 1))
    places = sample * (days + LAGS) + day
    # The hits that come up to LAGS places later include all those that are up to LAGS days later.
    apart = [places[later:] - places[: max(len(places) - later, 0)] for later in range(LAGS + 1)]
    for gap in range(LAGS + 1):
        firsts = np.concatenate([np.flatnonzero(each == gap) for each in apart[: gap + 1]])
        own, earlier = sample[firsts], day[firsts]
        every = np.bincount(own, minlength=samples)
        for i in range(gap, LAGS + 1):
            outside = np.bincount(own[(earlier < LAGS - i) | (earlier >= days - i)], None, samples)
            products[:, i, i - gap] = products[:, i - gap, i] = every - outside
    return products


def _unit_regressor(var: Floats) -> Floats:
    """The VaR centred and of length 1, so that its unit can't change the rank; 0 if constant."""
    scaled = var[LAGS:] / (np.abs(var[LAGS:]).max() or 1.0)
    centred = scaled - scaled.mean()
    length = np.sqrt(centred @ centred)
    return centred / length if length > _RANK_TOLERANCE else np.zeros(len(centred))
