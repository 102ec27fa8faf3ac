"""Any volatility model of the `arch` library, on the portfolio's P&L.

It uses only what a user's own model can, and is the example to copy.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from arch import univariate

from models.core.errors import ModelError
from models.core.returns import Floats
from models.portfolio.user_model import PortfolioModel
from models.volatility.fit import often_frozen

_PATHS, _SEED = 8192, 1996
_LAWS: dict[str, Any] = {
    "normal": univariate.Normal,
    "t": univariate.StudentsT,
    "skewt": univariate.SkewStudent,
    "ged": univariate.GeneralizedError,
}


@dataclass(frozen=True)
class ArchLibrary(PortfolioModel):
    """A constant mean. The parameters are those of the P&L divided by `scale`, its deviation.

    A heavy-tailed likelihood collapses on unchanged prices. The fit is then by normal
    quasi-likelihood, and the law is that of its residuals.
    """

    vol: str = "aparch"
    p: int = 1
    o: int = 1
    q: int = 1
    dist: str = "t"

    name = "arch"

    def parameters(self, pnl: Floats) -> dict[str, float]:
        scale = float(pnl.std())
        model = univariate.ConstantMean(
            # Its optimizer stops loosely, so the last bits of the data would move the estimates.
            np.round(pnl / scale, 9),
            volatility=self._process(),
            distribution=_LAWS["normal" if often_frozen(pnl) else self.dist](),
            rescale=False,
        )
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(disp="off", show_warning=False)
            # Without clustering the likelihood is flat, and the optimizer runs out of steps.
            if fit.convergence_flag:
                fit = model.fit(disp="off", show_warning=False, options={"maxiter": 1000}, tol=1e-4)
        if fit.convergence_flag:
            raise ModelError(f"the {self.vol} likelihood has no maximum that could be found")
        return {**fit.params, "scale": scale}

    def next_day(self, pnl: Floats, parameters: Mapping[str, float]) -> Any:
        past, shape, residuals = self._filtered(pnl, parameters)
        variance = self._process().forecast(*past).forecasts[-1, 0]
        mean, sigma = np.array([parameters["mu"], math.sqrt(variance)]) * parameters["scale"]
        if shape is None:
            return mean + sigma * residuals
        law = _LAWS[self.dist]()
        return SimpleNamespace(
            ppf=lambda u: mean + sigma * law.ppf(u, shape),
            cdf=lambda x: law.cdf((x - mean) / sigma, shape),
        )

    def paths(self, pnl: Floats, parameters: Mapping[str, float], horizon: int) -> Floats:
        past, shape, residuals = self._filtered(pnl, parameters)
        if shape is None:
            draw = partial(np.random.default_rng(_SEED).choice, residuals)
        else:
            draw = _LAWS[self.dist](seed=_SEED).simulate(shape)
        days = self._process().forecast(*past, None, horizon, "simulation", _PATHS, draw).shocks[-1]
        return (days + parameters["mu"]).sum(axis=1) * parameters["scale"]

    def _filtered(
        self, pnl: Floats, parameters: Mapping[str, float]
    ) -> tuple[Any, Floats | None, Floats]:
        """The first arguments of `forecast`, the law's parameters, and the residuals ÷ σ."""
        process, e = self._process(), pnl / parameters["scale"] - parameters["mu"]
        own = np.array([parameters[name] for name in process.parameter_names()])
        names = _LAWS[self.dist]().parameter_names()
        shape = (
            np.array([parameters[name] for name in names]) if {*names} <= {*parameters} else None
        )
        start, bounds = process.backcast(e), process.variance_bounds(e)
        variances = process.compute_variance(own, e, np.empty(len(e)), start, bounds)
        return (own, e, start, bounds), shape, e / np.sqrt(variances)

    def _process(self) -> Any:
        p, o, q = self.p, self.o, self.q
        return {
            "aparch": lambda: univariate.APARCH(p, o, q),
            "garch": lambda: univariate.GARCH(p, o, q),
            "tarch": lambda: univariate.GARCH(p, o, q, power=1.0),
            "egarch": lambda: univariate.EGARCH(p, o, q),
            "arch": lambda: univariate.ARCH(p),
            "ngarch": lambda: univariate.NGARCH(),
            "figarch": lambda: univariate.FIGARCH(p, q),
            "fiaparch": lambda: univariate.FIAPARCH(p, o, q),
            "harch": lambda: univariate.HARCH([1, 5, 22]),
            "midas": lambda: univariate.MIDASHyperbolic(asym=o > 0),
            "ewma": lambda: univariate.EWMAVariance(None),
            "riskmetrics2006": lambda: univariate.RiskMetrics2006(),
        }[self.vol]()
