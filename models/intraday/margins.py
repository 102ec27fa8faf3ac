"""The margins of `intraday`, in the shape that a copula takes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from models.core.returns import Floats
from models.default.filtered import DRIFT_KEPT
from models.intraday.measures import SIZE
from models.intraday.volatility import Volatility
from models.volatility.fit import SeriesFit
from models.volatility.laws import Normal


@dataclass(frozen=True, eq=False)
class MeasuredMargin(SeriesFit):
    """One series' fit to its measures. `state` is its variance's after the last day.

    `loglik` is the returns' normal quasi-likelihood, and `errors` gives those of `named`.
    """

    named: dict[str, float]
    errors: Callable[[], dict[str, float | None]]
    state: Any

    @classmethod
    def of(
        cls,
        vol: str,
        y: Floats,
        h: Floats,
        named: dict[str, float],
        errors: Callable[[], dict[str, float | None]],
        state: Any,
    ) -> "MeasuredMargin":
        mu = named["mu"]
        loglik = float((Normal().logpdf((y - mu) / np.sqrt(h[:-1])) - np.log(h[:-1]) / 2).sum())
        unused = np.zeros(0), 1.0
        return cls(vol, "normal", "constant", *unused, loglik, y - mu, h, mu, named, errors, state)

    @property
    def z(self) -> Floats:
        """Centred, so that `mu` is the whole of the forecast's mean."""
        z = super().z
        return z - z.mean()

    @property
    def arma(self) -> tuple[float, float, float]:
        return self.next_mean, 0.0, 0.0

    @property
    def size(self) -> int:
        return len(self.named)

    def params(self) -> dict[str, float]:
        return self.named


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredVariances:
    """Variances that step on `measures`: the coming day's, as factors × 4. A path has none."""

    measures: Floats | None = None

    def step(self, e: Floats, rest: Floats | None = None) -> Self:
        raise NotImplementedError

    @property
    def h(self) -> Floats:
        raise NotImplementedError

    def check(self, symbols: Sequence[str]) -> None:
        """These recursions can't break down."""

    def paths(self, shocks: Iterator[Floats]) -> Iterator[Floats]:
        variances = replace(self, measures=None)
        for z in shocks:
            e = np.sqrt(variances.h) * z
            yield e
            variances = variances.step(e)


@dataclass(frozen=True, eq=False)
class IntradayVariances(MeasuredVariances):
    """`unit` turns σ into a standard deviation, and `size` is the mean of |residual| ÷ σ."""

    volatility: Volatility
    unit: Floats
    size: Floats

    @cached_property
    def h(self) -> Floats:
        return (self.unit * self.volatility.sigma) ** 2

    def step(self, e: Floats, rest: Floats | None = None) -> Self:
        if self.measures is None:
            return replace(self, volatility=self.volatility.on_path(e, self.size))
        news = self.measures[:, SIZE]
        return replace(self, volatility=self.volatility.step(e, news, news), measures=None)

    def params(self, i: int) -> dict[str, float]:
        own = self.volatility
        return {"leverage": float(own.leverage[i]), "reversion": float(own.reversion[i])}


def fit_margin(y: Floats, measures: Floats) -> MeasuredMargin:
    news = measures[:, SIZE]
    mu = DRIFT_KEPT * float(y.mean())
    volatility, sigmas, errors = Volatility.through(y - mu, news, news, reverts=True)
    z = (y - mu) / sigmas
    state = IntradayVariances(volatility, np.sqrt(np.mean(z * z)), np.abs(z).mean())
    named = {
        "mu": mu,
        "leverage": float(volatility.leverage),
        "reversion": float(volatility.reversion),
    }
    known = {"mu": None, "leverage": float(errors[0]), "reversion": float(errors[1])}
    h = np.append((state.unit * sigmas) ** 2, state.h)
    return MeasuredMargin.of("intraday", y, h, named, lambda: known, state)


def side_by_side(states: Sequence[Any]) -> Any:
    """Several series' states as one, whose fields have an entry for each."""
    first = states[0]
    if first is None or np.isscalar(first) or isinstance(first, np.ndarray):
        return None if first is None else np.array(states, dtype=float)
    names = [field.name for field in fields(first)]
    return type(first)(**{name: side_by_side([getattr(s, name) for s in states]) for name in names})
