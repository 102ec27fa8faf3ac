"""Measuring portfolios at one set of prices, under one forecast."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from models.by_factor import TIME, Probed
from models.contract import Day, Forecast, Risk
from models.core.bars import Bars
from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.core.repricing import fingerprint
from models.core.returns import Floats
from models.numerics.staggered import stagger_factor
from monitor.desk.config import Limit
from monitor.engine.events import Contributor
from monitor.engine.market.market import Market
from monitor.engine.market.stress import Replay, shock_returns
from monitor.engine.measure.attribution import ByLevel, contributions
from monitor.engine.measure.incidents import Contributors
from monitor.engine.measure.models import Models
from monitor.instruments.sensitivities import Sensitivities, sensitivities_at
from monitor.instruments.terms import GREEKS
from monitor.instruments.valuer import Valuer

MAX_CONTRIBUTORS = 5

T = TypeVar("T")


class View:
    """Official with no `so_far`; otherwise live, after a provisional step through today."""

    def __init__(self, models: Models, prices: Floats, so_far: Day | None = None) -> None:
        self.prices = prices
        self._market, self._fallback = models.market, models.fallback
        self._models = models.lineup.models
        self._so_far = so_far
        self._forecasts: dict[tuple[str, int], Forecast] = {}
        self._fallbacks: dict[tuple[str, int], Forecast] = {}
        self._remembered: dict[Hashable, Risk] = {}
        self._remembers = False
        self.failure: str | None = None

    @classmethod
    def official(cls, models: Models) -> "View":
        view = cls(models, models.market.prices.previous)
        view._remembers = True
        return view

    @classmethod
    def live(cls, models: Models, returns: Floats, elapsed: float, bars: Bars | None) -> "View":
        so_far = None if np.isnan(returns).all() else models.market.so_far(returns, elapsed, bars)
        return cls(models, models.market.prices.price, so_far)

    @classmethod
    def now(cls, models: Models) -> "View":
        market = models.market
        return cls.live(
            models, market.prices.returns(market.valuer), market.elapsed, market.bars_so_far()
        )

    def borrow(self, official: "View") -> None:
        """Until a price moves, the forecasts are the official ones and need no second making."""
        if self._so_far is None and self._models is official._models:
            self._forecasts, self._remembered = official._forecasts, official._remembered

    def forecast(self, spec: str, horizon: int = 1) -> Forecast:
        if (spec, horizon) not in self._forecasts:
            standing = self._models[spec]
            if standing.state is None:
                raise ModelError(f"{spec} has no fit: {standing.failure}")
            self._forecasts[spec, horizon] = standing.state.fitted.forecast(self._so_far, horizon)
        return self._forecasts[spec, horizon]

    def ask(self, spec: str, question: Callable[[Forecast], T], horizon: int = 1) -> T:
        """Put a question to a model, or failing that to its fallback; `failure` then says why."""
        self.failure = None
        try:
            with breakdown_as_error():
                return question(self.forecast(spec, horizon))
        except ModelError as error:
            self.failure = str(error)
            if (spec, horizon) not in self._fallbacks:
                if (fallback := self._fallback(spec)) is None:
                    raise
                self._fallbacks[spec, horizon] = fallback.forecast(self._so_far, horizon)
        with breakdown_as_error():
            return question(self._fallbacks[spec, horizon])

    @property
    def _time(self) -> float:
        today = self._market.today
        return today.since if self.prices is today.prices.previous else today.now

    def exposures(self, quantities: Floats, horizon: int = 1) -> Exposures:
        """A scenario is valued at the close that it ends on. As today passes, that moves on."""
        market, start = self._market, self._time
        if not market.valuer.has_models:
            return market.valuer.exposures(quantities, self.prices)
        end = market.close
        for _ in range(horizon - 1):
            end = market.calendar.close_from(end + 1)
        if start > market.today.start:
            end += market.elapsed * (market.calendar.close_from(end + 1) - end)
        return market.valuer.exposures(quantities, self.prices, (start, end))

    def instant(self, quantities: Floats) -> Exposures:
        """For stress, in which no time passes."""
        return self._market.valuer.exposures(quantities, self.prices, (self._time, self._time))

    @property
    def sensitivities(self) -> Sensitivities:
        return sensitivities_at(self._market.valuer, self.prices, self._time)

    def stagger(self, quantities: Floats, horizon: int = 1) -> float:
        if len(self._market.settings.sessions.each) < 2:
            return 1.0
        return stagger(self._market, quantities, self.exposures(quantities), horizon)

    def risks(
        self,
        spec: str,
        quantities: Floats,
        levels: Sequence[float],
        *,
        detail: bool = False,
        horizon: int = 1,
    ) -> list[Risk] | str:
        """The risk at each level, or the reason why the model gives none."""
        return self._risks(
            spec, quantities, self.exposures(quantities, horizon), levels, detail, horizon
        )

    def risks_by_factor(
        self, spec: str, quantities: Floats, levels: Sequence[float]
    ) -> tuple[list[Risk] | str, ByLevel]:
        """As `risks` with `detail`, and the contributions of each risk factor and of time."""
        probed = Probed.of(self.exposures(quantities))
        risks = self._risks(spec, quantities, probed.exposures, levels, True, 1)
        if isinstance(risks, str) or not len(probed.factors):
            return risks, {}
        names = [*(self._market.valuer.symbols[column] for column in probed.factors), TIME]
        by_level = {r.level: contributions(names, *probed.factor_parts(r)) for r in risks}
        return [probed.without_probes(risk) for risk in risks], by_level

    def _risks(
        self,
        spec: str,
        quantities: Floats,
        exposures: Exposures,
        levels: Sequence[float],
        detail: bool,
        horizon: int,
    ) -> list[Risk] | str:
        if not len(self._market.valuer.at_risk(quantities)):
            self.failure = None
            return [Risk(level, 0.0, 0.0, None, np.zeros(0), np.zeros(0)) for level in levels]
        try:
            risks = self._asked(spec, exposures, levels, detail, horizon)
        except ModelError as error:
            return str(error)
        factor = self.stagger(quantities, horizon)
        risks = [widened(risk, factor) for risk in risks]
        return risks if all(math.isfinite(risk.var) for risk in risks) else "the VaR is not finite"

    def _asked(
        self, spec: str, exposures: Exposures, levels: Sequence[float], detail: bool, horizon: int
    ) -> list[Risk]:
        # What is repriced changes with the time, so it is never asked for twice.
        usual = not detail and self._so_far is None and exposures.repriced is None
        held = usual and fingerprint(exposures)
        keys = [(spec, horizon, level, held) for level in levels] if usual else []
        if keys and all(key in self._remembered for key in keys):
            self.failure = None
            return [self._remembered[key] for key in keys]
        risks = self.ask(spec, lambda f: f.risk(exposures, levels, detail=detail), horizon)
        if usual and self._remembers and self.failure is None:
            self._remembered.update(zip(keys, risks, strict=True))
        return risks

    def net(self, quantities: Floats) -> Floats:
        """Each instrument's exposure, with its sign."""
        return quantities * self._market.valuer.net(self.prices, self._time)

    def gross(self, quantities: Floats) -> float:
        return float(
            (np.abs(quantities) * self._market.valuer.gross(self.prices, self._time)).sum()
        )

    def measure(
        self, limit: Limit, quantities: Floats, *, detail: bool = False
    ) -> tuple[float, Floats | None]:
        """A limit's value, NaN if unknown, and with `detail` each instrument's part of it."""
        signed = limit.measure in ("net", *GREEKS)
        if limit.by is None and not signed:
            return self._whole(limit, quantities, detail=detail)
        if limit.measure == "net":
            whole, parts = 0.0, self.net(quantities)
        elif signed:
            only = None if limit.by else limit.of
            whole, parts = 0.0, self.sensitivities.by_instrument(limit.measure, quantities, only)
        else:
            whole, found = self._whole(limit, quantities, detail=True)
            if found is None:
                return math.nan, None
            parts = found
        if limit.by is not None:
            parts = self._market.settings.groups[limit.by].limited(limit, parts)
        if signed and parts.sum() < 0:
            parts = -parts
        if limit.measure == "concentration" and whole:
            parts = parts / whole
        return float(parts.sum()), parts

    def _whole(
        self, limit: Limit, quantities: Floats, *, detail: bool
    ) -> tuple[float, Floats | None]:
        valuer = self._market.valuer
        if limit.measure in ("gross", "concentration"):
            return self.gross(quantities), np.abs(quantities) * valuer.gross(
                self.prices, self._time
            )
        if limit.measure == "stress":
            exposures = self.instant(quantities)
            returns = self._scenario(limit.scenario, exposures)
            losses = -exposures.holding_pnl(returns[None], math.inf)[0]
            return float(losses.sum()), spread(losses, quantities, valuer)
        if limit.level is None:
            return math.nan, None
        model = self._market.config.model
        risks = self.risks(model, quantities, [limit.level], detail=detail, horizon=limit.horizon)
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
        return self.forecast(self._market.config.model).covariance()

    @cached_property
    def past_days(self) -> Replay:
        market = self._market
        return Replay(market.older.joined(market.past.days, market.returns.values), market.valuer)

    @cached_property
    def _named(self) -> dict[str, Floats]:
        config, valuer = self._market.config, self._market.valuer
        shocks = {name: dict(sizes) for name, sizes in config.stress.items()}
        for name, symbol in config.shares_of_price:
            level, size = abs(self.prices[valuer.index[symbol]]), shocks[name][symbol]
            if valuer.logs[valuer.index[symbol]]:
                shocks[name][symbol] = max(size / (level * valuer.points(symbol)), -0.99)
            else:
                shocks[name][symbol] = size * level
        return {name: shock_returns(sizes, valuer) for name, sizes in shocks.items()}

    def _scenario(self, name: str | None, exposures: Exposures) -> Floats:
        """A named scenario, or else the worst of them all and of the past days."""
        if name is not None:
            return self._named[name]
        _, worst, returns = self.past_days.worst(exposures, 1)[0]
        for scenario, loss in self.named_losses(exposures).items():
            if loss > worst:
                worst, returns = loss, self._named[scenario]
        return returns


def stagger(market: Market, quantities: Floats, exposures: Exposures, horizon: int = 1) -> float:
    """What a total's VaR and ES are multiplied by, since its markets close at different hours."""
    closes = np.full(len(quantities), market.close)
    for calendar, columns in market.settings.sessions.each:
        closes[columns] = calendar.close_of(market.today.day)
    hours, markets = np.unique(closes[market.valuer.at_risk(quantities)], return_inverse=True)
    if len(hours) < 2:
        return 1.0
    returns = np.nan_to_num(market.returns.values[-market.config.window :])
    return stagger_factor(exposures.holding_pnl(returns) @ np.eye(len(hours))[markets], horizon)


def widened(risk: Risk, factor: float) -> Risk:
    if factor == 1:
        return risk
    names = ("var", "es", "var_parts", "es_parts", "var_error", "es_error")
    amounts = {name: getattr(risk, name) for name in names}
    return dataclasses.replace(risk, **{n: x * factor for n, x in amounts.items() if x is not None})


@contextlib.contextmanager
def breakdown_as_error() -> Iterator[None]:
    """Holdings of an absurd size leave their portfolio without a figure, and stop nothing."""
    try:
        yield
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise ModelError(f"the forecast broke down: {error}") from None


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
        Contributor(valuer.symbols[column], float(parts[column]))
        for column in columns[:MAX_CONTRIBUTORS]
    ]
