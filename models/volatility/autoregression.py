"""A vector autoregression for the means, by least squares."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from models.core.errors import ModelError
from models.core.returns import Floats

MAX_LAGS = 10
_DAYS_PER_COEFFICIENT = 5


@dataclass(frozen=True, eq=False)
class Autoregression:
    """y − μ = Σ (y₋ₖ − μ) slopes[k], where `recent` holds the last y − μ, newest first.

    A closed day counts as a day at the mean, and so does a day before the window.
    """

    mu: Floats
    slopes: Floats
    recent: Floats

    @property
    def ahead(self) -> Floats:
        lagged = self.recent.reshape(*self.recent.shape[:-2], -1)
        return self.mu + lagged @ self.slopes.reshape(-1, len(self.mu))

    def step(self, e: Floats) -> "Autoregression":
        """After residuals e, NaN where closed."""
        if np.isnan(e).all():
            return self
        newest = np.nan_to_num(self.ahead + e - self.mu)[..., None, :]
        older = np.broadcast_to(self.recent, (*e.shape[:-1], *self.recent.shape[-2:]))
        return replace(self, recent=np.concatenate([newest, older[..., :-1, :]], axis=-2))

    def params(self, i: int) -> dict[str, float]:
        return {"mu": float(self.mu[i]), "lags": float(len(self.slopes))}


def fit_autoregression(
    values: Floats, lags: int | str, exogenous: NDArray[np.bool_]
) -> tuple[Autoregression, Floats]:
    """The fit and its residuals. `lags` is an order, or the criterion that picks one.

    Exogenous series drive the others through their lags, and follow only each other's.
    """
    days, width = values.shape
    most = min(days // (_DAYS_PER_COEFFICIENT * width), MAX_LAGS)
    if most < (lags if isinstance(lags, int) else 1):
        needed = _DAYS_PER_COEFFICIENT * width * (lags if isinstance(lags, int) else 1)
        raise ModelError(
            f"mean=var on {width} instruments needs {needed} returns, and there are {days}"
        )
    mu = np.nanmean(values, axis=0)
    scale = np.nanstd(values, axis=0)
    centred = (values - mu) / np.where(scale > 0, scale, 1)
    order = lags if isinstance(lags, int) else _best_order(centred, most, lags, exogenous)
    slopes, residuals = _regress(centred, lagged_values(centred, order), exogenous)
    slopes = slopes.reshape(order, width, width) * (scale / np.where(scale > 0, scale, 1)[:, None])
    recent = np.nan_to_num(values - mu)[::-1][:order].copy()
    return Autoregression(mu, slopes, recent), residuals * scale


def lagged_values(centred: Floats, order: int) -> Floats:
    """Each day's regressors: the days before it, newest first."""
    padded = np.vstack([np.zeros((order, centred.shape[1])), np.nan_to_num(centred)])
    return np.hstack([padded[order - k : len(padded) - k] for k in range(1, order + 1)])


def _regress(
    centred: Floats, lagged: Floats, exogenous: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    slopes = np.zeros((lagged.shape[1], centred.shape[1]))
    for i, y in enumerate(centred.T):
        used = np.resize(exogenous | ~exogenous[i], lagged.shape[1])
        rows = ~np.isnan(y)
        x = lagged[np.ix_(rows, used)]
        slopes[used, i] = np.linalg.pinv(x.T @ x, 1e-10, hermitian=True) @ (x.T @ y[rows])
    return slopes, centred - lagged @ slopes


def _best_order(centred: Floats, most: int, criterion: str, exogenous: NDArray[np.bool_]) -> int:
    """The order from 1 to `most` with the lowest criterion, all judged on the same days."""
    days, width = len(centred) - most, centred.shape[1]
    price = {"aic": 2, "bic": math.log(days), "hq": 2 * math.log(math.log(days))}[criterion]
    per_lag = width * (~exogenous).sum() + exogenous.sum() ** 2
    lagged = lagged_values(centred, most)[most:]

    def score(order: int) -> float:
        e = np.nan_to_num(_regress(centred[most:], lagged[:, : order * width], exogenous)[1])
        spread = np.linalg.slogdet(e.T @ e / days + 1e-12 * np.eye(width))[1]
        return spread + price * order * per_lag / days

    return min(range(1, most + 1), key=score)
