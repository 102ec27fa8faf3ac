"""Repricing many portfolios on one set of scenarios."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from models.core.exposures import Exposures, factor_moves
from models.core.returns import Floats


class Scenarios:
    """Returns, a row for each scenario, with the factors' moves worked out once."""

    def __init__(self, returns: Floats, logs: np.ndarray) -> None:
        self.returns = returns
        self.logs = logs

    @cached_property
    def moves(self) -> Floats:
        return factor_moves(self.returns, self.logs) if self.logs.any() else self.returns

    def pnl(self, exposures: Exposures, *, keep: bool = False) -> Floats:
        """`keep` says that the moves will be read too, which matters if they are yet to be made."""
        return exposures.total(self.combined, self.columns)

    def combined(self, amounts: Floats) -> Floats:
        return self.moves @ amounts

    def mean_moves(self, weights: Floats) -> Floats:
        return weights @ self.moves

    def columns(self, which: np.ndarray | slice) -> Floats:
        return self.returns[:, which]

    def mean_holding_pnl(self, exposures: Exposures, weights: Floats) -> Floats:
        """Each holding's P&L (columns) under each row of weights, most of which may be 0."""
        if exposures.repriced is not None:
            rows = np.flatnonzero(weights.any(axis=0))
            return weights[:, rows] @ exposures.holding_pnl(self.returns[rows])
        means = self.mean_moves(weights)[:, exposures.factor] * exposures.delta
        if (conversion := exposures.conversion) is not None:
            for currency, change in enumerate(conversion.changes(self.columns).T):
                own = np.flatnonzero(conversion.currency == currency)
                cross = self.mean_moves(weights * change)[:, exposures.factor[own]]
                means[:, own] += cross * exposures.delta[own]
                means[:, own] += np.outer(weights @ change, conversion.value[own])
        return means


def factor_slopes(exposures: Exposures) -> Floats:
    """The portfolio's first-order P&L per unit of each factor's return."""
    slopes = np.bincount(exposures.factor, exposures.delta, len(exposures.logs)).astype(float)
    if (repriced := exposures.repriced) is not None:
        slopes += repriced.by_column(repriced.repricer.totals[0], len(slopes))
    if (conversion := exposures.conversion) is not None:
        values = np.bincount(conversion.currency + 1, conversion.value, len(conversion.rates) + 1)
        slopes += values[1:] @ conversion.rates
    return slopes


def factor_bends(exposures: Exposures) -> Floats:
    """The portfolio's second derivative in each factor's move; 0 if it is linear."""
    repriced, width = exposures.repriced, len(exposures.logs)
    if repriced is None:
        return np.zeros(width)
    return repriced.by_column(repriced.repricer.totals[1], width, power=2)


def effective_slopes(exposures: Exposures, sizes: Floats) -> Floats:
    """The slopes, enlarged by what curvature adds over moves of these sizes.

    An option that is hedged has no slope, and its underlying still matters to it.
    """
    slopes = factor_slopes(exposures)
    if exposures.repriced is None:
        return slopes
    return np.copysign(np.hypot(slopes, factor_bends(exposures) * sizes), slopes)


def gross_slopes(exposures: Exposures) -> Floats:
    """As `factor_slopes`, with nothing netted: zero only for a factor that plays no part."""
    gross = np.bincount(exposures.factor, np.abs(exposures.delta), len(exposures.logs)).astype(
        float
    )
    if (repriced := exposures.repriced) is not None:
        gross += repriced.by_column(repriced.repricer.totals[2], len(gross))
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
    if (repriced := exposures.repriced) is not None:
        arrays += [repriced.columns, repriced.scale, repriced.offset]
    return repriced and repriced.repricer, *(array.tobytes() for array in arrays)


def renumbered(exposures: Exposures, columns: np.ndarray, logs: np.ndarray) -> Exposures:
    """The same holdings on other factors: factor i becomes `columns[i]`, or with -1 never moves."""
    conversion, repriced = exposures.conversion, exposures.repriced
    if conversion is not None:
        rates = np.zeros((len(conversion.rates), len(logs) + 1))
        np.add.at(rates.T, columns, conversion.rates.T)
        conversion = replace(conversion, rates=rates[:, :-1])
    if repriced is not None:
        own = columns[repriced.columns]
        repriced = replace(repriced, columns=np.maximum(own, 0), scale=repriced.scale * (own >= 0))
    factor = columns[exposures.factor]
    delta = exposures.delta * (factor >= 0)
    return Exposures(np.maximum(factor, 0), delta, logs, conversion, repriced)


def stretched(exposures: Exposures, stretch: Floats) -> Exposures:
    """Exposures that feel each factor's return as `stretch` times itself."""
    conversion, repriced = exposures.conversion, exposures.repriced
    if conversion is not None:
        conversion = replace(conversion, rates=conversion.rates * stretch)
    if repriced is not None:
        repriced = replace(repriced, scale=repriced.scale * stretch[repriced.columns])
    delta = exposures.delta * stretch[exposures.factor]
    return replace(exposures, delta=delta, conversion=conversion, repriced=repriced)


def still_pnl(exposures: Exposures) -> Floats:
    """Each holding's P&L if no factor moves: its decay and its carry."""
    pnl, repriced = np.zeros(len(exposures.delta)), exposures.repriced
    if repriced is not None:
        pnl[repriced.holdings] = repriced.repricer.shape[0] - repriced.offset
    return pnl
