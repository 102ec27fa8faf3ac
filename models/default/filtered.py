"""Filtered historical simulation with a volatility that has no fitted parameter.

    σ = 0.03·m + 0.60·slow + 0.37·fast

m is the window's mean absolute P&L, and `slow` an exponential average of the absolute P&L. `fast`
is a much shorter average of the gross move, √Σ(each factor's P&L)², scaled to the same mean. The
gross move is far less noisy than the P&L, in which factors offset each other by chance, so it can
be followed closely. Absolute values keep one huge day from ruling the forecast for months.

The quantile comes from a generalized Pareto tail on P&L ÷ σ, so long and short each get their own.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.core.returns import Floats
from models.numerics import lanes
from models.numerics.compiled import in_place, kernel
from models.numerics.draws import path_shares
from models.numerics.lanes import LANES, across, fused, get, put, where_less
from models.portfolio.estimator import Variations
from models.portfolio.history import Coverage, History
from models.portfolio.method import Method, Series
from models.tails.empirical import Empirical
from models.tails.nearby import Lowest, nearby_losses
from models.tails.semiparametric import TAIL_SHARE, LossTail, tail_share
from models.volatility.laws import Law, Scaled, tabulated_ppf
from models.volatility.shocks import negative_part

USUAL, SLOW, FAST = 0.03, 0.60, 0.37
SLOW_DECAY, FAST_DECAY = 0.96, 0.6
SHAPE_PRIOR = (0.1, 0.15)
"""ξ's prior mean and spread. A hundred exceedances alone leave it uncertain by about 0.11."""
DRIFT_KEPT = 0.5
"""A window's mean return is mostly noise."""
_NEAR_TAIL = 1.5 * TAIL_SHARE


@dataclass(frozen=True, eq=False)
class FilteredSeries(Series):
    """`per_gross` turns a gross move into the unit of `usual`; `size` is the mean of |P&L ÷ σ|."""

    residual: Law
    size: float
    usual: float
    per_gross: float
    slow: float
    fast: float

    @classmethod
    def through(cls, values: Floats) -> tuple["FilteredSeries", Floats]:
        """The fit to some days, and the σ that it had for each."""
        pnl = values[:, 0]
        usual = float(np.abs(pnl).sum()) / len(pnl)
        per_gross = usual / (float(values[:, 1].sum()) / len(pnl) or usual)
        sigmas, slow, fast = _filter(values, usual, per_gross, usual, usual)
        z = pnl / sigmas
        size = float(np.abs(z).sum()) / len(z)
        z -= (1 - DRIFT_KEPT) * (z.sum() / len(z))
        return cls(loss_law(z, pnl), size, usual, per_gross, slow, fast), sigmas

    @property
    def sigma(self) -> float:
        return USUAL * self.usual + SLOW * self.slow + FAST * self.fast

    def law(self) -> Law:
        return Scaled(self.residual, 0.0, self.sigma)

    def after(self, values: Floats) -> "FilteredSeries":
        _, slow, fast = _filter(values, self.usual, self.per_gross, self.slow, self.fast)
        return replace(self, slow=slow, fast=fast)

    def during(self, value: Floats, elapsed: float) -> "FilteredSeries":
        pnl, gross = value
        coming = (1 - elapsed) * (self.size * self.sigma) ** 2
        absolute = _mean_size(float(pnl), math.sqrt(coming))
        return self.after(np.array([[absolute, math.sqrt(gross**2 + coming / self.per_gross**2)]]))

    def totals(self, horizon: int) -> Floats:
        """On a path the absolute P&L stands in for the gross move."""
        slow, fast, totals = np.array(self.slow), np.array(self.fast), np.array(0.0)
        for shares in path_shares(horizon):
            sigma = USUAL * self.usual + SLOW * slow + FAST * fast
            pnl = sigma * tabulated_ppf(self.residual, shares)
            # At its own mean, so that σ does not drift along the paths.
            absolute = np.abs(pnl) / self.size
            slow = SLOW_DECAY * slow + (1 - SLOW_DECAY) * absolute
            fast = FAST_DECAY * fast + (1 - FAST_DECAY) * absolute
            totals = totals + pnl
        return totals


@dataclass(frozen=True)
class FilteredHistory(Method):
    """Its series has two columns: the P&L and the gross move."""

    name = "default"
    quick = True

    @property
    def min_returns(self) -> int:
        # Each instrument has at least 100, but they may overlap on fewer days.
        return 50

    def observed(
        self, days: History, exposures: Exposures, coverage: Coverage, parts: bool
    ) -> Floats:
        return days.pnl_and_gross(exposures, coverage, parts)

    def estimate(self, values: Floats) -> Series:
        return FilteredSeries.through(values)[0]

    def varied(self, fitted: Series, variations: Variations, shares: Floats) -> Floats | None:
        """The steps of `through`, `after` and `during`, for all the variations side by side."""
        (window, since, today), parts, reach, elapsed = variations
        plain = type(fitted) is FilteredSeries and isinstance(fitted.residual, LossTail)
        if not plain or tail_share(-window[:, 0]) != TAIL_SHARE or not (width := parts[0].shape[2]):
            return None
        assert isinstance(fitted, FilteredSeries) and isinstance(fitted.residual, LossTail)
        near, values = round(_NEAR_TAIL * len(window)), np.concatenate([window, since])
        cutoff, groups = fitted.residual.sample.values[near], -(-width // LANES)
        by_day = np.ascontiguousarray(parts[0]), np.concatenate(parts[1:])
        rows = [each.reshape(-1, width) for each in by_day]
        z, state = lanes.unset(2 * groups * 2 * near), lanes.unset(7 * 2 * groups)
        own = lanes.unset(sum(map(len, rows)))
        kept = _filter_many(values, *rows, reach, cutoff, z, state, own)
        change, usual, per_gross, slow, fast, size, mean = state.reshape(7, 2, -1)[..., :width]
        if len(today):
            pnl, gross = today[0, :, None, None] + change * parts[2][0][:, None]
            coming = (1 - elapsed) * (size * (USUAL * usual + SLOW * slow + FAST * fast)) ** 2
            absolute = pnl - 2 * negative_part(pnl, coming * math.pi / 2)[0]
            slow = SLOW_DECAY * slow + (1 - SLOW_DECAY) * np.abs(absolute)
            fast = FAST_DECAY * fast + (1 - FAST_DECAY) * np.sqrt((per_gross * gross) ** 2 + coming)
        z = z.reshape(2 * groups, -1, LANES)[:, :kept].swapaxes(1, 2).reshape(-1, kept)
        lowest = Lowest(np.ascontiguousarray(z), cutoff, len(window))
        losses = nearby_losses(lowest, fitted.residual.lower, TAIL_SHARE, SHAPE_PRIOR, shares)
        losses = losses.reshape(2, -1, len(shares), 2)[:, :width].transpose(2, 3, 0, 1)
        losses = (losses + (1 - DRIFT_KEPT) * mean) * (USUAL * usual + SLOW * slow + FAST * fast)
        return (losses[:, :, 0] - losses[:, :, 1]) / np.where(change[0] > 0, 2 * change[0], np.inf)


def _mean_size(known: float, rest: float) -> float:
    """E|known + e|, for a normal e with a mean of 0 and a mean size of `rest`."""
    if not rest > 0:
        return abs(known)
    distance = known / (rest * math.sqrt(math.pi))
    return known * math.erf(distance) + rest * math.exp(-distance * distance)


def loss_law(sample: Floats, pnl: Floats) -> Law:
    """The sample's own law, with a fitted tail where one fits. `pnl` shows the unchanged days."""
    try:
        return LossTail.of(sample, tail_share(-pnl), SHAPE_PRIOR)
    except ModelError:
        return Empirical.of(sample)


@kernel
def _filter(
    values: Floats, usual: float, per_gross: float, slow: float, fast: float
) -> tuple[Floats, float, float]:
    """Each day's σ, and the two averages after the last day."""
    sigmas = np.zeros(len(values))
    for t in range(len(values)):
        sigmas[t] = USUAL * usual + SLOW * slow + FAST * fast
        slow = SLOW_DECAY * slow + (1 - SLOW_DECAY) * abs(values[t, 0])
        fast = FAST_DECAY * fast + (1 - FAST_DECAY) * per_gross * abs(values[t, 1])
    return sigmas, slow, fast


@in_place
def _filter_many(
    values: Floats,
    parts: Floats,
    later: Floats,
    reach: float,
    cutoff: float,
    lowest: Floats,
    state: Floats,
    own: Floats,
) -> int:
    """`through` on the days that have `parts`, then `after`, for eight holdings at a time.

    Parts have two rows for each day. Each way of varying the eight gets seven figures in `state`,
    and a run of `lowest` for the days on which any has a z under the `cutoff`. The cutoff fills
    the rest of the run, or all of one that is too short. Returns the longest that is in use.
    """
    days, runs, longest, zero = len(parts) // 2, len(state) // 7, 1, lanes.spread(0.0)
    room = len(lowest) // runs
    for group in range(runs // 2):
        first, squares = group * LANES, zero
        for row in range(len(own)):
            late = row - len(parts)
            part = across(parts, row, first) if late < 0 else across(later, late, first)
            put(own, row, part)
            squares = fused(part, part, squares)
        change = where_less(0.0, squares, reach / lanes.root(squares), 0.0)
        for run in range(group, runs, runs // 2):
            usual = per_gross = size = mean = zero
            for t in range(days):
                usual += lanes.absolute(fused(change, get(own, 2 * t), values[t, 0]))
                per_gross += fused(change, get(own, 2 * t + 1), values[t, 1])
            per_gross, usual = usual / per_gross, usual / float(days)
            slow, fast, kept = usual, usual, 0
            for t in range(len(values)):
                pnl = fused(change, get(own, 2 * t), values[t, 0])
                gross = lanes.absolute(fused(change, get(own, 2 * t + 1), values[t, 1]))
                if t < days:
                    z = pnl / fused(SLOW, slow, fused(FAST, fast, USUAL * usual))
                    size, mean = size + lanes.absolute(z), mean + z
                    put(lowest, run * room + min(kept, room - 1), z)
                    kept += lanes.any_less(z, cutoff)
                slow = fused(SLOW_DECAY, slow, (1 - SLOW_DECAY) * lanes.absolute(pnl))
                fast = fused(FAST_DECAY, fast, (1 - FAST_DECAY) * per_gross * gross)
            kept *= kept < room
            for row in range(kept, room):
                put(lowest, run * room + row, lanes.spread(cutoff))
            put(state, run, change)
            put(state, run + runs, usual)
            put(state, run + 2 * runs, per_gross)
            put(state, run + 3 * runs, slow)
            put(state, run + 4 * runs, fast)
            put(state, run + 5 * runs, size / float(days))
            put(state, run + 6 * runs, mean / float(days))
            longest, change = max(longest, kept), 0.0 - change
    return longest
