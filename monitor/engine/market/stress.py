"""Stress: named shocks, and today's positions through the history's worst days."""

import math
from collections.abc import Mapping
from datetime import date

import numpy as np
from msgspec import Struct

from models.core.exposures import Exposures, factor_moves
from models.core.returns import Floats, finite
from models.core.trading_days import Counts
from monitor.instruments.valuer import Valuer

MAX_REMEMBERED_DAYS = 1000


class PastDays(Struct, frozen=True):
    """Days, as ordinals, and the factors' returns on them, 0 where a market was closed."""

    days: Counts
    returns: Floats

    def joined(self, days: Counts, returns: Floats) -> "PastDays":
        return PastDays(np.append(self.days, days), finite(np.vstack([self.returns, returns])))

    def most_extreme(self) -> "PastDays":
        """The days worth keeping when older than any window: those of the largest moves."""
        if len(self.days) <= MAX_REMEMBERED_DAYS:
            return self
        sizes = np.abs(self.returns)
        relative = sizes / np.maximum(sizes.mean(axis=0), 1e-300)
        # A day counts for one wild move, and also for a broad one.
        extremes = relative.max(axis=1) / 2 + relative.mean(axis=1)
        keep = np.sort(np.argsort(-extremes, kind="stable")[:MAX_REMEMBERED_DAYS])
        return PastDays(self.days[keep], self.returns[keep])


class Replay:
    """Past days as scenarios, with the factors' moves worked out once for all portfolios."""

    def __init__(self, past: PastDays, valuer: Valuer) -> None:
        self._days, self._returns = past.days, past.returns
        self._moves = factor_moves(past.returns, valuer.logs[: valuer.modelled], math.inf)

    def worst(self, exposures: Exposures, count: int) -> list[tuple[date, float, Floats]]:
        """The days of the largest losses: each with its loss and its returns."""
        pnl = exposures.total(self._moves.dot, lambda at: self._returns[:, at], math.inf)
        last = min(count, len(pnl)) - 1
        rows = np.flatnonzero(~(pnl > np.partition(pnl, last)[last])) if len(pnl) else np.arange(0)
        rows = rows[np.argsort(pnl[rows], kind="stable")][:count]
        return [(date.fromordinal(self._days[i]), -float(pnl[i]), self._returns[i]) for i in rows]


def shock_returns(shocks: Mapping[str, float], valuer: Valuer) -> Floats:
    """A scenario's returns. A shock is a share of the price, or points under differences."""
    factors = slice(valuer.modelled)
    sizes, logs = valuer.vector(shocks)[factors], valuer.logs[factors]
    return np.where(logs, np.log1p(np.where(logs, sizes, 0.0)), sizes)
