"""Minimum-variance weights (Markowitz 1952)."""

from collections.abc import Sequence

import numpy as np

from models.contract import Forecast
from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.core.returns import Floats

# Least squares meets a constraint of this weight to about its inverse square.
_BINDING = 1e5


def slopes_of(portfolios: Sequence[Exposures]) -> Floats:
    """Each portfolio's (rows) first-order P&L per unit of each factor's return (columns)."""
    return np.array([portfolio.sensitivities().sum(axis=0) for portfolio in portfolios])


def covariance_of(portfolios: Sequence[Exposures], forecast: Forecast) -> Floats:
    """The covariance of the portfolios' P&L, to first order."""
    slopes = slopes_of(portfolios)
    return slopes @ forecast.covariance() @ slopes.T


def min_variance(covariance: Floats, long_only: bool, surplus: Floats | None = None) -> Floats:
    """Minimize w'Σw with weights that sum to 1, and with surplus·w ≥ 0 if `surplus` is given.

    `surplus` is each expected return less the target. Where several portfolios are equally
    good, as with duplicated instruments, the unconstrained case gives the most even one.
    """
    if not np.isfinite(covariance).all():
        raise ModelError("the covariance forecast is not finite")
    scaled = covariance / (np.trace(covariance) / len(covariance) or 1.0)
    solve = _long_only if long_only else _unconstrained
    weights = solve(scaled, np.empty((0, len(scaled))))
    if surplus is not None and surplus @ weights < 0:
        weights = solve(scaled, surplus[None] / np.abs(surplus).max())
    return weights / weights.sum() + 0.0


def _unconstrained(covariance: Floats, zero_rows: Floats) -> Floats:
    count = len(covariance)
    rows = np.vstack([np.ones(count), zero_rows])
    system = np.block([[covariance, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    return np.linalg.lstsq(system, np.eye(len(system))[count], rcond=1e-13)[0][:count]


def _long_only(covariance: Floats, zero_rows: Floats) -> Floats:
    """Over x ≥ 0, x'Σx + (sum(x) - 1)² is least at a multiple of the weights that we want."""
    from scipy.optimize import nnls

    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    system = np.vstack([np.ones(len(root)), root, _BINDING * zero_rows])
    return nnls(system, np.eye(len(system))[0], maxiter=100 * len(root))[0]
