"""Contributions by risk factor, from any model that gives them by holding.

A pair of tiny, opposite holdings in each factor changes no figure, and its contributions are the
factor's marginal risk. Slopes times those are the first-order parts. Decay and carry belong to
time, and what is left of a holding's contribution goes to the factors in which it is curved.
"""

from dataclasses import dataclass, replace

import numpy as np

from models.contract import Risk
from models.core.exposures import Exposures
from models.core.repricing import gross_slopes, still_pnl
from models.core.returns import Floats

TIME = "(time)"
_TRACE = 1e-9


@dataclass(frozen=True, eq=False)
class Probed:
    """Ask a forecast about `exposures`, with `detail`, and hand its answers to the methods."""

    plain: Exposures
    exposures: Exposures
    factors: np.ndarray
    sizes: Floats

    @classmethod
    def of(cls, plain: Exposures) -> "Probed":
        gross = gross_slopes(plain)
        factors, conversion = np.flatnonzero(gross), plain.conversion
        sizes, twice = _TRACE * gross[factors], np.tile(factors, 2)
        if conversion is not None:
            currency = np.append(conversion.currency, np.full(len(twice), -1))
            value = np.append(conversion.value, np.zeros(len(twice)))
            conversion = replace(conversion, currency=currency, value=value)
        factor, delta = np.append(plain.factor, twice), np.concatenate([plain.delta, sizes, -sizes])
        return cls(
            plain, replace(plain, factor=factor, delta=delta, conversion=conversion), factors, sizes
        )

    def without_probes(self, risk: Risk) -> Risk:
        count, both = len(self.plain.delta), (risk.var_parts, risk.es_parts)
        var, es = (None if parts is None else parts[:count] for parts in both)
        return replace(risk, var_parts=var, es_parts=es)

    def factor_parts(self, risk: Risk) -> tuple[Floats | None, Floats | None]:
        """Of VaR and ES: an entry for each of `factors`, and one more for time."""
        var, es = (None if x is None else self._split(x) for x in (risk.var_parts, risk.es_parts))
        return var, es

    def _split(self, parts: Floats) -> Floats:
        plain, count, width = self.plain, len(self.plain.delta), len(self.plain.logs)
        long, short = np.split(parts[count:], 2)
        slopes = plain.sensitivities()[:, self.factors]
        first, time = slopes * ((long - short) / (2 * self.sizes)), -still_pnl(plain)
        weights = 1e-9 * np.abs(slopes)
        if (repriced := plain.repriced) is not None:
            bends = repriced.by_column(repriced.repricer.shape[2], width, power=2)
            weights[repriced.holdings] += np.abs(bends[:, self.factors])
        weights[~weights.any(axis=1)] = 1.0
        weights /= weights.sum(axis=1, keepdims=True)
        rest = parts[:count] - first.sum(axis=1) - time
        return np.append(first.sum(axis=0) + rest @ weights, time.sum())
