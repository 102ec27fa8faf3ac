"""The normal or t likelihood of shocks along a matrix recursion."""

import math

import numpy as np
from scipy import special

from models.core.returns import Floats
from models.covariance import kernel

Coefficients = tuple[Floats, Floats, Floats, Floats]
"""c, a, g and b, as `kernel.forward` takes them."""


def log_density(log_roots: Floats, squares: Floats, counts: np.ndarray, nu: float) -> Floats:
    """A multivariate t's with covariance H, from log √|H|, x′H⁻¹x and the dimension."""
    if math.isinf(nu):
        return -log_roots - 0.5 * (squares + counts * math.log(2 * math.pi))
    sizes = np.arange(counts.max() + 1)
    peaks = special.gammaln((nu + sizes) / 2) - special.gammaln(nu / 2)
    peaks -= sizes / 2 * math.log(math.pi * (nu - 2))
    return peaks[counts] - log_roots - (nu + counts) / 2 * np.log1p(squares / (nu - 2))


def slope_in_tail(squares: Floats, counts: np.ndarray, nu: float) -> float:
    """The derivative in 1/ν of `log_density`, summed."""
    tally = np.bincount(counts)
    sizes = np.arange(len(tally))
    peaks = special.digamma((nu + sizes) / 2) - special.digamma(nu / 2) - sizes / (nu - 2)
    ratio = squares / (nu - 2)
    rest = (nu + counts) @ (ratio / (1 + ratio)) / (nu - 2) - np.log1p(ratio).sum()
    return -nu * nu * float(tally @ peaks + rest) / 2


class PathLikelihood:
    """The sum of the likelihoods of some groups of columns: one of all of them, or many pairs.

    `first` and `second` are the row and column of each element that the recursion carries.
    With `moving`, derivatives in the shocks are kept too.
    """

    def __init__(
        self, missing: np.ndarray, groups: np.ndarray, correlations: bool, moving: bool = False
    ) -> None:
        self.groups, self.correlations = groups, correlations
        rows, columns = np.tril_indices(groups.shape[1])
        self.first, self.second = groups[:, rows].ravel(), groups[:, columns].ravel()
        self.counts = (~missing)[:, groups].sum(axis=2).ravel()
        self.h = np.empty((len(missing) + 1, len(self.first)))
        self._counts = self.counts.astype(float)[:, None]
        self._by_h = np.empty((len(missing), len(self.first)))
        self._out = np.empty((2 + moving * groups.shape[1], len(self.counts)))
        self._held = np.zeros((len(missing), 0)) if correlations else missing.astype(float, "C")

    def packed(self, matrix: Floats) -> Floats:
        return matrix[self.first, self.second]

    def grouped(self, x: Floats) -> Floats:
        """Shocks as `days` takes them: a row for each place in a group."""
        return np.array([x.take(members, axis=1).ravel() for members in self.groups.T])

    def days(
        self, x: Floats, s: Floats, n: Floats, start: Floats, rule: Coefficients, nu: float
    ) -> Floats:
        """Each day's log-likelihood, averaged over the groups; NaN if H is not positive."""
        self.h[0] = start
        np.not_equal(self._held, 0, out=self._held, casting="unsafe")
        kernel.forward(*rule, s, n, self.h, self._held)
        shape = len(self.counts), -1
        h, by_h = self.h[:-1].reshape(shape), self._by_h.reshape(shape)
        tail = 0.0 if math.isinf(nu) else nu
        work = kernel.workspace(len(x))
        kernel.density(h, x, self._counts, tail, self.correlations, self._out, by_h, work)
        found = log_density(np.log(self._out[0]), self._out[1], self.counts, nu)
        return found.reshape(len(s), -1).mean(axis=1)

    def slopes(self, s: Floats, n: Floats, b: Floats, nu: float) -> tuple[Floats, float]:
        """After `days`: the derivatives of their mean in c, a, g and b, and in 1/ν."""
        out = np.zeros((4, *b.shape))
        transposed = b if len(b) == 1 else b.T.copy()
        kernel.backward(transposed, s, n, self.h, self._held, self._by_h, out)
        by_tail = 0.0 if math.isinf(nu) else slope_in_tail(self._out[1], self.counts, nu)
        return out / len(self.counts), by_tail / len(self.counts)

    def change(self, x: Floats, start: Floats, *products: tuple[float, Floats]) -> float:
        """After `slopes`: the first-order change in the mean, for small changes in the shocks, the
        start, and each kind of product, which comes with its coefficient.
        """
        total = np.vdot(self._out[2:], np.nan_to_num(x)) + self._by_h[0] @ start
        total += sum(a * np.vdot(self._by_h[1:], s[:-1]) for a, s in products if len(s))
        return float(total) / len(self.counts)
