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
from typing import Any

import numpy as np
from scipy import special

from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.core.repricing import factor_slopes
from models.core.returns import Floats
from models.numerics import lanes
from models.numerics.compiled import in_place, kernel
from models.numerics.draws import path_shares
from models.numerics.lanes import LANES, across, fused, get, put, where_less
from models.portfolio.estimator import Variations
from models.portfolio.history import Coverage, History
from models.portfolio.method import Method, Series
from models.tails.empirical import Empirical
from models.tails.nearby import fit_nearby, tail_losses
from models.tails.semiparametric import TAIL_SHARE, LossTail, tail_share
from models.volatility.laws import Law, Scaled, tabulated_ppf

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
        (window, _, today), width = variations.whole, len(variations.exposures.delta)
        if type(fitted) is not FilteredSeries or not isinstance(fitted.residual, LossTail):
            return None
        share = round(TAIL_SHARE * len(window)) / len(window)
        if tail_share(-window[:, 0]) != TAIL_SHARE or shares.max() > share or not width:
            return None
        state, last = self._filtered(fitted.residual, variations)
        change, usual, per_gross, slow, fast, size = state[:6]
        if len(today):
            pnl, gross = today[0, :, None] + change * np.tile(last, 2)
            rest = USUAL * usual + SLOW * slow + FAST * fast
            rest *= math.sqrt(1 - variations.elapsed) * size
            distance = pnl / (rest * math.sqrt(math.pi))
            absolute = pnl * special.erf(distance) + rest * np.exp(-distance * distance)
            slow = SLOW_DECAY * slow + (1 - SLOW_DECAY) * absolute
            fast = FAST_DECAY * fast + (1 - FAST_DECAY) * np.hypot(per_gross * gross, rest)
        losses = tail_losses(state[6:], share, shares) * (USUAL * usual + SLOW * slow + FAST * fast)
        apart = change[:width] - change[width:]
        return (losses[..., :width] - losses[..., width:]) / np.where(apart > 0, apart, np.inf)

    def _filtered(self, law: LossTail, variations: Variations) -> tuple[Floats, Floats]:
        """The state that `_filter_many` gives, with a column for each holding's rise and then for
        each one's fall; and the last two rows of parts.
        """
        whole, days, exposures, coverage, reach, _ = variations
        window, width, ranked = len(whole[0]), len(exposures.delta), law.sample.values
        count, groups = round(TAIL_SHARE * window), -(-width // LANES)
        # The kernel works out a plain window's parts sooner than it could read them.
        plain, moves = exposures.plain and days[0].open is None, days[0].scenarios.moves
        given = (self.observed(each, exposures, coverage, True) for each in days[plain:])
        parts = np.concatenate([np.empty((0, 2, width)), *given]).reshape(-1, width)
        columns, sizes = np.zeros(groups * LANES, np.intp), np.empty((2, width))
        columns[:width] = exposures.factor
        sizes[0], sizes[1] = exposures.delta, factor_slopes(exposures)[exposures.factor]
        values, state = np.concatenate(whole), np.empty((9 * 2 * groups, LANES))
        _filter_many(
            *(values, window, window + len(whole[1])),
            *(np.ascontiguousarray(moves if plain else moves[:0]), columns, sizes, parts, reach),
            *(count, (ranked[count - 1] + ranked[count]) / 2, ranked[round(_NEAR_TAIL * window)]),
            np.array([law.lower.xi, law.lower.beta, SHAPE_PRIOR[0], SHAPE_PRIOR[1] ** -2 / count]),
            *(state, lanes.unset(2 * len(values) + window + 1)),
        )
        return state.reshape(9, 2, -1)[..., :width].reshape(9, -1), parts[-2:]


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
    days: int,
    closed: int,
    moves: Floats,
    columns: Any,
    sizes: Floats,
    parts: Floats,
    reach: float,
    count: int,
    guess: float,
    cutoff: float,
    start: Floats,
    state: Floats,
    room: Floats,
) -> None:
    """`through` on the first `days`, then `after` on all that are `closed`, for eight holdings.

    The holdings' parts come from `moves` for as many days as those last, with their `columns`, and
    their deltas and their factors' slopes in `sizes`. Each later day has two rows of `parts`.
    `state` gets the change, five of the series' fields and the tail; see `fit_nearby`.
    """
    runs, zero, own = len(state) // 9, lanes.spread(0.0), days + 1
    for group in range(runs // 2):
        first, squares, pulls, whole = group * LANES, zero, zero, 0.0
        delta, slope = across(sizes, 0, first), across(sizes, 1, first)
        for t in range(len(values)):
            if t < len(moves):
                move = lanes.picked(moves, t, columns, first)
                pnl = move * delta
                gross = pnl * (1 / values[t, 1] if values[t, 1] > 0 else 1.0) * (move * slope)
            else:
                row = 2 * (t - len(moves))
                pnl, gross = across(parts, row, first), across(parts, row + 1, first)
            put(room, own + 2 * t, pnl)
            put(room, own + 2 * t + 1, gross)
            squares += fused(pnl, pnl, gross * gross)
            if t < days:
                pulls, whole = pulls + gross, whole + values[t, 1]
        change = where_less(0.0, squares, reach / lanes.root(squares), 0.0)
        for run in range(group, runs, runs // 2):
            usual = size = mean = zero
            for t in range(days):
                usual += lanes.absolute(fused(change, get(room, own + 2 * t), values[t, 0]))
            per_gross, usual = usual / fused(change, pulls, whole), usual / float(days)
            slow, fast, kept = usual, usual, 0
            for t in range(closed):
                pnl = fused(change, get(room, own + 2 * t), values[t, 0])
                gross = lanes.absolute(fused(change, get(room, own + 2 * t + 1), values[t, 1]))
                if t < days:
                    z = pnl / fused(SLOW, slow, fused(FAST, fast, USUAL * usual))
                    size, mean = size + lanes.absolute(z), mean + z
                    put(room, kept, z)
                    kept += lanes.any_less(z, cutoff)
                slow = fused(SLOW_DECAY, slow, (1 - SLOW_DECAY) * lanes.absolute(pnl))
                fast = fused(FAST_DECAY, fast, (1 - FAST_DECAY) * per_gross * gross)
            drift = mean * ((1 - DRIFT_KEPT) / days)
            fit_nearby(room, kept, count, guess + drift, cutoff, start)
            put(state, run, change)
            put(state, run + runs, usual)
            put(state, run + 2 * runs, per_gross)
            put(state, run + 3 * runs, slow)
            put(state, run + 4 * runs, fast)
            put(state, run + 5 * runs, size / float(days))
            put(state, run + 6 * runs, get(room, 0) + drift)
            put(state, run + 7 * runs, get(room, 1))
            put(state, run + 8 * runs, get(room, 2))
            change = 0.0 - change
