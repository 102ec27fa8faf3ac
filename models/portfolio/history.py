"""The factors' recent returns, and the P&L that given exposures would have made on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.core.exposures import MAX_LOG_RETURN, Exposures
from models.core.memo import Memo
from models.core.repricing import Scenarios, factor_slopes
from models.core.returns import Floats
from models.numerics.compiled import in_place
from models.numerics.products import sums_and_norms

_NEGLIGIBLE, _MOST_LEFT_OUT = 1e-3, 0.3


@dataclass(frozen=True, eq=False)
class Coverage:
    """The factors' shares of a portfolio's undiversified variance.

    A day counts if the factors that were open have at least the share `least`.
    """

    shares: Floats
    least: float


@dataclass(frozen=True, eq=False)
class History:
    """Returns on a one-day footing, a row for each day, NaN where a factor was closed.

    `measures` are days × factors × whatever else a method reads of each day.
    """

    values: Floats
    logs: NDArray[np.bool_]
    measures: Floats | None = None

    def __len__(self) -> int:
        return len(self.values)

    def from_row(self, start: int) -> "History":
        """Without the days before `start`."""
        if start == 0:
            return self
        measures = None if self.measures is None else self.measures[start:]
        return self._shortened.get(start, lambda: History(self.values[start:], self.logs, measures))

    @cached_property
    def _shortened(self) -> "Memo[History]":
        return Memo(4)

    def extended(self, day: "History", drop: int = 0) -> "History":
        """With one more day, and without the oldest `drop`."""
        values, measures = np.concatenate([self.values[drop:], day.values]), None
        if self.measures is not None and day.measures is not None:
            measures = np.concatenate([self.measures[drop:], day.measures])
        return History(values, self.logs, measures)

    @cached_property
    def open(self) -> Floats | None:
        """1 where a factor has a return and 0 where not, or None if all of them always have."""
        missing = np.isnan(self.values)
        return 1.0 - missing if missing.any() else None

    @cached_property
    def scenarios(self) -> Scenarios:
        filled = self.values if self.open is None else np.nan_to_num(self.values)
        return Scenarios(filled, self.logs)

    @cached_property
    def sizes(self) -> Floats:
        """Each factor's root mean square return."""
        filled = self.scenarios.returns
        counts = len(self) if self.open is None else np.maximum(self.open.sum(axis=0), 1)
        return np.sqrt(np.einsum("ti,ti->i", filled, filled) / counts)

    @cached_property
    def memo(self) -> Memo[Any]:
        """What has been estimated on these days, by portfolio."""
        return Memo(256)

    def coverage(self, sizes: Floats) -> Coverage:
        """The coverage of factors whose usual P&L has these sizes.

        The thinnest days are left out if they would be a larger share of the history than their
        open markets are of the variance. A cent of a coin would otherwise, scaled up to the whole
        portfolio, supply two days in every seven.
        """
        shares = sizes**2 / (sizes**2).sum()
        if self.open is None:
            return Coverage(shares, _NEGLIGIBLE)
        opened = self.open @ shares
        opened = np.sort(opened[opened > 0])
        history = np.minimum(np.arange(1, len(opened) + 1) / max(len(self), 1), _MOST_LEFT_OUT)
        return Coverage(shares, history[opened < history].max(initial=_NEGLIGIBLE))

    def counted(self, coverage: Coverage) -> NDArray[np.bool_]:
        """The days on which enough was open."""
        if self.open is None:
            return np.ones(len(self), dtype=bool)
        return self.open @ coverage.shares >= coverage.least

    def pnl(self, exposures: Exposures, coverage: Coverage, parts: bool = False) -> Floats:
        """The P&L of each day on which enough was open; with `parts`, its Euler parts by holding.

        A day on which only a share s of the variance was open is scaled up by 1/√s, or it would
        pass for a quiet one.
        """
        scenarios = self.scenarios
        if parts:
            pnl = exposures.holding_pnl(scenarios.returns, moves=scenarios.moves)
        else:
            pnl = scenarios.pnl(exposures)
        return self.whole_days(pnl, exposures, coverage)

    def without_drift(self, exposures: Exposures) -> tuple[Exposures, Floats]:
        """The exposures less, and by holding, the mean of what they make beyond their slopes."""
        repriced, scenarios, count = exposures.repriced, self.scenarios, len(exposures.delta)
        assert repriced is not None
        made = repriced.pnl(scenarios.returns, np.arange(count), count, MAX_LOG_RETURN).mean(axis=0)
        slopes = repriced.by_column(repriced.repricer.shape[1], len(self.logs))
        made[repriced.holdings] -= slopes @ scenarios.moves.mean(axis=0)
        return replace(exposures, repriced=replace(repriced, offset=made[repriced.holdings])), made

    def weights(self, coverage: Coverage) -> Floats:
        """What the moves of each day that counts are scaled up by; see `pnl`."""
        if self.open is None:
            return np.ones(len(self))
        return 1 / np.sqrt((self.open @ coverage.shares)[self.counted(coverage)])

    def pnl_and_gross(self, exposures: Exposures, coverage: Coverage, parts: bool) -> Floats:
        """Days × 2: `pnl`, and likewise the gross move √Σ(each factor's P&L)² or its parts."""
        scenarios, slopes = self.scenarios, factor_slopes(exposures)
        moves = np.ascontiguousarray(scenarios.moves)
        found = sums_and_norms(moves, slopes)
        if parts:
            gross, found = found[:, 1].copy(), np.empty((len(self), 2, len(exposures.delta)))
            if exposures.plain:
                factor, delta = exposures.factor.astype(np.uintp), exposures.delta.astype(float)
                _linear_parts(moves, factor, delta, slopes[factor], gross, found)
            else:
                found[:, 0] = exposures.holding_pnl(scenarios.returns, moves=moves)
                pulls = moves**2 @ (exposures.sensitivities() * slopes).T
                np.divide(pulls, np.where(gross > 0, gross, 1)[:, None], out=found[:, 1])
        elif not exposures.plain:
            found[:, 0] = scenarios.pnl(exposures)
        if self.open is None:
            return found
        return np.stack([self.whole_days(found[:, i], exposures, coverage) for i in (0, 1)], axis=1)

    def whole_days(self, amounts: Floats, exposures: Exposures, coverage: Coverage) -> Floats:
        if self.open is None:
            return amounts
        share, kept = self.open @ coverage.shares, self.counted(coverage)
        whole = (amounts[kept].T / np.sqrt(share[kept])).T
        if whole.ndim == 1 or exposures.repriced is not None:
            return whole
        # A holding also moves s, and through it the scale of the whole day.
        slopes = factor_slopes(exposures)
        own = exposures.sensitivities() * (coverage.shares / np.where(slopes == 0, np.inf, slopes))
        pulls = self.open[kept] @ own.T / share[kept, None] - own.sum(axis=1)
        return whole - whole.sum(axis=1, keepdims=True) * pulls


@in_place
def _linear_parts(
    moves: Floats, factor: Any, delta: Floats, slopes: Floats, gross: Floats, parts: Floats
) -> None:
    """In one pass. `slopes` are the whole portfolio's, in each holding's factor."""
    for t in range(len(moves)):
        inverse = 1 / gross[t] if gross[t] > 0 else 1.0
        for j in range(len(factor)):
            move = moves[t, factor[j]]
            parts[t, 0, j] = pnl = move * delta[j]
            parts[t, 1, j] = pnl * inverse * (move * slopes[j])
