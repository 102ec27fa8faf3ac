"""Describing a fit: likelihoods, robust standard errors, residuals, tails and the copula."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from models.contract import Fitted, Model
from models.copulas.elliptical import EllipticalCopula
from models.copulas.model import CopulaState
from models.core.errors import ModelError
from models.core.returns import Floats, Returns
from models.describe.report import CopulaReport, FitReport, SeriesReport, TailReport
from models.intraday.margins import MeasuredMargin
from models.joint.factors import Factors
from models.joint.model import Filtered, Joined, JointModel
from models.numerics.blas import one_thread
from models.numerics.sandwich import robust_errors
from models.portfolio.caviar import CaviarSeries
from models.portfolio.ewma import EwmaSeries
from models.portfolio.garch import GarchSeries
from models.portfolio.gev import GevSeries
from models.portfolio.method import Method
from models.portfolio.normal import NormalSeries
from models.portfolio.pot import PotSeries
from models.portfolio.user_model import UserSeries
from models.screening import daily_values
from models.tails.empirical import Empirical
from models.tails.gev import Gev
from models.tails.gpd import MAX_XI, MIN_XI, GpdTail
from models.tails.hill import hill
from models.tails.semiparametric import LossTail, SemiParametric
from models.volatility import kernel
from models.volatility.fit import SeriesFit, bounds, candidate_fits, likelihood_data
from models.volatility.laws import Law, Normal, SkewT, StudentT, elliptical_margin

__all__ = [
    "CopulaReport",
    "FitReport",
    "SeriesReport",
    "TailReport",
    "copula_density",
    "describe",
    "hill",
]

_LAW_NAMES = {
    Normal: "normal",
    StudentT: "t",
    SkewT: "skewed t",
    Empirical: "empirical",
    SemiParametric: "generalized Pareto",
    LossTail: "generalized Pareto",
    GevSeries: "extreme-value",
}
_Column = tuple[SeriesReport, int, Floats | None, Floats | None]
"""A series' report, how many parameters it has, and its standardized residuals and volatility."""


@one_thread()
def describe(model: Model, fitted: Fitted, returns: Returns) -> FitReport:
    """Describe the model's fit to these returns.

    A portfolio-level model is fitted to each column by itself. The errors of a joint model's
    second stage take the margins as known.
    """
    inner: Any = getattr(model, "model", model)
    if not isinstance(inner, Method | JointModel):
        raise ModelError(f"{type(inner).__name__} has no parameters that `fit` can describe")
    report = _of_columns(inner, returns) if isinstance(inner, Method) else _joint(inner, returns)
    return replace(report, warnings=fitted.warnings)


def copula_density(fitted: Fitted, u: Floats, v: Floats, pair: tuple[int, int] = (0, 1)) -> Floats:
    """Tomorrow's copula density for two of the returns' columns, at u and v, which broadcast."""
    joint: Any = getattr(fitted, "joint", fitted)
    copula = getattr(getattr(joint, "state", None), "copula", None)
    if copula is None:
        raise ModelError("this model has no copula")
    first, second = (int(joint.factors.column[i]) for i in pair)
    if first == second or min(first, second) < 0:
        names = " and ".join(joint.factors.symbols[i] for i in pair)
        raise ModelError(f"{names} have no copula density: they are the same, or one is constant")
    points = np.stack(np.broadcast_arrays(u, v), axis=-1)
    inside = np.clip(points.reshape(-1, 2), 1e-9, 1 - 1e-9)
    return np.exp(copula.pair_density(inside, (first, second))).reshape(points.shape[:-1])


def _criteria(loglik: float, size: int, days: int) -> dict[str, Any]:
    return {"loglik": loglik, "aic": 2 * (size - loglik), "bic": size * math.log(days) - 2 * loglik}


def _of_columns(method: Method, returns: Returns) -> FitReport:
    values = daily_values(returns)
    residuals, volatility = np.full(values.shape, np.nan), np.full(values.shape, np.nan)
    series, size = {}, 0
    for i, symbol in enumerate(returns.symbols):
        rows = ~np.isnan(values[:, i])
        y = values[rows, i]
        series[symbol] = SeriesReport()
        if y.any():
            try:
                series[symbol], count, z, sigma = _of_series(method, y)
            except ModelError as error:
                raise ModelError(f"{method.name} cannot fit {symbol}: {error}") from error
            size += count
            if z is not None:
                residuals[rows, i], volatility[rows, i] = z, sigma
    report = FitReport(returns.symbols, len(returns), True, series)
    if not np.isnan(residuals).all():
        report = replace(report, residuals=residuals, volatility=volatility)
    if logliks := [each.loglik for each in series.values() if each.loglik is not None]:
        report = replace(report, **_criteria(sum(logliks), size, len(returns)))
    return report


def _of_series(method: Method, y: Floats) -> _Column:
    series = method.estimate(y)
    params = series.params()
    bare = SeriesReport(params, dict.fromkeys(params))
    match series:
        case GarchSeries(fit=fit, innovation=law):
            report = replace(_of_margin(fit, y), tails=_tails(law, fit.z), **_law(law))
            report = replace(report, candidates=_candidates(method, fit, y))
            return report, fit.size, fit.z, np.sqrt(fit.h[:-1])
        case NormalSeries(mean=mean, variance=variance):
            sigma = np.full(len(y), math.sqrt(variance))
            z = (y - mean) / sigma
            errors = np.array([1, (z * z).std() / 2]) * sigma[0] / math.sqrt(len(y))
            bare = replace(bare, errors=dict(zip(params, errors.tolist(), strict=True)))
            return _normal(bare, 2, z, sigma)
        case EwmaSeries(decay=decay):
            h = np.full(len(y) + 1, y @ y / len(y))
            kernel.variances(y, kernel.GARCH, 0.0, 1 - decay, 1 - decay, decay, h)
            sigma = np.sqrt(np.maximum(h[:-1], 1e-16 * h[0]))
            return _normal(bare, 0, y / sigma, sigma)
        case PotSeries(fitted=law):
            return replace(_of_gpd(law, y, bare), **_law(law)), 2, None, None
        case GevSeries(gev=gev, maxima=maxima):
            return replace(_of_gev(gev, maxima, bare), **_law(series)), 3, None, None
        case UserSeries():
            return replace(bare, law="own"), len(params), None, None
        case CaviarSeries():
            return replace(bare, law="quantile regression"), len(params), None, None
    return replace(bare, law="empirical"), 0, None, None


def _law(law: Law) -> dict[str, Any]:
    """A `SeriesReport`'s `law` and `laws`."""
    name = _LAW_NAMES[type(law)]
    sides = ["lower"] if isinstance(law, LossTail | GevSeries) else ["lower", "upper"]
    return {"law": name, "laws": dict.fromkeys(sides, law) if name != "empirical" else {}}


def _candidates(model: Any, fit: SeriesFit, y: Floats) -> dict[str, float]:
    tried = candidate_fits(y, fit.dist, fit.mean) if model.vol == "auto" else []
    return {one.vol: 2 * (one.size - one.loglik) for one in tried}


def _normal(report: SeriesReport, size: int, z: Floats, sigma: Floats) -> _Column:
    loglik = float((Normal().logpdf(z) - np.log(sigma)).sum())
    return replace(report, loglik=loglik, **_law(Normal())), size, z, sigma


def _of_margin(fit: SeriesFit, y: Floats) -> SeriesReport:
    if isinstance(fit, MeasuredMargin):
        return SeriesReport(fit.params(), fit.errors(), fit.loglik, recursion=fit.vol)
    spec = fit.vol, fit.dist, fit.mean
    data = likelihood_data(y / fit.scale, *spec)

    def days(x: Floats) -> Floats:
        moved = SeriesFit.at(y, *spec, x, fit.scale, math.nan)
        return moved.law.logpdf(moved.z) - np.log(moved.h[:-1]) / 2

    def gradient(x: Floats) -> Floats:
        found = np.zeros(len(x))
        kernel.objective(x, data, found)
        return found

    errors = robust_errors(
        days, lambda x: replace(fit, x=x).params(), fit.x, *bounds(*spec), gradient
    )
    if fit.vol == "constant":
        return SeriesReport(fit.params(), errors)
    return SeriesReport(fit.params(), errors, fit.loglik, recursion=fit.vol)


def _tail(tail: GpdTail, values: Floats) -> TailReport:
    count = round(tail.share * len(values))
    excesses = np.sort(values)[len(values) - count :] - tail.threshold
    return TailReport(tail.threshold, tail.xi, tail.beta, count, len(values), excesses)


def _tails(law: Any, z: Floats) -> dict[str, TailReport]:
    tails = {"lower": _tail(law.lower, -z)} if isinstance(law, LossTail | SemiParametric) else {}
    return tails | ({"upper": _tail(law.upper, z)} if isinstance(law, SemiParametric) else {})


def _of_gpd(law: LossTail, y: Floats, report: SeriesReport) -> SeriesReport:
    tails, beta = _tails(law, y), law.lower.beta
    excesses = tails["lower"].excesses

    def days(x: Floats) -> Floats:
        tail = GpdTail(0.0, x[0], x[1] * beta, 1.0)
        return (1 + x[0]) * np.log(tail.survival(excesses)) - math.log(tail.beta)

    x, box = np.array([law.lower.xi, 1.0]), np.array([[MIN_XI, 0], [MAX_XI, 2]])
    errors = robust_errors(days, lambda x: {"xi": x[0], "beta": x[1] * beta}, x, box[0], box[1])
    return replace(report, errors=report.errors | errors, loglik=float(days(x).sum()), tails=tails)


def _of_gev(gev: Gev, maxima: Floats, report: SeriesReport) -> SeriesReport:
    def law(x: Floats) -> Gev:
        return Gev(gev.mu + (x[0] - 1) * gev.sigma, x[1] * gev.sigma, x[2])

    x, box = np.array([1, 1, gev.xi]), np.array([[0, 0, MIN_XI], [2, 2, MAX_XI]])
    errors = robust_errors(
        lambda x: law(x).logpdf(maxima), lambda x: vars(law(x)), x, box[0], box[1]
    )
    return replace(report, errors=errors, loglik=float(gev.logpdf(maxima).sum()))


def _joint(model: JointModel, returns: Returns) -> FitReport:
    fitted, margins, joined = model.stages(returns)
    factors = fitted.factors
    if margins is None or joined is None:
        return FitReport(
            returns.symbols, len(returns), True, dict.fromkeys(returns.symbols, SeriesReport())
        )
    rows = ~np.isnan(returns.values[:, factors.source]).all(axis=1)

    def by_day(values: Floats) -> Floats:
        table = np.full((len(returns), *values.shape[1:]), np.nan)
        table[rows] = values
        return table if table.ndim == 1 else factors.spread(table, np.nan)

    variances, correlation = joined.path()
    if variances is None:
        variances = margins.laid_out(lambda fit: fit.h[:-1])
    volatility = np.where(np.isnan(margins.e), np.nan, np.sqrt(variances))
    params, errors = _joint_params(joined)
    copula = None
    if hasattr(joined.state, "copula") and len(factors.names) > 1:
        copula = _of_copula(joined, margins, factors, by_day)
    size = joined.size + margins.size
    return FitReport(
        returns.symbols,
        len(returns),
        True,
        _of_margins(model, margins, joined, factors),
        params=params,
        errors=errors,
        residuals=by_day(margins.e / volatility),
        volatility=by_day(volatility),
        correlation=None if correlation is None or len(factors.names) < 2 else by_day(correlation),
        copula=copula,
        **_criteria(float(joined.loglik()), size, int(rows.sum())),
    )


def _joint_params(joined: Joined) -> tuple[dict[str, float], dict[str, float | None]]:
    params = {name: float(value) for name, value in joined.named(joined.x).items()}
    box = joined.lower, joined.upper
    errors = robust_errors(joined.days, joined.named, joined.x, *box, joined.gradient)
    for k, fit in enumerate(joined.components, 1):
        report = _of_margin(fit, fit.e)
        params |= {f"{name}[{k}]": value for name, value in report.params.items()}
        errors |= {f"{name}[{k}]": value for name, value in report.errors.items()}
    return params, errors


def _of_margins(
    model: JointModel, margins: Filtered, joined: Joined, factors: Factors
) -> dict[str, SeriesReport]:
    state = joined.state
    if hasattr(state, "margins"):
        laws = state.margins.laws
    else:
        # The forecast has one joint ν, whatever each margin was filtered with.
        laws = [elliptical_margin(getattr(state, "rule", state).nu)] * len(margins.fits)
    reports = []
    for i, (fit, y) in enumerate(zip(margins.fits, margins.series, strict=True)):
        report = _of_margin(fit, y)
        params = margins.mean.params(i) | report.params
        errors = dict.fromkeys(params) | report.errors
        report = replace(report, params=params, errors=errors, tails=_tails(laws[i], fit.z))
        reports.append(replace(report, candidates=_candidates(model, fit, y), **_law(laws[i])))
    columns = zip(factors.symbols, factors.column, strict=True)
    return {symbol: reports[i] if i >= 0 else SeriesReport() for symbol, i in columns}


def _of_copula(joined: Joined, margins: Filtered, factors: Factors, by_day: Any) -> CopulaReport:
    state: CopulaState = joined.state  # type: ignore[assignment]
    copula, identity = state.copula, np.eye(len(factors.names))

    def by_pair(matrix: Floats) -> Floats:
        spread = factors.spread(factors.spread(matrix).T)
        np.fill_diagonal(spread, 1)
        return spread

    correlation = None
    if isinstance(copula, EllipticalCopula):
        (lower, upper), correlation = copula.tail_dependence(), by_pair(copula.correlation.matrix)
    else:
        lower, upper = (np.maximum(identity, tail) for tail in copula.tails())
    return CopulaReport(
        copula.family,
        copula.params(),
        float(joined.loglik() - sum(fit.loglik for fit in margins.fits)),
        by_day(state.margins.transforms(margins.z)),
        by_pair(lower),
        by_pair(upper),
        correlation,
        joined.candidates,
    )
