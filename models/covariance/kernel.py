"""Compiled parts of a multivariate likelihood: a matrix recursion, and the density along it.

A symmetric matrix is a row of its lower triangle's elements, in the order of `np.tril_indices`.
The recursion is H ← c + a(S) + g(N) + b(H), where S is the day's product of shocks and N that of
their negative parts. A coefficient with one row multiplies element by element; one with a row for
each element is a linear map. The gradient comes from one backward pass.
"""

import math

import numpy as np

from models.compiled import kernel
from models.returns import Floats

_LANES = 64  # matrices that are inverted side by side, so that the loops use vector instructions


@kernel
def products(x: Floats, first: np.ndarray, second: np.ndarray, out: Floats) -> None:
    """Fill in each day's elements `first`, `second` of xx′."""
    for t in range(len(x)):
        for e in range(len(first)):
            out[t, e] = x[t, np.uint64(first[e])] * x[t, np.uint64(second[e])]


@kernel
def _add_mapped(coefficient: Floats, source: Floats, t: int, out: Floats, row: int) -> None:
    if len(coefficient) == 1:
        for e in range(out.shape[1]):
            out[row, e] += coefficient[0, e] * source[t, e]
        return
    for f in range(out.shape[1]):
        for e in range(out.shape[1]):
            out[row, e] += coefficient[f, e] * source[t, f]


@kernel
def _add_gradient(later: Floats, source: Floats, t: int, out: Floats) -> None:
    if len(out) == 1:
        for e in range(out.shape[1]):
            out[0, e] += later[t + 1, e] * source[t, e]
        return
    for f in range(out.shape[1]):
        for e in range(out.shape[1]):
            out[f, e] += later[t + 1, e] * source[t, f]


@kernel
def forward(
    c: Floats, a: Floats, g: Floats, b: Floats, s: Floats, n: Floats, h: Floats, held: Floats
) -> None:
    """Fill in h from its first row. n has no rows if there is no asymmetric term.

    `held` has no columns, or is not 0 for each day's closed markets. Their variances stay as
    they were, by rescaling their rows and columns, and `held` gets the scales.
    """
    for t in range(len(s)):
        for e in range(len(c)):
            h[t + 1, e] = c[e]
        _add_mapped(a, s, t, h, t + 1)
        _add_mapped(b, h, t, h, t + 1)
        if len(n):
            _add_mapped(g, n, t, h, t + 1)
        for i in range(held.shape[1]):
            if held[t, i] != 0:
                own = i * (i + 3) // 2
                held[t, i] = math.sqrt(h[t, own] / h[t + 1, own])
                for j in range(held.shape[1]):
                    h[t + 1, max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] *= held[t, i]
                h[t + 1, own] = h[t, own]


@kernel
def backward(
    b_transposed: Floats, s: Floats, n: Floats, h: Floats, held: Floats, by_h: Floats, out: Floats
) -> None:
    """Turn each day's own derivatives `by_h` into totals, and add up those in c, a, g and b."""
    by_c, by_a, by_g, by_b = out[0], out[1], out[2], out[3]
    width = held.shape[1]
    for t in range(len(s) - 2, -1, -1):
        for i in range(width):
            if held[t, i] != 0:
                own = i * (i + 3) // 2
                pull = by_h[t + 1, own] * h[t + 1, own]
                for j in range(width):
                    e = max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
                    pull += by_h[t + 1, e] * h[t + 1, e] / 2 if j != i else 0.0
                by_h[t, own] += pull / h[t, own]
                by_h[t + 1, own] -= pull / h[t, own]
        for i in range(width):
            if held[t, i] != 0:
                for j in range(width):
                    by_h[t + 1, max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] *= held[t, i]
                by_h[t + 1, i * (i + 3) // 2] *= held[t, i]
        for e in range(h.shape[1]):
            by_c[0, e] += by_h[t + 1, e]
        _add_gradient(by_h, s, t, by_a)
        _add_gradient(by_h, h, t, by_b)
        if len(n):
            _add_gradient(by_h, n, t, by_g)
        _add_mapped(b_transposed, by_h, t + 1, by_h, t)


@kernel
def _invert(matrices: Floats, width: int, roots: Floats, column: Floats) -> None:
    """Sweep each lane's matrix into minus its inverse, multiplying `roots` by √determinant."""
    lanes = matrices.shape[1]
    for k in range(width):
        for i in range(width):
            e = max(i, k) * (max(i, k) + 1) // 2 + min(i, k)
            for lane in range(lanes):
                column[i, lane] = matrices[e, lane]
                matrices[e, lane] = 0.0
        for lane in range(lanes):
            roots[lane] *= math.sqrt(column[k, lane])
            column[width, lane] = 1 / column[k, lane]
            column[k, lane] = -1.0
        e = 0
        for i in range(width):
            for lane in range(lanes):
                column[width + 1, lane] = column[i, lane] * column[width, lane]
            for j in range(i + 1):
                for lane in range(lanes):
                    matrices[e, lane] -= column[width + 1, lane] * column[j, lane]
                e += 1


@kernel
def density(
    h: Floats, x: Floats, counts: Floats, nu: float, rescale: bool, out: Floats, by_h: Floats
) -> None:
    """For each row of h and column of x: √|H| and x′H⁻¹x in `out`, and the derivative in h.

    x is NaN where closed, and `counts` has how many are open. The density is a t's with variance
    H, or a normal's for ν = 0. With `rescale`, H is first scaled to a correlation matrix. Any
    further rows of `out` get the derivative in x.
    """
    width, total = x.shape
    lanes = min(_LANES, total)
    matrices, column = np.zeros((h.shape[1], lanes)), np.zeros((width + 2, lanes))
    scales, y, u = np.zeros((width, lanes)), np.zeros((width, lanes)), np.zeros((width, lanes))
    roots, square, weight = np.zeros(lanes), np.zeros(lanes), np.zeros(lanes)
    for start in range(0, total, lanes):
        first = np.uint64(min(start, total - lanes))
        for lane in range(np.uint64(lanes)):
            for e in range(h.shape[1]):
                matrices[e, lane] = h[first + lane, e]
        for i in range(width):
            for lane in range(np.uint64(lanes)):
                value = x[i, first + lane]
                scale = 1 / math.sqrt(matrices[i * (i + 3) // 2, lane]) if rescale else 1.0
                scales[i, lane] = scale if value == value else 0.0
                y[i, lane] = value if value == value else 0.0
                u[i, lane] = 0.0
        e = 0
        for i in range(width):
            for j in range(i + 1):
                for lane in range(lanes):
                    matrices[e, lane] *= scales[i, lane] * scales[j, lane]
                e += 1
            for lane in range(lanes):
                matrices[e - 1, lane] += 1.0 if scales[i, lane] == 0 else 0.0
        for lane in range(lanes):
            roots[lane], square[lane] = 1.0, 0.0
        _invert(matrices, width, roots, column)
        for i in range(width):
            for j in range(width):
                e = max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
                for lane in range(lanes):
                    u[i, lane] -= matrices[e, lane] * y[j, lane]
            for lane in range(lanes):
                square[lane] += u[i, lane] * y[i, lane]
        for lane in range(np.uint64(lanes)):
            out[0, first + lane], out[1, first + lane] = roots[lane], square[lane]
            weight[lane] = (nu + counts[first + lane]) / (nu - 2 + square[lane]) if nu else 1.0
        for i in range(len(out) - 2):
            for lane in range(np.uint64(lanes)):
                out[2 + i, first + lane] = -weight[lane] * u[i, lane]
        e = 0
        for i in range(width):
            for j in range(i + 1):
                for lane in range(lanes):
                    matrices[e, lane] += weight[lane] * u[i, lane] * u[j, lane]
                    matrices[e, lane] *= scales[i, lane] * scales[j, lane]
                e += 1
            for lane in range(lanes):
                through = (1 - weight[lane] * u[i, lane] * y[i, lane]) * scales[i, lane] ** 2
                matrices[e - 1, lane] = (matrices[e - 1, lane] + (through if rescale else 0.0)) / 2
        for lane in range(np.uint64(lanes)):
            for e in range(h.shape[1]):
                by_h[first + lane, e] = matrices[e, lane]


@kernel
def corrected_scales(x: Floats, c: Floats, a: float, g: float, b: float) -> Floats:
    """Aielli's q ← c + a·qx² + g·min(x, 0)² + bq for each series, from 1, held where closed."""
    q = np.zeros((len(x) + 1, len(c)))
    for i in range(len(c)):
        q[0, i] = 1.0
    for t in range(len(x)):
        for i in range(len(c)):
            stepped = c[i] + (a * x[t, i] ** 2 + b) * q[t, i] + g * min(x[t, i], 0.0) ** 2
            q[t + 1, i] = stepped if x[t, i] == x[t, i] else q[t, i]
    return q
