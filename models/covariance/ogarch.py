"""Orthogonal GARCH (Alexander 2001): GARCH on the leading principal components.

The components are those of the correlation matrix. The others keep their constant variances, each
along its own direction, so a hedge that lies among them keeps its risk.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.contract import Estimates
from models.core.errors import ModelError
from models.core.returns import Floats
from models.covariance.dcc import day_terms, mean_correlation, warn_of_shrinkage
from models.covariance.gaps import Gaps, second_moment
from models.covariance.likelihood import log_density, slope_in_tail
from models.joint.elliptical import EllipticalOutlook
from models.joint.model import Filtered, Joined, JointModel
from models.joint.normals import correlation_of, random_stretch
from models.joint.state import Outlook, Placement
from models.optimizer import minimize
from models.volatility.fit import MAX_NU, MIN_NU, shared_fit, stacked
from models.volatility.variances import Variances

_EXPLAINED = 0.9


@dataclass(frozen=True, eq=False)
class OgarchState:
    """Residuals over `scale` have the second moment with these `vectors` (columns) and `values`."""

    scale: Floats
    vectors: Floats
    values: Floats
    variances: Variances
    nu: float

    def step(self, e: Floats, rest: Floats | None = None) -> "OgarchState":
        count = len(self.variances.h)
        scores = _scores(e[None] / self.scale, self.vectors, self.values)[0, :count]
        coming = None if rest is None else rest @ self.vectors[:, :count] ** 2
        return replace(self, variances=self.variances.step(scores, coming))

    def covariance(self, leading: Floats) -> Floats:
        loadings = self.scale[:, None] * self.vectors
        return (loadings * np.append(leading, self.values[len(leading) :])) @ loadings.T

    def outlook(self, placement: Placement, names: Sequence[str]) -> Outlook:
        return EllipticalOutlook(placement, self.covariance(self.variances.h), self.nu)

    def paths(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        variances, leading = self.variances, len(self.variances.h)
        while True:
            scores = rng.standard_normal((count, len(self.values)))
            scores *= random_stretch(self.nu, count, rng)
            scores[:, :leading] *= np.sqrt(variances.h)
            scores[:, leading:] *= np.sqrt(self.values[leading:])
            yield scores @ self.vectors.T * self.scale
            variances = variances.step(scores[:, :leading])

    def endless(self) -> None:
        return None

    def estimates(self, names: Sequence[str]) -> Estimates:
        params = {
            f"{name}[{k + 1}]": value
            for k in range(len(self.variances.h))
            for name, value in self.variances.params(k).items()
        }
        return Estimates(params | ({} if math.isinf(self.nu) else {"nu": self.nu}))


@dataclass(frozen=True, kw_only=True)
class Ogarch(JointModel):
    components: int | str = "auto"
    asymmetric: bool = False

    def join(self, margins: Filtered) -> Joined:
        scale = np.sqrt(np.nanmean(margins.e**2, axis=0))
        x, width = margins.e / scale, len(scale)
        values, vectors = np.linalg.eigh(second_moment(x)[0])
        values, vectors = values[::-1].copy(), vectors[:, ::-1]
        # A component's sign is arbitrary. It is set so that a fall is a fall of the book.
        vectors = vectors * np.copysign(1, vectors.sum(axis=0) + 1e-6 * vectors[0])
        scores = _scores(x, vectors, values)
        count = int(np.searchsorted(np.cumsum(values), _EXPLAINED * values.sum())) + 1
        count = min(self.components, width) if isinstance(self.components, int) else count
        dist = "normal" if margins.unchanged else self.dist
        if dist != self.dist:
            margins.warnings.append(f"{margins.unchanged[0]} is too often unchanged for a t law")
        try:
            vol = "gjr" if self.asymmetric else "garch"
            fits = [shared_fit(y, vol, dist, "zero") for y in scores.T[:count].copy()]
        except ModelError as error:
            raise ModelError(f"a principal component cannot be fitted: {error}") from error
        warn_of_shrinkage(margins)
        state = OgarchState(scale, np.ascontiguousarray(vectors), values, stacked(fits), math.inf)
        leading = np.array([fit.h[:-1] for fit in fits]).T
        spreads = np.hstack([leading, np.tile(values[count:], (len(x), 1))])
        squares = (scores**2 / spreads).sum(axis=1)
        log_roots = np.log(spreads).sum(axis=1) / 2 + np.log(scale).sum()
        for t in np.flatnonzero(np.isnan(x).any(axis=1)):
            log_roots[t], squares[t] = day_terms(state.covariance(leading[t]), margins.e[t])
        counts = (~np.isnan(x)).sum(axis=1)

        def days(at: Floats) -> Floats:
            return log_density(log_roots, squares, counts, 1 / at[0] if at[0] else math.inf)

        def objective(at: Floats) -> tuple[float, Floats]:
            slope = slope_in_tail(squares, counts, 1 / at[0]) if at[0] else 0.0
            return -days(at).mean(), np.array([-slope / len(x)])

        def path() -> tuple[Floats, Floats | None]:
            variances = spreads @ (vectors.T * scale) ** 2
            means = [mean_correlation(correlation_of(state.covariance(h))) for h in leading]
            return variances, np.array(means)

        student = dist == "t"
        lower, upper = np.array([student / MAX_NU]), np.array([student / MIN_NU])
        tail = minimize(objective, [0.125], lower, upper).x
        return Joined(
            replace(state, nu=float(1 / tail[0])) if student else state,
            lambda: float(days(tail).sum()),
            math.comb(width + 1, 2) + count * (2 + self.asymmetric) + student,
            *(tail, lower, upper, days),
            lambda at: {"nu": 1 / at[0]} if student else {},
            path,
            components=tuple(fits),
        )


def _scores(x: Floats, vectors: Floats, values: Floats) -> Floats:
    """The components' values. With markets closed, expected ones scaled up to full size."""
    missing = np.isnan(x)
    if not missing.any():
        return x @ vectors
    gaps = Gaps(missing, (vectors * values) @ vectors.T)
    scores = gaps.filled(x) @ vectors
    for pattern in gaps.patterns:
        loadings = vectors[pattern.closed]
        unseen = ((pattern.unexplained @ loadings) * loadings).sum(axis=0) / values
        scores[pattern.rows] /= np.sqrt(np.maximum(1 - unseen, 1e-4))
    return scores
