"""The laws of the factors' standardized residuals, and a table of their quantiles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from models.copulas.side_by_side import SideBySide
from models.core.memo import Memo
from models.core.returns import Floats
from models.numerics.compiled import kernel
from models.tails.semiparametric import SemiParametric
from models.volatility.laws import Law, elliptical_margin, tabulated_ppf

EDGE = 1e-5
"""A probability transform stays this far from 0 and 1, even past a fitted tail's end point."""

_CELLS, KNEE = 512, 3.0
MIDDLE, REACH, LAST = _CELLS / 2, _CELLS / 2 / (1 - 1 / _CELLS), _CELLS - 1e-9
"""A score x is at MIDDLE + REACH·x/(KNEE + |x|) in the table, which reaches far into the tails."""


@dataclass(frozen=True, eq=False)
class Margins:
    laws: tuple[Law, ...]

    @cached_property
    def memo(self) -> Memo[Any]:
        """Tables and draws, which stay the same from one fit to the next."""
        return Memo(4)

    @cached_property
    def endless(self) -> np.ndarray | None:
        """Whether each factor's (columns) lower and upper tail (rows) has no mean, if any has."""
        shapes = [
            (law.lower.xi, law.upper.xi) if isinstance(law, SemiParametric) else (0, 0)
            for law in self.laws
        ]
        return np.array(shapes).T >= 1 if np.max(shapes) >= 1 else None

    @cached_property
    def _side_by_side(self) -> SideBySide | None:
        spliced = [law for law in self.laws if isinstance(law, SemiParametric)]
        return SideBySide(spliced) if 1 < len(spliced) == len(self.laws) else None

    def transforms(self, z: Floats) -> Floats:
        """The probability transforms of residuals, with the factors along the last axis."""
        if z.ndim == 1 and self._side_by_side is not None:
            u = self._side_by_side.cdf(z)
        else:
            u = np.stack([law.cdf(z[..., i]) for i, law in enumerate(self.laws)], axis=-1)
        return np.where(np.isnan(z), np.nan, np.clip(u, EDGE, 1 - EDGE))

    def residuals(self, u: Floats) -> Floats:
        """The inverse of `transforms`, for many rows."""
        return np.array([tabulated_ppf(law, u[:, i]) for i, law in enumerate(self.laws)]).T

    def from_scores(
        self, scores: Floats, nu: float, rows: np.ndarray, centre: Floats, scale: Floats
    ) -> Floats:
        """Turn normal or t scores of the factors `rows` into centre + scale × z, in place."""
        _look_up(scores, self.table(nu), rows, centre, scale)
        return scores

    def table(self, nu: float) -> Floats:
        """Each factor's (rows) residual at each place of a score."""
        return self.memo.get(nu, lambda: self._table(nu))

    def _table(self, nu: float) -> Floats:
        place = np.linspace(-1, 1, _CELLS + 1) * (1 - 1 / _CELLS)
        scores = KNEE * place / (1 - np.abs(place))
        u = np.clip(elliptical_margin(nu).cdf(scores), 1e-13, 1 - 1e-13)
        return np.array([law.ppf(u) for law in self.laws])


@kernel
def _look_up(scores: Floats, table: Floats, rows: Any, centre: Floats, scale: Floats) -> None:
    for i in range(len(rows)):
        values, quantiles = scores[i], table[rows[i]]
        shift, stretch = centre[rows[i]], scale[rows[i]]
        for k in range(len(values)):
            place = MIDDLE + REACH * values[k] / (KNEE + abs(values[k]))
            values[k] = min(max(place, 0.0), LAST)
        for k in range(len(values)):
            cell = np.uint32(values[k])
            low, high = quantiles[cell], quantiles[cell + np.uint32(1)]
            values[k] = shift + stretch * (low + (values[k] - cell) * (high - low))
