"""A joint model after some close."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from models.contract import Day, Estimates
from models.joint.factors import Factors
from models.joint.forecast import JointForecast
from models.joint.paths import PathOutlook
from models.joint.state import Placement, State
from models.numerics.blas import one_thread
from models.screening import check_horizon, checked_day, still_closed
from models.volatility.autoregression import Autoregression
from models.volatility.means import Arma

Mean = Arma | Autoregression


@dataclass(frozen=True, eq=False)
class JointFit:
    """`closed` counts each factor's days without a price. With no factor there is no state."""

    factors: Factors
    closed: NDArray[np.int64]
    mean: Mean | None
    state: State | None
    warnings: tuple[str, ...]

    def step(self, day: Day) -> "JointFit":
        values, _ = checked_day(day, self.factors.symbols)
        news = [note for note in self.factors.surprises(values) if note not in self.warnings]
        return replace(self.advanced(replace(day, elapsed=1.0)), warnings=(*self.warnings, *news))

    @one_thread()
    def advanced(self, day: Day) -> "JointFit":
        """After a day's returns. Before the close, `closed` counts the part of the day too."""
        values, elapsed = checked_day(day, self.factors.symbols)
        if self.mean is None or self.state is None:
            return self
        values = self.factors.gathered(values)
        spans, ahead = self.closed + 1, self.mean.ahead
        e = (values + (1 - elapsed) * ahead) / np.sqrt(spans) - ahead
        closed = still_closed(self.closed, e, day, self.factors.source)
        if np.isnan(e).all():
            return replace(self, closed=closed)
        state = self.state.step(e, None if elapsed == 1 else (1 - elapsed) / spans)
        return replace(self, closed=closed, mean=self.mean.step(e), state=state)

    def forecast(self, so_far: Day | None = None, horizon: int = 1) -> JointForecast:
        check_horizon(horizon)
        if so_far is not None:
            return self.advanced(so_far).forecast(None, horizon)
        if self.mean is None or self.state is None:
            return JointForecast(self.factors, np.zeros(0))
        stretch = np.sqrt(self.closed + 1)
        placement = Placement(
            stretch * self.mean.ahead, stretch, self.factors.logs[self.factors.source]
        )
        outlook = self.state.outlook(placement, self.factors.names)
        centre, means = placement.centre, self.mean
        for _ in range(1, horizon):
            means = means.step(np.zeros(len(centre)))
            centre = centre + means.ahead
        if horizon > 1:
            outlook = PathOutlook(placement, self.mean, self.state, horizon, self.factors.names)
        return JointForecast(self.factors, centre, outlook, self.state.endless())

    def estimates(self) -> Estimates:
        if self.mean is None or self.state is None:
            return Estimates()
        names = self.factors.names
        found = self.state.estimates(names)
        series = {
            symbol: self.mean.params(i) | found.series.get(names[i], {})
            for symbol, i in zip(self.factors.symbols, self.factors.column, strict=True)
            if i >= 0
        }
        return Estimates(found.params, series)
