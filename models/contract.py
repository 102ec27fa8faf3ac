"""The shape that every model has.

    fitted = model.fit(returns)                    # slow and rare
    fitted = fitted.step(day)                      # one close
    forecast = fitted.forecast(so_far)             # the next day's law
    risks = forecast.risk(exposures, levels)       # many portfolios share one forecast

Every call is a pure function of its arguments: what was asked before changes no answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from models.core.bars import Bars
from models.core.exposures import Exposures
from models.core.returns import Floats, Returns
from models.core.trading_days import Counts


@dataclass(frozen=True, eq=False)
class Day:
    """One day's returns, NaN where a factor has no price, as far as the day is known.

    `elapsed` is the share of the day that has gone, 1 at the close. A factor that was closed
    for some days comes back with one return over all of them; the fit keeps that count.
    `spans` is the day's row of `Returns.spans`. Without it, the day counts for every factor.
    `bars` is its row of `Returns.bars`. For the models that read those, `variance_gone` is the
    share of a session's variance that has usually come by this time.
    """

    returns: Floats
    elapsed: float = 1.0
    spans: Counts | None = None
    bars: Bars | None = None
    variance_gone: float | None = None

    @classmethod
    def of(cls, returns: Returns, row: int) -> "Day":
        bars = None if returns.bars is None else returns.bars[row]
        return cls(returns.values[row], spans=returns.spans[row], bars=bars)


@dataclass(frozen=True, eq=False)
class Risk:
    """VaR and ES at one level, as amounts of loss.

    `es` is None where it is infinite, and `reason` then says why. `var_parts` and `es_parts`
    are Euler contributions, one for each holding, that sum to the totals; they are there only
    on request, and so are `var_error` and `es_error`, the standard errors due to simulation.
    """

    level: float
    var: float
    es: float | None
    reason: str | None = None
    var_parts: Floats | None = None
    es_parts: Floats | None = None
    var_error: float | None = None
    es_error: float | None = None


@dataclass(frozen=True, eq=False)
class Outcomes:
    """A portfolio's P&L in each scenario, and the scenarios' probabilities.

    A forecast whose VaR rests on scenarios gives them by a method `outcomes(portfolio)`. Where
    they are past days, `rows` are their places in the window, counted back from -1.
    """

    pnl: Floats
    weights: Floats
    rows: Counts | None = None


@dataclass(frozen=True)
class Estimates:
    """A fit's parameters by name, in the unit of the returns: joint ones, and each series' own."""

    params: dict[str, float] = field(default_factory=dict)
    series: dict[str, dict[str, float]] = field(default_factory=dict)


class Forecast(Protocol):
    """The law of the coming returns."""

    def risk(
        self, exposures: Exposures, levels: Sequence[float], *, detail: bool = False
    ) -> list[Risk]:
        """Risk at each level; with `detail`, the same figures with contributions and errors."""

    def probability(self, exposures: Exposures, pnl: float) -> float | None:
        """The chance of a P&L no higher than `pnl`, or None if the model has only a tail."""

    def covariance(self) -> Floats:
        """The factors' covariance. Raises ModelError if the model has no joint law."""

    def scenarios(self) -> Floats:
        """Equally likely returns, a row each. Raises ModelError if the model has no joint law."""

    def mean(self) -> Floats:
        """The factors' expected returns."""


class Fitted(Protocol):
    """A model with its parameters and its state after some close. Immutable."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a user should know about this fit; each names its instrument."""

    def step(self, day: Day) -> "Fitted":
        """The state one close later."""

    def forecast(self, so_far: Day | None = None, horizon: int = 1) -> Forecast:
        """The next `horizon` days' law; with `so_far`, after a provisional step through today."""

    def estimates(self) -> Estimates:
        """The parameters, cheaply."""


class Model(Protocol):
    """A spec with its options parsed."""

    @property
    def min_returns(self) -> int:
        """The fewest returns of an instrument from which it can be modelled."""

    def fit(self, returns: Returns) -> Fitted:
        """Estimate on a window, or raise ModelError.

        There is no warm start, so that a correction or a restart arrives at the same fit.
        """
