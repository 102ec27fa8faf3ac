"""Many semi-parametric laws as arrays, for one value of each."""

from collections.abc import Sequence

import numpy as np

from models.core.returns import Floats
from models.tails.semiparametric import SemiParametric


class SideBySide:
    """Each of the tails' arrays has a row for the lower tails, and one for the upper."""

    def __init__(self, laws: Sequence[SemiParametric]) -> None:
        self._knots = np.array([law.knots for law in laws])
        tails = [[(t.threshold, t.xi, t.beta, t.share) for t in (x.lower, x.upper)] for x in laws]
        self._threshold, self._xi, self._beta, self._share = np.array(tails).T.copy()

    def cdf(self, x: Floats) -> Floats:
        """Each law's `cdf` at its own entry of x."""
        knots, rows, last = self._knots, np.arange(len(x)), self._knots.shape[1] - 1
        under, reached = (knots < x[:, None]).sum(axis=1), (knots <= x[:, None]).sum(axis=1)
        low, high = knots[rows, np.maximum(under - 1, 0)], knots[rows, np.minimum(under, last)]
        between = under - 1 + (x - low) / np.where(high > low, high - low, np.inf)
        # On tied knots, the middle of their shares.
        place = np.where(reached > under, (under + reached - 1) / 2, between)
        body = self._share[0] + (1 - self._share.sum(axis=0)) / last * place
        y, xi = np.maximum(np.array([-x, x]) - self._threshold, 0) / self._beta, self._xi
        depth = np.divide(np.log1p(np.maximum(xi * y, 1e-16 - 1)), xi, out=y, where=xi != 0)
        below, above = self._share * np.exp(-depth)
        return np.where(reached == 0, below, np.where(under > last, 1 - above, body))
