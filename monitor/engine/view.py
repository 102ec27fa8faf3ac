"""Measuring portfolios at one set of prices, under one forecast."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from models.contract import Day, Forecast, Risk
from models.errors import ModelError
from models.exposures import Exposures
from models.returns import Floats
from monitor.desk.config import Limit
from monitor.engine.incidents import Contributors
from monitor.engine.state import State
from monitor.engine.stress import PastDays, shock_returns
from monitor.engine.valuation import Valuer

MAX_CONTRIBUTORS = 5

T = TypeVar("T")


class View:
    """Official with no `so_far`; otherwise live, after a provisional step through today."""

    def __init__(self, state: State, prices: Floats, so_far: Day | None = None) -> None:
        self.prices = prices
        self._state = state
        self._models = state.lineup.models
        self._so_far = so_far
        self._forecasts: dict[str, Forecast] = {}
        self._spares: dict[str, Forecast] = {}
        self.failure: str | None = None

    @classmethod
    def live(cls, state: State, returns: Floats, elapsed: float) -> "View":
        so_far = None if np.isnan(returns).all() else Day(returns, elapsed)
        return cls(state, state.today.market.price, so_far)

    @classmethod
    def now(cls, state: State) -> "View":
        return cls.live(state, state.today.market.returns(state.valuer), state.elapsed)

    def forecast(self, spec: str) -> Forecast:
        if spec not in self._forecasts:
            standing = self._models[spec]
            if standing.state is None:
                raise ModelError(f"{spec} has no fit: {standing.failure}")
            self._forecasts[spec] = standing.state.fitted.forecast(self._so_far)
        return self._forecasts[spec]

    def ask(self, spec: str, question: Callable[[Forecast], T]) -> T:
        """Put a question to a model, or failing that to its spare; `failure` then says why."""
        self.failure = None
        try:
            return question(self.forecast(spec))
        except ModelError as error:
            self.failure = str(error)
            if spec not in self._spares:
                if (spare := self._state.spare(spec)) is None:
                    raise
                self._spares[spec] = spare.forecast(self._so_far)
        return question(self._spares[spec])

    def exposures(self, quantities: Floats) -> Exposures:
        return self._state.valuer.exposures(quantities, self.prices)

    def risks(
        self, spec: str, quantities: Floats, levels: Sequence[float], *, detail: bool = False
    ) -> list[Risk] | str:
        """The risk at each level, or the reason why the model gives none."""
        exposures = self.exposures(quantities)
        if not len(exposures.delta):
            self.failure = None
            return [Risk(level, 0.0, 0.0, None, np.zeros(0), np.zeros(0)) for level in levels]
        try:
            risks = self.ask(spec, lambda forecast: forecast.risk(exposures, levels, detail=detail))
        except ModelError as error:
            return str(error)
        return risks if all(math.isfinite(risk.var) for risk in risks) else "the VaR is not finite"

    def gross(self, quantities: Floats) -> float:
        return float(np.abs(quantities * self._state.valuer.worth(self.prices)).sum())

    def measure(
        self, limit: Limit, quantities: Floats, *, detail: bool = False
    ) -> tuple[float, Floats | None]:
        """A limit's value, NaN if unknown, and with `detail` each instrument's part of it."""
        valuer = self._state.valuer
        if limit.measure == "gross":
            return self.gross(quantities), np.abs(quantities * valuer.worth(self.prices))
        if limit.measure == "stress":
            exposures = self.exposures(quantities)
            returns = self._scenario(limit.scenario, exposures)
            losses = -exposures.holding_pnl(returns[None], math.inf)[0]
            return float(losses.sum()), spread(losses, quantities, valuer)
        if limit.level is None:
            return math.nan, None
        risks = self.risks(self._state.config.model, quantities, [limit.level], detail=detail)
        if isinstance(risks, str):
            return math.nan, None
        risk = risks[0]
        value, parts = (
            (risk.var, risk.var_parts) if limit.measure == "var" else (risk.es, risk.es_parts)
        )
        return math.nan if value is None else float(value), spread(parts, quantities, valuer)

    def named_losses(self, exposures: Exposures) -> dict[str, float]:
        return {
            name: -float(exposures.pnl(returns[None], math.inf)[0])
            for name, returns in self._named.items()
        }

    @cached_property
    def covariance(self) -> Floats:
        """The book's model's. Raises ModelError if it has no joint law."""
        return self.forecast(self._state.config.model).covariance()

    @cached_property
    def past_days(self) -> PastDays:
        state = self._state
        return state.older.joined(state.past.days, state.returns.values)

    @cached_property
    def _named(self) -> dict[str, Floats]:
        scenarios = self._state.config.stress.items()
        return {name: shock_returns(shocks, self._state.valuer) for name, shocks in scenarios}

    def _scenario(self, name: str | None, exposures: Exposures) -> Floats:
        """A named scenario, or else the worst of them all and of the past days."""
        if name is not None:
            return self._named[name]
        _, worst, returns = self.past_days.worst(exposures, 1)[0]
        for scenario, loss in self.named_losses(exposures).items():
            if loss > worst:
                worst, returns = loss, self._named[scenario]
        return returns


def spread(parts: Floats | None, quantities: Floats, valuer: Valuer) -> Floats | None:
    """From an amount for each holding at risk to one for each instrument."""
    if parts is None:
        return None
    amounts = np.zeros(len(quantities))
    amounts[valuer.at_risk(quantities)] = parts
    return amounts


def largest(parts: Floats | None, valuer: Valuer) -> Contributors:
    if parts is None:
        return []
    columns = [column for column in np.argsort(-parts, kind="stable") if parts[column]]
    return [
        {"symbol": valuer.symbols[column], "value": float(parts[column])}
        for column in columns[:MAX_CONTRIBUTORS]
    ]
