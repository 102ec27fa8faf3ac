"""The factors' recent returns, and the P&L that given exposures would have made on them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.exposures import Exposures
from models.memo import Memo
from models.repricing import Scenarios, factor_slopes
from models.returns import Floats


@dataclass(frozen=True, eq=False)
class History:
    """Returns on a one-day footing, a row for each day, NaN where a factor was closed."""

    values: Floats
    logs: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.values)

    def from_row(self, start: int) -> "History":
        """Without the days before `start`."""
        if start == 0:
            return self
        return self._shortened.get(start, lambda: History(self.values[start:], self.logs))

    @cached_property
    def _shortened(self) -> "Memo[History]":
        return Memo(4)

    def extended(self, row: Floats, drop: int = 0) -> "History":
        """With one more day, and without the oldest `drop`."""
        return History(np.concatenate([self.values[drop:], row[None]]), self.logs)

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

    def pnl(self, exposures: Exposures, stakes: Floats, parts: bool = False) -> Floats:
        """The P&L of each day on which something held was open; with `parts`, by holding.

        `stakes` are the factors' shares of the portfolio's undiversified variance. A day on
        which only a share s of it was open is scaled up by 1/√s, or it would pass for a quiet one.
        """
        scenarios = self.scenarios
        pnl = exposures.holding_pnl(scenarios.returns) if parts else scenarios.pnl(exposures)
        return self._whole_days(pnl, stakes)

    def gross(self, exposures: Exposures, stakes: Floats, parts: bool = False) -> Floats:
        """Like `pnl`, the gross move √Σ(each factor's P&L)², and its Euler parts."""
        slopes = factor_slopes(exposures)
        gross = np.sqrt(self._squares @ slopes**2)
        if parts:
            pulls = self._squares @ (exposures.sensitivities() * slopes).T
            gross = pulls / np.where(gross > 0, gross, 1)[:, None]
        return self._whole_days(gross, stakes)

    @cached_property
    def _squares(self) -> Floats:
        return self.scenarios.moves**2

    def _whole_days(self, amounts: Floats, stakes: Floats) -> Floats:
        if self.open is None:
            return amounts
        share = self.open @ stakes
        return (amounts[share > 0].T / np.sqrt(share[share > 0])).T
