"""What a backtest holds on each day."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.allocation.variance import min_variance
from models.contract import Forecast
from models.exposures import Exposures
from models.returns import Floats


@dataclass(frozen=True, eq=False)
class Holdings:
    """Row t of `deltas` and `gross` is what was held at the close before row t of the returns."""

    deltas: Floats
    gross: Floats
    logs: NDArray[np.bool_]

    @classmethod
    def of_weights(cls, weights: Floats, closes: Floats, logs: NDArray[np.bool_]) -> "Holdings":
        """The same money in each instrument at every close."""
        deltas = np.where(weights == 0, 0.0, weights * per_money(closes, logs))
        return cls(deltas, np.full(len(closes), np.abs(weights).sum()), logs)

    @classmethod
    def of_positions(
        cls, quantities: Floats, closes: Floats, logs: NDArray[np.bool_]
    ) -> "Holdings":
        """The same quantities throughout, valued at each instrument's last price."""
        values = np.where(quantities == 0, 0.0, quantities * carried(closes))
        return cls(np.where(logs, values, quantities), np.abs(values).sum(axis=1), logs)

    def at(self, row: int, forecast: Forecast | None = None) -> tuple[Exposures, float]:
        """The exposures and their gross value."""
        return Exposures.linear(self.deltas[row], self.logs), float(self.gross[row])


@dataclass(frozen=True, eq=False)
class MinimumVariance:
    """One unit of money, spread each day so that its forecast variance is least.

    `units` is `per_money` for each row, and `chosen` are the columns that may be held.
    """

    units: Floats
    chosen: NDArray[np.intp]
    logs: NDArray[np.bool_]
    long_only: bool

    def at(self, row: int, forecast: Forecast) -> tuple[Exposures, float]:
        units = self.units[row, self.chosen]
        covariance = forecast.covariance()[np.ix_(self.chosen, self.chosen)]
        weights = min_variance(covariance * np.outer(units, units), self.long_only)
        deltas = np.zeros(len(self.logs))
        deltas[self.chosen] = weights * units
        return Exposures.linear(deltas, self.logs), float(np.abs(weights).sum())


def per_money(closes: Floats, logs: NDArray[np.bool_]) -> Floats:
    """The delta of one unit of money held long: 1 under log returns, else 1/|last price|."""
    with np.errstate(divide="ignore"):
        return np.where(logs, 1.0, 1 / np.abs(carried(closes)))


def carried(closes: Floats) -> Floats:
    """Each cell's last known price; NaN before an instrument's first."""
    rows = np.where(np.isnan(closes), 0, np.arange(len(closes))[:, None])
    return np.take_along_axis(closes, np.maximum.accumulate(rows, axis=0), axis=0)
