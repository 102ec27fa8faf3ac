"""Fitting a mean, a variance recursion and an innovation law to one series."""

import hashlib
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from models.core.errors import ModelError
from models.core.memo import Memo
from models.core.returns import Floats
from models.optimizer import Known
from models.volatility import kernel, segments
from models.volatility.kernel import FALL, MEMORY, MU, OMEGA, RISE, SKEW, TAIL, THETA
from models.volatility.laws import Normal, SkewT, StudentT
from models.volatility.variances import Variances

MIN_NU, MAX_NU = 2.05, 500.0
RECURSIONS = {"garch": kernel.GARCH, "gjr": kernel.GJR, "egarch": kernel.EGARCH}

_LAWS = {"normal": kernel.NORMAL, "t": kernel.STUDENT, "skewt": kernel.SKEWED}
_MEAN_TERMS = {"zero": 0, "constant": 1, "ar": 2, "arma": 3}
# The weight of news, and of memory. The first is typical, and the others find other optima.
_STARTS = ((0.07, 0.98), (0.015, 0.997), (0.2, 0.5), (0.3, 0.97), (0.7, 0.2), (0.02, 0.8))
# An ordinary optimum that leads the start with a brief memory by this much in log-likelihood
# seldom has a better rival. With less of a lead, the starts up to that one are tried.
_BRIEF, _LEAD = 2, 20.0
_NONE_KNOWN: Known = np.zeros(9), math.inf
_RUN = 5
SHARED_FITS: Memo["SeriesFit"] = Memo(512)


@dataclass(frozen=True, eq=False)
class SeriesFit:
    """A fitted series. `x` has the kernel's coordinates for the series divided by `scale`.

    `e` are the residuals and `h` their variances, with one more for the next day, whose mean is
    `next_mean`. These, like `loglik` and `params`, are in the series' own unit.
    """

    vol: str
    dist: str
    mean: str
    x: Floats
    scale: float
    loglik: float
    e: Floats
    h: Floats
    next_mean: float

    @classmethod
    def at(
        cls, y: Floats, vol: str, dist: str, mean: str, x: Floats, scale: float, loglik: float
    ) -> "SeriesFit":
        """Filter a series with given coordinates."""
        e, h = np.empty(len(y)), np.empty(len(y) + 1)
        _, ahead = kernel.filtered(x, y / scale, RECURSIONS.get(vol, 0), e, h)
        return cls(vol, dist, mean, x, scale, loglik, e * scale, h * scale**2, ahead * scale)

    @property
    def z(self) -> Floats:
        return self.e / np.sqrt(self.h[:-1])

    @property
    def law(self) -> Normal | StudentT | SkewT:
        if self.dist == "normal":
            return Normal()
        nu = float(1 / self.x[TAIL])
        return StudentT(nu) if self.dist == "t" else SkewT(nu, float(self.x[SKEW]))

    @property
    def arma(self) -> tuple[float, float, float]:
        """μ, φ and θ."""
        mu, phi, theta = self.x[MU : THETA + 1].tolist()
        return mu * self.scale, phi, theta

    @property
    def recursion(self) -> tuple[float, float, float, float]:
        """ω, the two responses to a shock, and β."""
        omega, rise, fall, memory = self.x[OMEGA : MEMORY + 1].tolist()
        if self.vol == "egarch":
            return omega + (1 - memory) * 2 * math.log(self.scale), rise, fall, memory
        fall = rise if self.vol == "garch" else fall
        return omega * self.scale**2, rise, fall, memory * (1 - (rise + fall) / 2)

    @property
    def size(self) -> int:
        """How many parameters were estimated."""
        lower, upper = bounds(self.vol, self.dist, self.mean)
        return int((lower < upper).sum())

    def params(self) -> dict[str, float]:
        named = dict(zip(("mu", "phi", "theta")[: _MEAN_TERMS[self.mean]], self.arma, strict=False))
        if self.vol != "constant":
            omega, alpha, fall, beta = self.recursion
            gamma = {"garch": {}, "gjr": {"gamma": fall - alpha}, "egarch": {"gamma": fall}}
            named |= {"omega": omega, "alpha": alpha, **gamma[self.vol], "beta": beta}
        return {name: float(value) for name, value in (named | vars(self.law)).items()}


def stacked(fits: Sequence[SeriesFit]) -> Variances:
    """The fits' variances after their last day."""
    omega, rise, fall, beta = np.array([fit.recursion for fit in fits]).T.copy()
    usual, h = np.array([(fit.e @ fit.e / len(fit.e), fit.h[-1]) for fit in fits]).T.copy()
    egarch = np.array([fit.vol == "egarch" for fit in fits])
    return Variances(egarch, omega, rise, fall, beta, usual, h)


def mostly_unchanged(y: Floats) -> bool:
    """Whether over half the returns are zero. A t likelihood then has no useful maximum."""
    return 2 * int(np.count_nonzero(y)) < len(y)


def often_frozen(y: Floats) -> bool:
    """Whether most returns are zero, or many come in runs of zeros, which does the same harm."""
    in_runs = np.convolve(y == 0, np.ones(_RUN), "valid") == _RUN
    return mostly_unchanged(y) or int(in_runs.sum()) > 0.03 * len(y)


def shared_fit(y: Floats, vol: str, dist: str, mean: str) -> SeriesFit:
    """`fit_series`, remembered: specs that are compared on one window have margins in common."""
    key = hashlib.sha256(y.tobytes()).digest(), vol, dist, mean
    return SHARED_FITS.get(key, lambda: fit_series(y, vol, dist, mean))


def fit_series(y: Floats, vol: str, dist: str, mean: str) -> SeriesFit:
    """The maximum-likelihood fit to a series with no gaps, or a ModelError.

    `vol` may also be "auto", for the lowest AIC, or "constant", to fit the mean alone. A t
    likelihood grows without bound on zero returns, when they are many or come in runs. The fit
    is then by normal quasi-likelihood, and its `dist` says so.
    """
    if vol == "auto":
        fits = candidate_fits(y, dist, mean)
        return min(fits, key=lambda fit: (fit.dist != dist, fit.size - fit.loglik))
    if dist != "normal" and np.count_nonzero(y) < len(y):
        with suppress(ModelError):
            if not mostly_unchanged(y) and not _collapses(fit := _maximized(y, vol, dist, mean), y):
                return fit
        dist = "normal"
    return _maximized(y, vol, dist, mean)


def _collapses(fit: SeriesFit, y: Floats) -> bool:
    """Whether the fit takes a run of unchanged prices for a volatility near zero."""
    lowest, count = 100 * fit.h[:-1][y == 0].min(), np.count_nonzero(y)
    # Below a hundredth of the median squared move.
    return bool(2 * np.count_nonzero(y * y > lowest) > count)


def _maximized(y: Floats, vol: str, dist: str, mean: str) -> SeriesFit:
    centre = 0.0 if mean == "zero" else float(y.sum()) / len(y)
    centred = y - centre
    scale = math.sqrt(centred @ centred / len(y))
    if not scale > 1e-9 * abs(centre):
        raise ModelError("its returns do not vary")
    likelihood, starts = _Likelihood(y / scale, vol, dist, mean), _starts(vol, dist, mean).copy()
    starts[:, MU] = centre / scale
    best, rivals = starts[0], starts[1:]
    lowest, converged = likelihood.climb(best)
    if not converged:
        lowest = math.inf
    elif len(rivals) and mean != "arma" and _ordinary(best, vol, np.abs(centred).max() / scale):
        brief = starts[_BRIEF].copy()
        brief[TAIL:] = best[TAIL:]
        rivals = rivals[: _BRIEF if len(y) * (likelihood.value(brief) - lowest) < _LEAD else 0]
    for x in rivals:
        known = (best, lowest) if _isolated(best, vol, mean) else _NONE_KNOWN
        value, converged = likelihood.climb(x, known)
        if converged and value < lowest - 1e-9:
            best, lowest = x, value
    if lowest == math.inf:
        raise ModelError(f"the {vol} likelihood has no maximum that could be found")
    return SeriesFit.at(y, vol, dist, mean, best, scale, -len(y) * (lowest + math.log(scale)))


def refitted(fit: SeriesFit, y: Floats) -> SeriesFit:
    """The fit to a series close to that of `fit`, at the same one of its optima."""
    x, spec = fit.x.copy(), (fit.vol, fit.dist, fit.mean)
    scale = math.sqrt(y @ y / len(y)) if fit.mean == "zero" else y.std()
    _Likelihood(y / scale, *spec).climb(x)
    return SeriesFit.at(y, *spec, x, float(scale), math.nan)


class _Likelihood:
    """That of `kernel` on a series, or its quicker equal where the model has one."""

    def __init__(self, y: Floats, vol: str, dist: str, mean: str) -> None:
        self._bounds = bounds(vol, dist, mean)
        if vol == "egarch" or dist == "skewt" or _MEAN_TERMS[mean] > 1:
            self._code: ModuleType = kernel
            self._data = likelihood_data(y, vol, dist, mean)
        else:
            self._code, self._data = segments, segments.laid_out(y, vol != "gjr", dist == "t")

    def value(self, x: Floats) -> float:
        return float(self._code.objective(x, self._data, np.empty(len(x))))

    def climb(self, x: Floats, known: Known = _NONE_KNOWN) -> tuple[float, bool]:
        value, converged = self._code.estimate(x, *self._bounds, self._data, known)
        return value, converged


def likelihood_data(y: Floats, vol: str, dist: str, mean: str) -> tuple[Any, ...]:
    """What `kernel.objective` takes as its data."""
    moving = _MEAN_TERMS[mean] > 1
    return y, RECURSIONS.get(vol, 0), _LAWS[dist], moving, kernel.workspace(len(y))


@cache
def bounds(vol: str, dist: str, mean: str) -> tuple[Floats, Floats]:
    """The coordinates' lower and upper bounds, both 0 for those that the model lacks."""
    box = np.zeros((9, 2))
    terms = _MEAN_TERMS[mean]
    box[:terms] = np.array([(-1e10, 1e10), (-0.99, 0.99), (-0.99, 0.99)])[:terms]
    if vol == "egarch":
        box[OMEGA : MEMORY + 1] = (-10, 10), (0, 2), (-1, 1), (0, 0.9999)
    else:
        news = float(vol != "constant")
        box[OMEGA : MEMORY + 1] = (1e-8, 100), (0, news), (0, vol == "gjr"), (0, news)
    if dist != "normal":
        box[TAIL] = 1 / MAX_NU, 1 / MIN_NU
    if dist == "skewt":
        box[SKEW] = -0.95, 0.95
    return box[:, 0].copy(), box[:, 1].copy()


@cache
def _starts(vol: str, dist: str, mean: str) -> Floats:
    """A row for each start, with a mean of 0."""
    starts = []
    # ARMA's likelihood is flat where φ = −θ, and has an optimum towards each end of that line.
    for phi in (0.0, 0.8, -0.8) if mean == "arma" else (0.0,):
        for news, memory in _STARTS[: 1 if phi or vol == "constant" else None]:
            if vol == "egarch":
                recursion = 0.0, 2 * news, 0.0, memory
            else:
                recursion = (
                    1.0 if vol == "constant" else (1 - news) * (1 - memory),
                    news,
                    news,
                    memory,
                )
            starts.append([0.0, phi, -phi, *recursion, 0.15, 0.0])
    return np.clip(starts, *bounds(vol, dist, mean))


def _ordinary(x: Floats, vol: str, largest: float) -> bool:
    """Whether an optimum is of the usual kind, on days whose `largest` shock is no outlier."""
    news = (x[RISE] + x[FALL]) / 2 if vol == "gjr" else x[RISE] / (2 if vol == "egarch" else 1)
    return bool(0.03 < news < 0.25 and x[MEMORY] > 0.93 and largest < 9)


def _isolated(x: Floats, vol: str, mean: str) -> bool:
    """Whether no other optimum can be expected close by.

    With little news the likelihood is nearly flat in the memory, as it is along ARMA's ridge.
    EGARCH's has a dent at each return.
    """
    return vol != "egarch" and mean != "arma" and max(x[RISE], x[FALL]) > 0.02


def candidate_fits(y: Floats, dist: str, mean: str) -> list[SeriesFit]:
    """The fits among which "auto" chooses."""
    fits = [fit_series(y, "garch", dist, mean)]
    for vol in ("gjr", "egarch"):
        try:
            fit = fit_series(y, vol, dist, mean)
            stacked([fit]).check([""])
        except ModelError:
            continue
        fits.append(fit)
    return fits
