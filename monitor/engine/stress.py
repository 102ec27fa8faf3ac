"""Stress: named shocks, and today's positions through the history's worst days."""

import math
from collections.abc import Mapping
from datetime import date

import numpy as np
from msgspec import Struct

from models.exposures import Exposures
from models.returns import Floats
from monitor.engine.past import Counts
from monitor.engine.valuation import Valuer

MAX_REMEMBERED_DAYS = 1000


class PastDays(Struct, frozen=True):
    """Days, as ordinals, and the factors' returns on them, 0 where a market was closed."""

    days: Counts
    returns: Floats

    def joined(self, days: Counts, returns: Floats) -> "PastDays":
        return PastDays(
            np.append(self.days, days), np.vstack([self.returns, np.nan_to_num(returns)])
        )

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

    def worst(self, exposures: Exposures, count: int) -> list[tuple[date, float, Floats]]:
        """The days of the largest losses: each with its loss and its returns."""
        losses = -exposures.pnl(self.returns, math.inf)
        rows = np.argsort(-losses, kind="stable")[:count]
        return [(date.fromordinal(self.days[i]), float(losses[i]), self.returns[i]) for i in rows]


def shock_returns(shocks: Mapping[str, float], valuer: Valuer) -> Floats:
    """A scenario's returns. A shock is a share of the price, or points under differences."""
    factors = slice(valuer.modelled)
    sizes, logs = valuer.vector(shocks)[factors], valuer.logs[factors]
    return np.where(logs, np.log1p(np.where(logs, sizes, 0.0)), sizes)
