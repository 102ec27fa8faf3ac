"""A law with generalized Pareto tails and the sample's own quantiles between them."""

from dataclasses import dataclass

import numpy as np

from models.core.returns import Floats
from models.tails.empirical import Empirical, ranks_between
from models.tails.gpd import GpdTail, upper_tail

TAIL_SHARE = 0.1
_KNOTS = 81


def tail_share(returns: Floats) -> float:
    """The share of the days that make the upper tail.

    With a price that seldom moves, a tenth would reach into the cluster of unchanged days.
    """
    if np.count_nonzero(returns) > 0.95 * len(returns):
        return TAIL_SHARE
    return min(TAIL_SHARE, 0.75 * np.count_nonzero(returns > 0) / len(returns))


@dataclass(frozen=True, eq=False)
class SemiParametric:
    """`lower` is the upper tail of the negated values. `knots` are the quantiles at even steps
    from one threshold to the other, so the law is continuous at the joins.
    """

    lower: GpdTail
    upper: GpdTail
    knots: Floats

    @classmethod
    def of(
        cls,
        sample: Floats,
        shares: tuple[float, float] = (TAIL_SHARE, TAIL_SHARE),
        prior: tuple[float, float] | None = None,
    ) -> "SemiParametric":
        values = np.sort(sample)
        lower, below = upper_tail(-values[::-1], shares[0], prior)
        upper, above = upper_tail(values, shares[1], prior)
        body = Empirical(values[len(below) : len(values) - len(above)])
        return cls(lower, upper, body.ppf(np.linspace(0, 1, _KNOTS)))

    @property
    def _shares(self) -> Floats:
        width = 1 - self.upper.share - self.lower.share
        return self.lower.share + width / (len(self.knots) - 1) * np.arange(len(self.knots))

    def ppf(self, u: Floats) -> Floats:
        values = np.interp(u, self._shares, self.knots)
        values = np.where(u < self.lower.share, -self.lower.quantile(u), values)
        return np.where(1 - u < self.upper.share, self.upper.quantile(1 - u), values)

    def cdf(self, x: Floats) -> Floats:
        shares = ranks_between(x, self.knots, self._shares)
        if np.any(below := x < self.knots[0]):
            shares = np.where(below, self.lower.survival(-x), shares)
        if np.any(above := x > self.knots[-1]):
            shares = np.where(above, 1 - self.upper.survival(x), shares)
        return shares

    def tail(self, p: float) -> tuple[float, float]:
        if p <= self.lower.share:
            return self.lower.tail(p)
        shares = np.linspace(self.lower.share, p, 513)
        losses = -self.ppf(shares)
        beyond = self.lower.share * self.lower.tail(self.lower.share)[1]
        return float(losses[-1]), float(beyond + np.trapezoid(losses, shares)) / p


@dataclass(frozen=True, eq=False)
class LossTail:
    """A sample's own law, with a generalized Pareto tail for its losses alone."""

    sample: Empirical
    lower: GpdTail

    @classmethod
    def of(
        cls, sample: Floats, share: float = TAIL_SHARE, prior: tuple[float, float] | None = None
    ) -> "LossTail":
        body = Empirical.of(sample)
        return cls(body, upper_tail(-body.values[::-1], share, prior)[0])

    def ppf(self, u: Floats) -> Floats:
        body = np.maximum(self.sample.ppf(u), -self.lower.threshold)
        return np.where(u < self.lower.share, -self.lower.quantile(u), body)

    def cdf(self, x: Floats) -> Floats:
        body = np.maximum(self.sample.cdf(x), self.lower.share)
        return np.where(x < -self.lower.threshold, self.lower.survival(-x), body)

    def tail(self, p: float) -> tuple[float, float]:
        share = self.lower.share
        if p <= share:
            return self.lower.tail(p)
        var, es = self.sample.tail(p)
        fitted = share * (self.lower.tail(share)[1] - self.sample.tail(share)[1])
        return min(var, self.lower.threshold), es + fitted / p
