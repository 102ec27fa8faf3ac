"""The models that read bars: `intraday`, and a copula on Realized GARCH margins.

`intraday` has the default's two halves, a DCC t copula with generalized Pareto tails and the
portfolio's filtered history. In both, volatility follows the measures rather than squared returns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models.contract import Day, Estimates
from models.core.bars import no_bars
from models.core.errors import ModelError
from models.core.returns import Floats, Returns
from models.default.model import Default, DefaultForecast
from models.intraday import margins, realized_garch
from models.intraday.history import MeasuredHistory, RescaledMeasures
from models.intraday.measures import SESSION, Scales
from models.joint.factors import Factors
from models.joint.fitted import JointFit
from models.joint.model import Filtered
from models.portfolio.fitted import PortfolioFit
from models.screening import checked_day, daily_values, listed
from models.volatility.fit import SeriesFit
from models.volatility.means import Arma


class IntradayForecast(DefaultForecast):
    rescaled = RescaledMeasures


@dataclass(frozen=True, eq=False)
class MeasuredFit:
    """`scales` and `history` are of the joint model's factors. With no factor there are none."""

    joint: JointFit
    scales: Scales | None
    history: PortfolioFit | None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.joint.warnings

    def step(self, day: Day) -> "MeasuredFit":
        if self.scales is None:
            return replace(self, joint=self.joint.step(day))
        checked_day(day, self.joint.factors.symbols)
        scales, joint, by_factor = self._measured(replace(day, elapsed=1.0))
        return MeasuredFit(joint.step(day), scales, self.history and self.history.step(by_factor))

    def forecast(self, so_far: Day | None = None, horizon: int = 1) -> IntradayForecast:
        joint, today = self.joint, None
        if so_far is not None and self.scales is not None:
            _, joint, today = self._measured(so_far)
            so_far = replace(so_far, elapsed=today.elapsed)
        history = self.history.ahead(today, horizon) if self.history else None
        return IntradayForecast(joint.forecast(so_far, horizon), history)

    def estimates(self) -> Estimates:
        return self.joint.estimates()

    def _measured(self, day: Day) -> tuple[Scales, JointFit, Day]:
        """The scales after a day, the joint model told of its measures, and the day by factor."""
        factors, state = self.joint.factors, self.joint.state
        assert self.scales is not None
        values, elapsed = checked_day(day, factors.symbols)
        gone = elapsed if day.variance_gone is None or elapsed == 1 else day.variance_gone
        values, source = factors.gathered(values), factors.source
        bars = no_bars(len(source)) if day.bars is None else day.bars[source]
        days = (self.joint.closed + 1).astype(float)
        scales, (measures,) = self.scales.after(values[None], bars[None], days[None], gone, elapsed)
        told: Any = state
        told = replace(told, variances=replace(told.variances, measures=measures))
        spans = None if day.spans is None else day.spans[source]
        by_factor = Day(values, gone, spans, measures[:, :SESSION])
        return scales, replace(self.joint, state=told), by_factor


@dataclass(frozen=True, kw_only=True)
class Intraday(Default):
    def margin(self, y: Floats, measures: Floats) -> SeriesFit:
        return margins.fit_margin(y, measures)

    def variances(self, fits: Sequence[Any]) -> Any:
        return margins.side_by_side([fit.state for fit in fits])

    def filtered(self, returns: Returns, factors: Factors) -> Filtered:
        scales, measures = _measures(returns, factors)
        values = daily_values(returns).take(factors.source, axis=1)
        rows = ~np.isnan(values).all(axis=1)
        values, measures, fits, series = values[rows], measures[rows], [], []
        for i, name in enumerate(factors.names):
            opened = ~np.isnan(values[:, i])
            series.append(values[opened, i])
            try:
                fits.append(self.margin(series[-1], measures[opened, i]))
            except ModelError as error:
                raise ModelError(f"{name} cannot be fitted: {error}") from error
        means, warnings = Arma.of(fits), _warnings(factors.names, scales, measures)
        return Filtered(factors.names, means, fits, series, values - means.mu, values, [], warnings)

    def fit(self, returns: Returns) -> Any:
        joint = self.stages(returns)[0]
        source, names = joint.factors.source, joint.factors.names
        if not names:
            return MeasuredFit(joint, None, None)
        scales, measures = _measures(returns, joint.factors)
        columns = returns.values[:, source], returns.spans[:, source], returns.logs[source]
        return MeasuredFit(joint, scales, self.history(Returns(names, *columns), measures))

    def history(self, returns: Returns, measures: Floats) -> PortfolioFit | None:
        history = PortfolioFit.on(MeasuredHistory(), returns, measures[..., :SESSION])
        return replace(history, warnings=())


@dataclass(frozen=True, kw_only=True)
class RealizedGarch(Intraday):
    """The copula alone, on Realized GARCH margins."""

    def margin(self, y: Floats, measures: Floats) -> SeriesFit:
        return realized_garch.fit_margin(y, measures)

    def draw_count(self, width: int) -> int:
        return 0

    def history(self, returns: Returns, measures: Floats) -> None:
        return None


def _measures(returns: Returns, factors: Factors) -> tuple[Scales, Floats]:
    source = factors.source
    bars = no_bars(len(returns), len(source)) if returns.bars is None else returns.bars[:, source]
    return Scales.through(returns.values[:, source], bars, np.maximum(returns.spans[:, source], 1))


def _warnings(names: Sequence[str], scales: Scales, measures: Floats) -> list[str]:
    bare = (~np.isnan(measures[..., SESSION])).sum(axis=0) == 0
    notes = [
        f"{name}'s high or low is far from all its other prices on {count:.0f} of its days, and is "
        "taken for a bad print"
        for name, count in zip(names, scales.doubted, strict=True)
        if count
    ]
    if bare.any():
        some = listed([name for name, lacking in zip(names, bare, strict=True) if lacking])
        notes.append(
            f"the window has only the closes of {some}, with no range or realized variance"
        )
    return notes
