"""The base of a user's own model, from a portfolio's past P&L to the next day's law."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from models.core.errors import ModelError
from models.core.returns import Floats
from models.numerics.blas import one_thread
from models.portfolio.method import Method, Series
from models.tails.quantile_function import MeanOfQuantiles, as_law
from models.volatility.laws import Law

T = TypeVar("T")

_BINS, _POINTS = 8, 64


@dataclass(frozen=True)
class PortfolioModel(Method):
    """Write `next_day`, and perhaps `parameters` and `paths`.

    A subclass with options is a frozen dataclass of them. The methods must depend on their
    arguments alone: a restarted worker calls them again, and must arrive at the same figures.
    """

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)

    def parameters(self, pnl: Floats) -> Mapping[str, float]:
        """Estimates from the window's daily P&L, oldest first. They are kept until a refit."""
        return {}

    def next_day(self, pnl: Floats, parameters: Mapping[str, float]) -> Any:
        """The law of the P&L that follows `pnl`, which is the window and the days since.

        It is anything with `ppf` and `cdf`, as scipy's distributions have, or an array of equally
        likely outcomes.
        """
        raise NotImplementedError("a model needs the method next_day")

    def paths(self, pnl: Floats, parameters: Mapping[str, float], horizon: int) -> Floats:
        """Equally likely sums of the next `horizon` days' P&L."""
        raise ModelError(f"{self.name} forecasts one day only, since it has no method paths")

    def estimate(self, values: Floats) -> Series:
        def estimated() -> dict[str, float]:
            return {str(key): float(x) for key, x in self.parameters(values.copy()).items()}

        return UserSeries(self, _guarded(self, estimated), values)


@dataclass(frozen=True, eq=False)
class UserSeries(Series):
    """Within a day, `endings` are equally likely values of today's whole P&L."""

    model: PortfolioModel
    parameters: dict[str, float]
    pnl: Floats
    endings: tuple[float, ...] = ()

    def law(self) -> Law:
        return self._law

    def params(self) -> dict[str, float]:
        return self.parameters

    def after(self, values: Floats) -> "UserSeries":
        return replace(self, pnl=np.append(self.pnl, values))

    def during(self, value: float, elapsed: float) -> "UserSeries":
        """The rest of the day is a smaller copy of a whole one, in bins that keep its variance."""
        count = _BINS * _POINTS
        day = self.law().ppf((np.arange(count) + 0.5) / count).reshape(_BINS, _POINTS)
        mean = day.mean()
        bins = np.sign(day.mean(axis=1) - mean) * np.sqrt(((day - mean) ** 2).mean(axis=1))
        endings = value + (1 - elapsed) * mean + math.sqrt(1 - elapsed) * bins
        return replace(self, endings=tuple(endings))

    def totals(self, horizon: int) -> Floats:
        def simulated() -> Floats:
            each = [self.model.paths(pnl, dict(self.parameters), horizon) for pnl in self._pasts()]
            return np.concatenate(each, dtype=float)

        return _guarded(self.model, simulated)

    @cached_property
    def _law(self) -> Law:
        def laws() -> list[Law]:
            return [as_law(self.model.next_day(p, dict(self.parameters))) for p in self._pasts()]

        first, *others = found = _guarded(self.model, laws)
        return MeanOfQuantiles(tuple(found)) if others else first

    def _pasts(self) -> list[Floats]:
        return [np.append(self.pnl, today) for today in self.endings] or [self.pnl.copy()]


def _guarded(model: PortfolioModel, call: Callable[[], T]) -> T:
    """A fault in a user's code is a failed fit, which a book survives and reports."""
    try:
        # An optimizer makes much of the last bits, which depend on the number of threads.
        with one_thread():
            return call()
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(f"{model.name} raised {type(error).__name__}: {error}") from error
