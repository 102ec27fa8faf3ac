"""Compiled parts of a multivariate likelihood: a matrix recursion, and the density along it.

A symmetric matrix is a row of its lower triangle's elements, in the order of `np.tril_indices`.
The recursion is H ← c + a(S) + g(N) + b(H), where S is the day's product of shocks and N that of
their negative parts. A coefficient with one row multiplies element by element; one with a row for
each element is a linear map. The gradient comes from one backward pass.
"""

import math
from typing import Any

import numpy as np

from models.core.returns import Floats
from models.numerics.compiled import in_place, kernel
from models.numerics.lanes import LANES, gather, get, put, root, rows, scatter, spread, where_less

_PIVOTS = 4  # swept in one pass over a matrix, which is too large for the nearest cache

Workspace = tuple[Floats, Floats, Floats]


@in_place
def products(x: Floats, first: np.ndarray, second: np.ndarray, out: Floats) -> None:
    """Fill in each day's elements `first`, `second` of xx′."""
    for t in range(len(x)):
        for e in range(len(first)):
            out[t, e] = x[t, np.uint64(first[e])] * x[t, np.uint64(second[e])]


@in_place
def _add_mapped(coefficient: Floats, source: Floats, t: int, out: Floats, row: int) -> None:
    if len(coefficient) == 1:
        for e in range(out.shape[1]):
            out[row, e] += coefficient[0, e] * source[t, e]
        return
    for f in range(out.shape[1]):
        for e in range(out.shape[1]):
            out[row, e] += coefficient[f, e] * source[t, f]


@in_place
def _add_gradient(later: Floats, source: Floats, t: int, out: Floats) -> None:
    if len(out) == 1:
        for e in range(out.shape[1]):
            out[0, e] += later[t + 1, e] * source[t, e]
        return
    for f in range(out.shape[1]):
        for e in range(out.shape[1]):
            out[f, e] += later[t + 1, e] * source[t, f]


@in_place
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


@in_place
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


@in_place
def _sweep(matrices: Floats, width: int, columns: Floats) -> Any:
    """Turn each lane's [[H, x], [x′, 0]] into [[−H⁻¹, H⁻¹x], [x′H⁻¹, −x′H⁻¹x]]. Returns √|H|.

    `columns` has, for each row, its elements in the pivots' columns; and last, 1 ÷ each pivot.
    """
    roots, zero, inverses = spread(1.0), spread(0.0), _PIVOTS * (width + 1)
    for k in range(width):
        slot, own = k % _PIVOTS, _PIVOTS * k
        # The pivots that still wait for their pass are applied to this column alone.
        a = get(columns, own) * get(columns, inverses)
        b = get(columns, own + 1) * get(columns, inverses + 1)
        c = get(columns, own + 2) * get(columns, inverses + 2)
        e = k * (k + 1) // 2
        for i in range(width + 1):
            at, value = _PIVOTS * i, get(matrices, e)
            if slot:
                value -= a * get(columns, at) + b * get(columns, at + 1) + c * get(columns, at + 2)
            put(columns, at + slot, value)
            put(matrices, e, zero)
            e += 1 if i < k else i + 1
        pivot = get(columns, own + slot)
        roots *= root(pivot)
        for each in range(_PIVOTS):
            put(columns, own + each, zero)
        put(columns, own + slot, spread(-1.0))
        put(columns, inverses + slot, 1.0 / pivot)
        if slot < _PIVOTS - 1 and k < width - 1:
            continue
        e = 0
        for i in range(width + 1):
            a = get(columns, _PIVOTS * i) * get(columns, inverses)
            b = get(columns, _PIVOTS * i + 1) * get(columns, inverses + 1)
            c = get(columns, _PIVOTS * i + 2) * get(columns, inverses + 2)
            d = get(columns, _PIVOTS * i + 3) * get(columns, inverses + 3)
            for at in range(0, _PIVOTS * i + 1, _PIVOTS):
                early = a * get(columns, at) + b * get(columns, at + 1)
                late = c * get(columns, at + 2) + d * get(columns, at + 3)
                put(matrices, e, get(matrices, e) - (early + late))
                e += 1
        for each in range(_PIVOTS):
            put(columns, inverses + each, zero)
    return roots


def workspace(width: int) -> Workspace:
    """What `density` works in. It serves one call, since it may be left with NaNs."""
    return rows((width + 1) * (width + 2) // 2), rows(_PIVOTS * (width + 2)), rows(2 * width)


@in_place
def lanes_density(work: Workspace, counts: Any, nu: float, rescale: bool) -> tuple[Any, Any]:
    """√|H| and x′H⁻¹x, from each lane's H and then x in the first array of `work`.

    The derivatives of the log density take their places. See `density`.
    """
    matrices, columns, sides = work
    width = len(sides) // 2
    border, e = len(matrices) - width - 1, 0
    for i in range(width):
        value, scale = get(matrices, border + i), spread(1.0)
        if rescale:
            scale = 1.0 / root(get(matrices, e + i))
        scale = where_less(value, math.inf, scale, 0.0)
        put(sides, i, scale)
        for j in range(i + 1):
            put(matrices, e, get(matrices, e) * scale * get(sides, j))
            e += 1
        put(matrices, e - 1, where_less(value, math.inf, get(matrices, e - 1), 1.0))
        value = where_less(value, math.inf, value, 0.0)
        put(sides, width + i, value)
        put(matrices, border + i, value)
    put(matrices, border + width, spread(0.0))
    roots = _sweep(matrices, width, columns)
    square, weight = 0.0 - get(matrices, border + width), spread(1.0)
    if nu:
        weight = (nu + counts) / (nu - 2 + square)
    for i in range(width - 1, -1, -1):
        pull, scale, e = weight * get(matrices, border + i), get(sides, i), i * (i + 1) // 2
        own = get(matrices, e + i) + pull * get(matrices, border + i)
        if rescale:
            own += 1.0 - pull * get(sides, width + i)
        put(matrices, e + i, 0.5 * own * scale * scale)
        put(matrices, border + i, 0.0 - pull)
        for j in range(i):
            slope = get(matrices, e + j) + pull * get(matrices, border + j)
            put(matrices, e + j, slope * scale * get(sides, j))
    return roots, square


@in_place
def density(
    h: Floats,
    x: Floats,
    counts: Floats,
    nu: float,
    rescale: bool,
    out: Floats,
    by_h: Floats,
    work: Workspace,
) -> None:
    """For each row of h and column of x: √|H| and x′H⁻¹x in `out`, and the derivative in h.

    x is NaN where closed, and the column `counts` has how many are open. The density is a t's with
    variance H, or a normal's for ν = 0. With `rescale`, H is first scaled to a correlation matrix.
    Any further rows of `out` get the derivative in x.
    """
    matrices, border, shocks, found = work[0], h.shape[1], x.T, out.T
    for first in range(0, len(h), LANES):
        for e in range(border):
            put(matrices, e, gather(h, first, e))
        for i in range(len(x)):
            put(matrices, border + i, gather(shocks, first, i))
        roots, square = lanes_density(work, gather(counts, first, 0), nu, rescale)
        scatter(found, first, 0, roots)
        scatter(found, first, 1, square)
        for i in range(len(out) - 2):
            scatter(found, first, 2 + i, get(matrices, border + i))
        for e in range(border):
            scatter(by_h, first, e, get(matrices, e))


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
