"""What is known about a fit beyond its forecasts. A field that does not apply is None."""

from dataclasses import dataclass, field

from models.core.returns import Floats
from models.volatility.laws import Law


@dataclass(frozen=True, eq=False)
class TailReport:
    """A generalized Pareto tail, in the unit of the sample that it was fitted to.

    For the lower tail the sample is negated first, so `threshold` is a loss. `excesses` are the
    `exceedances` amounts beyond it, ascending, out of `observations` values.
    """

    threshold: float
    xi: float
    beta: float
    exceedances: int
    observations: int
    excesses: Floats


@dataclass(frozen=True, eq=False)
class SeriesReport:
    """One series' own fit. `errors` has the keys of `params`, with None for one on its bound.

    `recursion` is garch, gjr or egarch. `tails` has the keys "lower" and "upper", where fitted.
    `laws` has, by the same keys, the law by which the model forecasts each side of the residuals,
    or of the returns if it has none, unless that is the sample's own. `law` names it.
    `candidates` has the AIC of each recursion that was tried.
    """

    params: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float | None] = field(default_factory=dict)
    loglik: float | None = None
    converged: bool = True
    recursion: str | None = None
    tails: dict[str, TailReport] = field(default_factory=dict)
    law: str | None = None
    laws: dict[str, Law] = field(default_factory=dict)
    candidates: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class CopulaReport:
    """The fitted copula. `transforms` are the probability transforms, days × instruments.

    `lower` and `upper` are each pair's tail dependence, and `correlation` is that of a Gaussian
    or t copula; dynamic ones give tomorrow's. `candidates` has each tried family's AIC.
    """

    family: str
    params: dict[str, float]
    loglik: float
    transforms: Floats
    lower: Floats
    upper: Floats
    correlation: Floats | None = None
    candidates: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FitReport:
    """A fit on a window. Arrays have the window's rows and columns, NaN where closed.

    `params` are the joint parameters and `errors` their robust standard errors. `residuals` are
    standardized, `volatility` is one day's in the unit of the returns, and `correlation` is each
    day's mean over the pairs.
    """

    symbols: tuple[str, ...]
    observations: int
    converged: bool
    series: dict[str, SeriesReport]
    loglik: float | None = None
    aic: float | None = None
    bic: float | None = None
    params: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float | None] = field(default_factory=dict)
    residuals: Floats | None = None
    volatility: Floats | None = None
    correlation: Floats | None = None
    copula: CopulaReport | None = None
    warnings: tuple[str, ...] = ()
