"""The stages of a joint model's fit: factors, then means and margins, then their dependence."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from models.contract import Fitted
from models.core.errors import ModelError
from models.core.returns import Floats, Returns
from models.joint.factors import Factors
from models.joint.fitted import JointFit, Mean
from models.joint.state import State
from models.numerics.blas import one_thread
from models.screening import daily_values, days_closed, listed, window_warnings
from models.volatility.autoregression import Autoregression, fit_autoregression
from models.volatility.fit import SeriesFit, often_frozen, shared_fit
from models.volatility.means import Arma

S = TypeVar("S", covariant=True)


@dataclass(frozen=True, eq=False)
class Filtered:
    """The factors after their means and margins, on the days when any of them was open.

    `series` are what `fits` were fitted to, and `e` their residuals, NaN where closed.
    `values` are the returns themselves. `unchanged`
    names the factors that seldom move. `warnings` is for the later stages to add to.
    """

    names: tuple[str, ...]
    mean: Mean
    fits: list[SeriesFit]
    series: list[Floats]
    e: Floats
    values: Floats
    unchanged: list[str]
    warnings: list[str]

    @property
    def size(self) -> int:
        """How many parameters the means and margins have, apart from constant variances."""
        size = sum(fit.size - (fit.vol == "constant") for fit in self.fits)
        if isinstance(self.mean, Autoregression):
            size += len(self.names) + int(np.count_nonzero(self.mean.slopes))
        return size

    def laid_out(self, pick: Callable[[SeriesFit], Floats]) -> Floats:
        """Something that each fit has for its open days, as days × factors."""
        table = np.full(self.e.shape[::-1], np.nan)
        table[~np.isnan(self.e.T)] = np.concatenate([pick(fit) for fit in self.fits])
        return table.T.copy()

    @cached_property
    def z(self) -> Floats:
        return self.laid_out(lambda fit: fit.z)


@dataclass(frozen=True, eq=False)
class Joined(Generic[S]):
    """The fitted dependence. What only a report needs is computed when it is called for.

    `days` gives each day's joint log-likelihood at the coordinates of the last stage, which were
    estimated as `x` between `lower` and `upper`; `named` turns them into parameters.
    `loglik` is that of all that `state` models, and `size` counts its parameters beyond the
    margins'. `path` gives each day's variances, where the margins don't, and mean correlation.
    `candidates` has the AIC of each copula tried, and `components` the fits to principal
    components. `gradient` is that of minus the mean of `days`, for models with many coordinates.
    """

    state: S
    loglik: Callable[[], float]
    size: int
    x: Floats
    lower: Floats
    upper: Floats
    days: Callable[[Floats], Floats]
    named: Callable[[Floats], dict[str, float]]
    path: Callable[[], tuple[Floats | None, Floats | None]] = lambda: (None, None)
    candidates: dict[str, float] = field(default_factory=dict)
    components: tuple[SeriesFit, ...] = ()
    gradient: Callable[[Floats], Floats] | None = None


@dataclass(frozen=True, kw_only=True)
class JointModel:
    """A joint model. With `vol` "constant" the margins are means alone."""

    vol: str = "constant"
    dist: str = "normal"
    mean: str = "constant"
    lags: int | str = "aic"
    exog: str = ""

    @property
    def min_returns(self) -> int:
        return 100

    def join(self, margins: Filtered) -> Joined[State]:
        """Fit the factors' dependence, or raise ModelError."""
        raise NotImplementedError

    def fit(self, returns: Returns) -> Fitted:
        return self.stages(returns)[0]

    @one_thread()
    def stages(self, returns: Returns) -> tuple[JointFit, Filtered | None, Joined[State] | None]:
        factors = Factors.of(returns)
        closed, warnings = days_closed(returns)[factors.source], window_warnings(returns)
        if not factors.names:
            return JointFit(factors, closed, None, None, warnings), None, None
        margins = self.filtered(returns, factors)
        try:
            joined = self.join(margins)
        except (ModelError, np.linalg.LinAlgError) as error:
            named = any(name in str(error).replace(",", " ").split() for name in factors.names)
            raise ModelError(
                f"{error}" if named else f"{listed(factors.names)}: {error}"
            ) from error
        warnings += tuple(margins.warnings)
        return JointFit(factors, closed, margins.mean, joined.state, warnings), margins, joined

    def filtered(self, returns: Returns, factors: Factors) -> Filtered:
        values = daily_values(returns).take(factors.source, axis=1)
        values = values[~np.isnan(values).all(axis=1)]
        series, mean, autoregression = values, self.mean, None
        if mean == "var":
            autoregression, series = fit_autoregression(values, self.lags, self._exogenous(factors))
            mean = "zero"
        opened = ~np.isnan(values.T)
        names, fits, warnings = factors.names, [], []
        columns = [y[rows] for y, rows in zip(series.T, opened, strict=True)]
        raw = zip(names, values.T, opened, strict=True)
        unchanged = [name for name, y, rows in raw if often_frozen(y[rows])]
        for name, y in zip(names, columns, strict=True):
            dist = "normal" if self.vol == "constant" else self.dist
            try:
                # An autoregression's residuals hide the zeros from the fit's own check.
                hidden = autoregression is not None and name in unchanged
                fits.append(shared_fit(y, self.vol, "normal" if hidden else dist, mean))
            except ModelError as error:
                raise ModelError(f"{name} cannot be fitted: {error}") from error
            if fits[-1].dist != dist:
                warnings.append(f"{name} is too often unchanged for a t law: its margin is normal")
        e = np.full(opened.shape, np.nan)
        e[opened] = np.concatenate([fit.e for fit in fits])
        means = autoregression or Arma.of(fits)
        return Filtered(names, means, fits, columns, e.T.copy(), values, unchanged, warnings)

    def _exogenous(self, factors: Factors) -> np.ndarray:
        exogenous = np.zeros(len(factors.names) + 1, dtype=bool)
        whole = self.exog in factors.symbols
        for symbol in [self.exog] if whole else filter(None, self.exog.split("+")):
            if symbol not in factors.symbols:
                raise ModelError(f"exog names {symbol}, which is not among the instruments")
            exogenous[factors.column[factors.symbols.index(symbol)]] = True
        return exogenous[:-1]
