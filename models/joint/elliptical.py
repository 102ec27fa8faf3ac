"""The outlook of a model whose next returns are multivariate normal or t."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.core.repricing import Scenarios
from models.core.returns import Floats
from models.joint.curved import draws_around
from models.joint.importance import Sampler
from models.joint.normals import correlation_of, plain_draws
from models.joint.state import Draws, Placement
from models.volatility.laws import Law, Scaled, elliptical_margin

# Few are needed: they measure only how far repricing is from the exact, linear answer.
_DRAWS = 2048


@dataclass(frozen=True, eq=False)
class EllipticalOutlook:
    """Residuals with the covariance `h` and ν degrees of freedom, infinite for a normal law."""

    placement: Placement
    h: Floats
    nu: float

    def covariance(self) -> Floats:
        return self._covariance.copy()

    def plain(self) -> Floats:
        return self.placement.centre + plain_draws(self._covariance, self.nu)

    def draws(self, slopes: Floats, held: np.ndarray) -> Draws:
        sizes = np.sqrt(np.diag(self._covariance))
        points, weights = self._sampler.aimed(slopes * sizes, held)
        return self._placed(points, weights, held)

    def around(self, slopes: Floats, bends: Floats, held: np.ndarray) -> Draws:
        sizes, own = np.sqrt(np.diag(self._covariance)), np.ix_(held, held)
        shape = (slopes * sizes)[held], (bends * sizes**2)[held]
        return self._placed(*draws_around(self._sampler.correlation[own], self.nu, 0, *shape), held)

    def _placed(self, points: Floats, weights: Floats, held: np.ndarray) -> Draws:
        points *= np.sqrt(np.diag(self._covariance))[held, None]
        points += self.placement.centre[held, None]
        return Draws(Scenarios(points.T, self.placement.logs[held]), weights, held)

    def linear(self, slopes: Floats) -> Law | None:
        spread = math.sqrt(max(float(slopes @ self._covariance @ slopes), 0))
        return Scaled(elliptical_margin(self.nu), float(slopes @ self.placement.centre), spread)

    @cached_property
    def _covariance(self) -> Floats:
        return self.h * np.outer(self.placement.stretch, self.placement.stretch)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(
            correlation_of(self.h), self.nu, _DRAWS if len(self.h) <= 128 else _DRAWS // 2
        )
