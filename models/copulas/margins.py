"""The laws of the factors' standardized residuals, and a table of their quantiles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from models.compiled import kernel
from models.memo import Memo
from models.returns import Floats
from models.tails.semiparametric import SemiParametric
from models.volatility.laws import Law, elliptical_margin, tabulated_ppf

EDGE = 1e-5
"""A probability transform stays this far from 0 and 1, even past a fitted tail's end point."""

_CELLS = 512
_KNEE = 3.0  # the table is even in x/(_KNEE + |x|), so that it reaches far into a t's tails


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

    def transforms(self, z: Floats) -> Floats:
        """The probability transforms of residuals, with the factors along the last axis."""
        u = np.stack([law.cdf(z[..., i]) for i, law in enumerate(self.laws)], axis=-1)
        return np.where(np.isnan(z), np.nan, np.clip(u, EDGE, 1 - EDGE))

    def residuals(self, u: Floats) -> Floats:
        """The inverse of `transforms`, for many rows."""
        return np.array([tabulated_ppf(law, u[:, i]) for i, law in enumerate(self.laws)]).T

    def from_scores(
        self, scores: Floats, nu: float, rows: np.ndarray, centre: Floats, scale: Floats
    ) -> Floats:
        """Turn normal or t scores of the factors `rows` into centre + scale × z, in place."""
        _look_up(scores, self.memo.get(nu, lambda: self._table(nu)), rows, centre, scale)
        return scores

    def _table(self, nu: float) -> Floats:
        place = np.linspace(-1, 1, _CELLS + 1) * (1 - 1 / _CELLS)
        scores = _KNEE * place / (1 - np.abs(place))
        u = np.clip(elliptical_margin(nu).cdf(scores), 1e-13, 1 - 1e-13)
        return np.array([law.ppf(u) for law in self.laws])


@kernel
def _look_up(scores: Floats, table: Floats, rows: Any, centre: Floats, scale: Floats) -> None:
    half = _CELLS / 2
    for i in range(len(rows)):
        row, values = rows[i], scores[i]
        for k in range(len(values)):
            place = half + half / (1 - 1 / _CELLS) * values[k] / (_KNEE + abs(values[k]))
            values[k] = min(max(place, 0.0), _CELLS - 1e-9)
        quantiles, shift, stretch = table[row], centre[row], scale[row]
        for k in range(len(values)):
            cell = np.uint32(values[k])
            low, high = quantiles[cell], quantiles[cell + np.uint32(1)]
            values[k] = shift + stretch * (low + (values[k] - cell) * (high - low))
