"""Laws that are known by their quantiles alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from models.core.errors import ModelError
from models.core.returns import Floats
from models.tails.empirical import Empirical

_DEPTHS, _WEIGHTS = np.polynomial.laguerre.laggauss(12)
_SHARES = special.expit(np.linspace(-16, 16, 641))
_PROBES = np.array([0.001, 0.5, 0.999])


@dataclass(frozen=True, eq=False)
class Distribution:
    """Another library's distribution, which has `ppf` and `cdf`."""

    inner: Any

    def ppf(self, u: Floats) -> Floats:
        return np.reshape(self.inner.ppf(np.ravel(u)), np.shape(u))

    def cdf(self, x: Floats) -> Floats:
        return np.reshape(self.inner.cdf(np.ravel(x)), np.shape(x))

    def tail(self, p: float) -> tuple[float, float]:
        """ES = −∫ Q(p·e⁻ˢ)·e⁻ˢ ds, by Gauss-Laguerre. It is infinite if that doesn't die away."""
        losses = -self.ppf(p * np.exp(-np.append(0.0, _DEPTHS)))
        if not math.isfinite(losses[0]):
            raise ModelError(f"the model's distribution has no quantile at {p:.6g}")
        beyond = losses[1:] - losses[0]
        ends = beyond[-2:] * np.exp(-_DEPTHS[-2:])
        endless = not np.isfinite(beyond).all() or ends[1] > 0.99 * ends[0] > 0
        return float(losses[0]), math.inf if endless else float(losses[0] + beyond @ _WEIGHTS)


@dataclass(frozen=True, eq=False)
class MeanOfQuantiles:
    laws: tuple[Any, ...]

    def ppf(self, u: Floats) -> Floats:
        return np.mean([law.ppf(u) for law in self.laws], axis=0)

    def cdf(self, x: Floats) -> Floats:
        return np.interp(x, self.ppf(_SHARES), _SHARES)

    def tail(self, p: float) -> tuple[float, float]:
        var, es = np.mean([law.tail(p) for law in self.laws], axis=0)
        return float(var), float(es)


def as_law(given: Any) -> Distribution | Empirical:
    """A distribution or a sample as a law, or a ModelError if it is neither."""
    if hasattr(given, "ppf") and hasattr(given, "cdf"):
        law = Distribution(given)
        if np.isfinite(law.ppf(_PROBES)).all():
            return law
        raise ModelError("the model's distribution has quantiles that are not numbers")
    sample = np.asarray(given, dtype=float)
    if sample.ndim != 1 or len(sample) < 2 or not np.isfinite(sample).all():
        raise ModelError("a model must give a distribution with ppf and cdf, or finite outcomes")
    return Empirical.of(sample)
