"""The live forecast of a model that has a window and no state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from models.blending import blended
from models.contract import Risk
from models.core.exposures import Exposures
from models.core.returns import Floats
from models.portfolio.forecast import PortfolioForecast


@dataclass(frozen=True, eq=False)
class WithinDay:
    """A rolling window within the day: today's return comes in as the day passes."""

    before: PortfolioForecast
    after: PortfolioForecast
    elapsed: float

    def risk(
        self, exposures: Exposures, levels: Sequence[float], *, detail: bool = False
    ) -> list[Risk]:
        sides = [side.risk(exposures, levels, detail=detail) for side in (self.before, self.after)]
        return blended(sides, (1 - self.elapsed, self.elapsed))

    def probability(self, exposures: Exposures, pnl: float) -> float | None:
        before, after = (side.probability(exposures, pnl) for side in (self.before, self.after))
        return None if before is None or after is None else self._between(before, after)

    def mean(self) -> Floats:
        return self._between(self.before.mean(), self.after.mean())

    def covariance(self) -> Floats:
        return self._between(self.before.covariance(), self.after.covariance())

    def scenarios(self) -> Floats:
        return self.after.scenarios()

    def _between(self, before: Any, after: Any) -> Any:
        return (1 - self.elapsed) * before + self.elapsed * after
