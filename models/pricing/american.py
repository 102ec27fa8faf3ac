"""American options: the European value plus the premium for early exercise.

The premium is Kim's (1990) integral over the exercise boundary, and the boundary is found by the
fixed-point iteration of Andersen, Lake and Offengelden (2016), on few nodes. Everything is worked
out for a put struck at 1; a call is that put with price and strike, rate and yield, exchanged.

Finding a boundary takes microseconds. For many scenarios, an option's premium is therefore fitted
over their range of price and volatility by a Chebyshev polynomial, and taken as linear in rates.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

from models.core.returns import Floats
from models.numerics.compiled import inlined, kernel
from models.pricing.black import LEAST_SPREAD, Contracts, Underlyings, black, european
from models.pricing.elementary import exp, normal_cdf

_NODES, _ITERATIONS, _PRICES, _VOLS = 4, 6, 10, 5
_FEW, _RATE_STEP, _LEAST_VOL = 32, 5e-4, 1e-3


def _quadrature(count: int) -> tuple[Floats, Floats]:
    """On [0, 1], for an integrand in the square root of the time."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights * (points + 1) / 2


def _interpolation(roots: Floats) -> Floats:
    """From the values at the nodes to those at these shares of √T. At expiry the value is 0."""
    nodes = np.append(0, _ROOTS)
    inverse = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, _NODES))
    return np.ascontiguousarray((chebyshev.chebvander(2 * roots - 1, _NODES) @ inverse)[..., 1:])


def _fitting(count: int) -> tuple[Floats, Floats]:
    """Chebyshev points on [-1, 1], and the matrix from values there to a polynomial's terms."""
    points = chebyshev.chebpts1(count)
    return points, np.linalg.inv(np.vander(points, increasing=True)).astype(float)


_ROOTS = (1 - np.cos(np.pi * np.arange(1, _NODES + 1) / _NODES)) / 2
_INNER, _INNER_WEIGHTS = _quadrature(5)
_OUTER, _OUTER_WEIGHTS = _quadrature(12)
_AT_INNER = _interpolation(np.outer(_ROOTS, np.sqrt(1 - _INNER**2)))
# For each node, its whole time to expiry and then its integral's points, as shares of √T.
_SPANS = np.outer(_ROOTS, np.append(1, _INNER)).ravel()
_WEIGHTS = np.outer(_ROOTS**2, np.append(0, _INNER_WEIGHTS)).ravel()
_ENDS = 1.0 * (_WEIGHTS == 0)
_AT_OUTER = _interpolation(np.sqrt(1 - _OUTER**2))
_PRICE_POINTS, _PRICE_FIT = _fitting(_PRICES)
_VOL_POINTS, _VOL_FIT = _fitting(_VOLS)


def american(options: Contracts, underlyings: Underlyings) -> Floats:
    """Options × scenarios, to within 0.05% of the underlying's price."""

    def premium(rates: Floats, yields: Floats) -> Floats:
        values, arrays = np.zeros(options.vols.shape), replace(options, rates=rates, yields=yields)
        _premiums(*vars(arrays).values(), underlyings.prices, underlyings.logs, values)
        return values

    rates, yields = options.rates, options.yields
    if rates.shape[1] <= _FEW:
        extra = premium(rates, yields)
    else:
        r, q = rates[:, :1].copy(), yields[:, :1].copy()
        extra = usual = premium(r, q)
        if (rates != r).any():
            # Rate and yield move together for an option on a future.
            together = _RATE_STEP * (rates == yields).all(axis=1, keepdims=True)
            slope = (premium(r + _RATE_STEP, q + together) - usual) / _RATE_STEP
            extra, q = extra + slope * (rates - r), np.where(together, yields, q)
        if (yields != q).any():
            slope = (premium(r, yields[:, :1] + _RATE_STEP) - usual) / _RATE_STEP
            extra = extra + slope * (yields - q)
    payoff = options.sign[:, None] * (underlyings.prices[options.row] - options.strike[:, None])
    return np.maximum(european(options, underlyings) + np.maximum(extra, 0), payoff)


@kernel
def _boundary(t: float, vol: float, r: float, q: float, edge: Floats) -> float:
    """The boundary's logarithm now, and in `edge` at the premium's points."""
    top = math.log(r / q) if q > r else 0.0
    tilt = (r - q) / vol**2 - 0.5
    power = tilt + math.sqrt(tilt * tilt + 2 * r / vol**2)
    floor = min(max(power / (1 + power) / math.exp(top), 1e-6), 1 - 1e-9)
    depth, squares = np.empty(_NODES), np.empty(_NODES)
    for i in range(_NODES):
        fall = 2 * vol * math.sqrt(t) * _ROOTS[i] / (1 - floor)
        depth[i] = -math.log(floor + (1 - floor) * exp(-fall))
    # Flat arrays over every node's points, so that the normal laws are worked out side by side.
    spread, drift = vol * math.sqrt(t) * _SPANS, (r - q) * t * _SPANS**2
    on_cash, on_asset, d = np.empty(len(_SPANS)), np.empty(len(_SPANS)), np.empty(len(_SPANS))
    for m in range(len(_SPANS)):
        u = t * _SPANS[m] ** 2
        on_cash[m] = exp(-r * u) * (_ENDS[m] + _WEIGHTS[m] * t * r)
        on_asset[m] = exp(-q * u) * (_ENDS[m] + _WEIGHTS[m] * t * q)
    cash, asset, each = np.empty(len(_SPANS)), np.empty(len(_SPANS)), len(_INNER) + 1
    for _ in range(_ITERATIONS):
        for i in range(_NODES):
            squares[i] = depth[i] ** 2
        for i in range(_NODES):
            d[i * each] = top - depth[i]
            for k in range(len(_INNER)):
                later = 0.0
                for n in range(_NODES):
                    later += _AT_INNER[i, k, n] * squares[n]
                d[i * each + k + 1] = math.sqrt(max(later, 0.0)) - depth[i]
        for m in range(len(d)):
            low = (d[m] + drift[m]) / spread[m] - spread[m] / 2
            cash[m], asset[m] = (
                on_cash[m] * normal_cdf(low),
                on_asset[m] * normal_cdf(low + spread[m]),
            )
        for i in range(_NODES):
            above, below = 0.0, 0.0
            for m in range(i * each, (i + 1) * each):
                above, below = above + cash[m], below + asset[m]
            if above > 0 and below > 0:
                depth[i] = min(max(top - math.log(above / below), 0.0), 30.0)
    for k in range(len(_OUTER)):
        later = 0.0
        for n in range(_NODES):
            later += _AT_OUTER[k, n] * depth[n] ** 2
        edge[k] = top - math.sqrt(max(later, 0.0))
    return top - depth[-1]


@kernel
def _integral(x: float, t: float, vol: float, r: float, q: float, edge: Floats) -> float:
    """The premium at the log price x, outside the exercise region."""
    price, whole, gains = math.exp(min(x, 100.0)), vol * math.sqrt(t), np.empty(len(edge))
    for k in range(len(edge)):
        u, spread = t * _OUTER[k] ** 2, whole * _OUTER[k]
        d = (x - edge[k] + (r - q) * u) / spread - spread / 2
        gain = r * exp(-r * u) * normal_cdf(-d) - q * price * exp(-q * u) * normal_cdf(-d - spread)
        gains[k] = _OUTER_WEIGHTS[k] * gain
    return gains.sum() * t


@inlined
def _exercised(x: float, t: float, vol: float, r: float, q: float) -> float:
    """The premium inside the exercise region."""
    price, spread = exp(min(x, 1.0)), max(vol * math.sqrt(t), LEAST_SPREAD)
    return 1 - price - black(-1.0, price * exp(-q * t), exp(-r * t), x + (r - q) * t, spread)


@inlined
def _is_worthless(t: float, r: float, q: float) -> bool:
    """Whether exercise can't pay: it earns r on the strike, and forgoes q on the price."""
    return t * max(r, r - q) < 1e-10


@kernel
def _one(x: float, t: float, vol: float, r: float, q: float, edge: Floats) -> float:
    if _is_worthless(t, r, q):
        return 0.0
    vol, lift = max(vol, _LEAST_VOL), max(1e-9 - r, 0.0)
    now = _boundary(t, vol, r + lift, q + lift, edge)
    if x <= now:
        return _exercised(x, t, vol, r, q)
    return _integral(x, t, vol, r + lift, q + lift, edge) * _kept(now, r, q)


@inlined
def _kept(boundary: float, r: float, q: float) -> float:
    """With q < r < 0 there is a second boundary. The premium is then that with both rates lifted
    until r is 0, times the ratio of what exercise earns at the first boundary in the two cases.
    """
    if r >= 0:
        return 1.0
    price = math.exp(boundary / 2)
    return max((r - q * price) / ((r - q) * price), 0.0)


@kernel
def _fitted(
    x: Floats, t: float, vols: Floats, r: float, q: float, edge: Floats, out: Floats
) -> None:
    """The premiums of one put in many scenarios."""
    low, high = math.sqrt(max(vols.min(), _LEAST_VOL)), math.sqrt(max(vols.max(), _LEAST_VOL))
    middle, half, lift = (low + high) / 2, max((high - low) / 2, 1e-12), max(1e-9 - r, 0.0)
    values, edges, root = np.zeros((_VOLS, _PRICES)), np.zeros(_VOLS), math.sqrt(t)
    for i in range(_VOLS):
        if i and high == low:
            # Assigning a whole row would take two seconds to compile.
            for k in range(_PRICES):
                values[i, k] = values[0, k]
            edges[i] = edges[0]
            continue
        vol = (middle + half * _VOL_POINTS[i]) ** 2
        edges[i] = now = _boundary(t, vol, r + lift, q + lift, edge)
        for k in range(_PRICES):
            # The distance from the boundary, from 0 to 8 deviations, with most points near it.
            u = 0.4 * (_PRICE_POINTS[k] + 1)
            at = now + 2 * u / (1 - u) * vol * root
            values[i, k] = _integral(at, t, vol, r + lift, q + lift, edge) * _kept(now, r, q)
    terms, line = np.zeros((_VOLS, _PRICES)), np.zeros(_VOLS)
    for a in range(_VOLS):
        for i in range(_VOLS):
            line[a] += _VOL_FIT[a, i] * edges[i]
            for b in range(_PRICES):
                for k in range(_PRICES):
                    terms[a, b] += _VOL_FIT[a, i] * _PRICE_FIT[b, k] * values[i, k]
    places, distances = np.empty(len(x)), np.empty(len(x))
    for s in range(len(x)):
        vol = max(vols[s], _LEAST_VOL)
        places[s] = w = (math.sqrt(vol) - middle) / half
        now = line[0] + w * (line[1] + w * (line[2] + w * (line[3] + w * line[4])))
        z = min((x[s] - now) / (vol * root), 8.0)
        distances[s], out[s] = 2.5 * z / (2 + abs(z)) - 1, 0.0
    for a in range(_VOLS - 1, -1, -1):
        c0, c1, c2, c3, c4, c5, c6, c7, c8, c9 = terms[a]
        for s in range(len(x)):
            u = distances[s]
            far = c5 + u * (c6 + u * (c7 + u * (c8 + u * c9)))
            out[s] = out[s] * places[s] + c0 + u * (c1 + u * (c2 + u * (c3 + u * (c4 + u * far))))
    exercised = 0
    for s in range(len(x)):
        exercised += distances[s] <= -1
        out[s] = out[s] if distances[s] < 1 - 1e-9 else 0.0
    for s in range(len(x) if exercised else 0):
        inside = _exercised(x[s], t, vols[s], r, q)
        out[s] = inside if distances[s] <= -1 else out[s]


@kernel
def _premiums(
    sign: Floats,
    strike: Floats,
    years: Floats,
    row: NDArray[np.intp],
    vols: Floats,
    rates: Floats,
    yields: Floats,
    prices: Floats,
    logs: Floats,
    values: Floats,
) -> None:
    edge, count = np.empty(len(_OUTER)), values.shape[1]
    for j in range(len(sign)):
        r, q = (yields[j], rates[j]) if sign[j] > 0 else (rates[j], yields[j])
        vol, out, t = vols[j], values[j], years[j]
        if len(r) == 1 and _is_worthless(t, r[0], q[0]):
            continue
        x = sign[j] * (math.log(strike[j]) - logs[row[j]])
        moved = 0
        for s in range(count):
            moved += x[s] != x[0] or vol[s] != vol[0]
        if moved > _FEW and len(r) == 1:
            _fitted(x, t, vol, r[0], q[0], edge, out)
        else:
            for s in range(count):
                at = min(s, len(r) - 1)
                same = s and x[s] == x[0] and vol[s] == vol[0] and r[at] == r[0] and q[at] == q[0]
                out[s] = out[0] if same else _one(x[s], t, vol[s], r[at], q[at], edge)
        out *= prices[row[j]] if sign[j] > 0 else np.full(1, strike[j])
