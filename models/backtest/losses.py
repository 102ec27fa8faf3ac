"""Losses by which forecasts are ranked. Lower is better; NaN marks a day with no value."""

import numpy as np

from models.core.returns import Floats

LOSSES = ("quantile", "fz0", "lopez", "sener")


def quantile_loss(pnl: Floats, var: Floats, level: float) -> Floats:
    """Each day's (p - hit)·(pnl + VaR), in money (Koenker and Bassett 1978)."""
    return (1 - level - (pnl < -var)) * (pnl + var)


def fz0_loss(pnl: Floats, var: Floats, es: Floats, level: float) -> Floats:
    """Each day's hit·(loss - VaR)/(p·ES) + VaR/ES + log ES - 1 (Patton, Ziegel and Chen 2019).

    A day with nothing at risk scores 0.
    """
    shortfall = np.where(es > 0, es, np.nan)
    excess = np.maximum(-pnl - var, 0) / (1 - level)
    daily = (excess + var) / shortfall + np.log(shortfall) - 1
    return np.where((pnl == 0) & (var == 0), 0.0, daily)


def lopez_loss(pnl: Floats, var: Floats, gross: Floats) -> Floats:
    """Each day's hit·(1 + (loss - VaR)²), in percent of gross exposure (Lopez 1999)."""
    return np.where(pnl < -var, 1 + (100 * _share(pnl + var, gross)) ** 2, 0.0)


def sener_loss(pnl: Floats, var: Floats, gross: Floats, level: float) -> float:
    """The penalty measure ((1-p)·Φ + p·Ψ)/(days that lost money), on shares of gross exposure.

    A cluster is a run of exceedances, with C = Π(1 + excess loss). Φ sums (C_i·C_j - 1)/k
    over all pairs, with k the days from the end of one to the start of the other. Ψ sums
    the VaR left unused on losing days (Şener, Baronyan and Mengütürk 2012).
    """
    hits, losing = pnl < -var, pnl < 0
    if not losing.any() or np.isnan(gross).all():
        return np.nan
    margin = _share(pnl + var, gross)
    days = np.flatnonzero(hits)
    clustering = 0.0
    if len(days) > 1:
        opens = np.flatnonzero(np.concatenate([[True], days[1:] - days[:-1] > 1]))
        sizes = np.multiply.reduceat(1 - margin[days], opens)
        starts, ends = days[opens], np.maximum.reduceat(days, opens)
        # In blocks, so that a long record doesn't need all its pairs in memory at once.
        for first in range(0, len(sizes), 256):
            block = slice(first, first + 256)
            apart = starts[first:] - ends[block, None]
            later = apart > 0
            clustering += ((sizes[block, None] * sizes[first:] - 1)[later] / apart[later]).sum()
    unused = margin[losing & ~hits].sum()
    return float((level * clustering + (1 - level) * unused) / np.count_nonzero(losing))


def _share(amount: Floats, gross: Floats) -> Floats:
    return amount / np.where(gross > 0, gross, np.nan)
