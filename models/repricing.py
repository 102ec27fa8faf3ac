"""Repricing many portfolios on one set of scenarios."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from models.exposures import MAX_LOG_RETURN, Exposures, factor_moves
from models.returns import Floats


class Scenarios:
    """Returns, a row for each scenario, with the factors' moves worked out once."""

    def __init__(self, returns: Floats, logs: np.ndarray) -> None:
        self.returns = returns
        self.logs = logs

    @cached_property
    def moves(self) -> Floats:
        if self.logs.all():
            capped = np.minimum(self.returns, MAX_LOG_RETURN)
            return np.expm1(capped, out=capped)
        return factor_moves(self.returns, self.logs) if self.logs.any() else self.returns

    def pnl(self, exposures: Exposures) -> Floats:
        """As `Exposures.pnl`, with holdings summed by factor and currency first."""
        width, conversion = len(self.logs), exposures.conversion
        if conversion is None:
            return self.moves @ np.bincount(exposures.factor, exposures.delta, width)
        groups = conversion.currency + 1
        deltas = np.zeros((width, len(conversion.rates) + 1))
        np.add.at(deltas, (exposures.factor, groups), exposures.delta)
        values = np.bincount(groups, conversion.value, deltas.shape[1])[1:]
        used = np.flatnonzero(conversion.rates.any(axis=0))
        rates = self.returns[:, used] @ conversion.rates[:, used].T
        change = np.expm1(np.minimum(rates, MAX_LOG_RETURN))
        local = self.moves @ deltas
        return local.sum(axis=1) + ((local[:, 1:] + values) * change).sum(axis=1)


def factor_slopes(exposures: Exposures) -> Floats:
    """The portfolio's first-order P&L per unit of each factor's return."""
    slopes = np.bincount(exposures.factor, exposures.delta, len(exposures.logs)).astype(float)
    if (conversion := exposures.conversion) is not None:
        values = np.bincount(conversion.currency + 1, conversion.value, len(conversion.rates) + 1)
        slopes += values[1:] @ conversion.rates
    return slopes


def gross_slopes(exposures: Exposures) -> Floats:
    """As `factor_slopes`, with nothing netted: zero only for a factor that plays no part."""
    gross = np.bincount(exposures.factor, np.abs(exposures.delta), len(exposures.logs)).astype(
        float
    )
    if (conversion := exposures.conversion) is not None:
        sizes = np.abs(conversion.value) + np.abs(exposures.delta) * (conversion.value == 0)
        values = np.bincount(conversion.currency + 1, sizes, len(conversion.rates) + 1)
        return gross + values[1:] @ np.abs(conversion.rates)
    return gross


def fingerprint(exposures: Exposures) -> Hashable:
    """A key that is equal only for exposures that are equal to the last bit."""
    arrays = [exposures.factor, exposures.delta]
    if (conversion := exposures.conversion) is not None:
        arrays += [conversion.rates, conversion.currency, conversion.value]
    return tuple(array.tobytes() for array in arrays)


def renumbered(exposures: Exposures, columns: np.ndarray, logs: np.ndarray) -> Exposures:
    """The same holdings on other factors: factor i becomes `columns[i]`, or with -1 never moves."""
    conversion = exposures.conversion
    if conversion is not None:
        rates = np.zeros((len(conversion.rates), len(logs) + 1))
        np.add.at(rates.T, columns, conversion.rates.T)
        conversion = replace(conversion, rates=rates[:, :-1])
    factor = columns[exposures.factor]
    return Exposures(np.maximum(factor, 0), exposures.delta * (factor >= 0), logs, conversion)
