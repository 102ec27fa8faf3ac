"""Returns from models with known parameters, written out plainly and apart from the package."""

from dataclasses import replace

import numpy as np

from models.core.exposures import Exposures
from models.core.returns import Returns


def named(values, logs=True):
    """Returns of instruments called A, B, C..., or S000, S001... if there are many."""
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    width = values.shape[1]
    symbols = [chr(65 + i) if width <= 26 else f"S{i:03}" for i in range(width)]
    return Returns.from_values(symbols, values, np.full(width, logs))


def held(returns, *amounts):
    return Exposures.linear(np.array(amounts, dtype=float), returns.logs)


def unit_t(rng, nu, shape):
    return rng.standard_t(nu, shape) * np.sqrt(1 - 2 / nu)


def gjr(z, omega=2e-6, alpha=0.04, gamma=0.08, beta=0.9):
    """Residuals from standardized shocks, column by column."""
    e, h = np.empty_like(z), omega / max(1 - alpha - gamma / 2 - beta, 0.005)
    for t, shock in enumerate(z):
        e[t] = np.sqrt(h) * shock
        h = omega + (alpha + gamma * (e[t] < 0)) * e[t] ** 2 + beta * h
    return e


def egarch(z, omega, alpha, gamma, beta):
    e, level = np.empty_like(z), omega / (1 - beta)
    for t, shock in enumerate(z):
        e[t] = np.exp(level / 2) * shock
        level = omega + alpha * (abs(shock) - np.sqrt(2 / np.pi)) + gamma * shock + beta * level
    return e


def even_correlation(width, rho):
    return rho + (1 - rho) * np.eye(width)


def stretches(rng, nu, days):
    return np.ones(days) if np.isinf(nu) else np.sqrt((nu - 2) / rng.chisquare(nu, days))


def dcc(rng, days, target, a=0.03, b=0.94, g=0.0, nu=np.inf, corrected=False):
    """Standardized shocks with dynamic correlations."""
    width = len(target)
    falls = np.minimum(rng.multivariate_normal(np.zeros(width), target, 20_000), 0)
    intercept = (1 - a - b) * target - g * falls.T @ falls / len(falls)
    z, q = rng.standard_normal((days, width)) * stretches(rng, nu, days)[:, None], target
    for t in range(days):
        sizes = np.sqrt(np.diag(q))
        z[t] = np.linalg.cholesky(q) @ z[t] / sizes
        shock, fall = z[t] * (sizes if corrected else 1), np.minimum(z[t], 0)
        q = intercept + a * np.outer(shock, shock) + g * np.outer(fall, fall) + b * q
    return z


def matrix_garch(rng, days, step, start, nu=np.inf):
    """Residuals whose covariance follows `step(h, e)`."""
    e, h = rng.standard_normal((days, len(start))) * stretches(rng, nu, days)[:, None], start
    for t in range(days):
        e[t] = np.linalg.cholesky(h) @ e[t]
        h = step(h, e[t])
    return e


def market(days, width, seed=0):
    """Daily log returns of about 1%, with heavy tails, clustering and moving correlations."""
    rng = np.random.default_rng(seed)
    if width <= 30:
        return 2e-4 + gjr(dcc(rng, days, even_correlation(width, 0.5), 0.03, 0.93, 0.02, 7.0))
    # Too wide to factorize every day: one common factor, whose weight drifts.
    weight = np.sqrt(0.4 + 0.2 * np.sin(np.arange(days) / 40))[:, None]
    z = weight * rng.standard_normal((days, 1))
    z = z + np.sqrt(1 - weight**2) * rng.standard_normal((days, width))
    return 2e-4 + gjr(z * stretches(rng, 7.0, days)[:, None])


def minutes(days, width, seed=0, steps=78):
    """Log prices from each day's previous close: the open, and then `steps` moves to the close.

    Volatility is a persistent process of its own, of about 1% a day, which is also returned.
    """
    rng = np.random.default_rng(seed)
    level = np.zeros((days, width))
    for t in range(1, days):
        level[t] = (
            0.96 * level[t - 1] + 0.12 * rng.standard_normal() + 0.03 * rng.standard_normal(width)
        )
    sigma = 0.01 * np.exp(level)
    z = 0.7 * rng.standard_normal((days, steps + 1, 1)) + 0.714 * rng.standard_normal(
        (days, steps + 1, width)
    )
    shares = np.append(0.2, np.full(steps, 0.8 / steps))
    return np.cumsum(z * np.sqrt(shares)[:, None] * sigma[:, None], axis=1), sigma


def bars_on(paths):
    """Open, high and low from the close, the realized variance, and no hours."""
    moves = paths - paths[:, -1:]
    variance = (np.diff(paths, axis=1) ** 2).sum(axis=1)
    fields = moves[:, 0], moves.max(axis=1), moves.min(axis=1), variance, np.nan * variance
    return np.stack(fields, axis=-1)


def with_bars(days, width, seed=0):
    paths = minutes(days, width, seed)[0]
    return replace(named(paths[:, -1]), bars=bars_on(paths))
