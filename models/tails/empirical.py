"""The law of a sample itself."""

from dataclasses import dataclass

import numpy as np

from models.core.returns import Floats


@dataclass(frozen=True, eq=False)
class Empirical:
    """A sorted sample. Quantiles interpolate linearly between its values, as numpy's do."""

    values: Floats

    @classmethod
    def of(cls, sample: Floats) -> "Empirical":
        return cls(np.sort(sample))

    def ppf(self, u: Floats) -> Floats:
        count = len(self.values)
        return np.interp(u * (count - 1), np.arange(count), self.values)

    def cdf(self, x: Floats) -> Floats:
        """Ranks over n + 1, so that no value, however far out, has a probability of 0 or 1."""
        count = len(self.values)
        return ranks_between(x, self.values, np.arange(1, count + 1) / (count + 1))

    def tail(self, p: float) -> tuple[float, float]:
        """The quantile at p, and the mean of the worst share p, both as losses."""
        count = len(self.values)
        below, fraction = divmod(p * (count - 1), 1)
        low, high = self.values[int(below)], self.values[min(int(below) + 1, count - 1)]
        var = -float(low + fraction * (high - low))
        whole = min(int(p * count), count - 1)
        total = self.values[:whole].sum() + (p * count - whole) * self.values[whole]
        return var, max(-float(total) / (p * count), var)


def ranks_between(x: Floats, knots: Floats, shares: Floats) -> Floats:
    """Interpolate shares at x. Where knots are tied, x on them gets the middle of their shares."""
    return (np.interp(x, knots, shares) + np.interp(-x, -knots[::-1], shares[::-1])) / 2
