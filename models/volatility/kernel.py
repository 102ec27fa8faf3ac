"""The compiled likelihood of one series, with its gradient by a backward pass.

    mean    m = μ + φ(y₋₁ − μ) + θe₋₁,  e = y − m
    GJR     h = ω + (α⁺ if e₋₁ ≥ 0 else α⁻)e₋₁² + βh₋₁;  GARCH has α⁻ = α⁺
    EGARCH  log h = ω + α(|z₋₁| − √(2/π)) + γz₋₁ + β log h₋₁,  z = e/√h

The day before the sample has both its variance and its squared shock at the mean of e²
(Fiorentini, Calzolari and Panattoni 1996); EGARCH starts there.

The optimizer's coordinates make every constraint a bound: `RISE` and `FALL` are α⁺ and α⁻
(EGARCH's α and γ), `MEMORY` is β/(1 − (α⁺ + α⁻)/2) (EGARCH's β), and `TAIL` is 1/ν.
"""

import math
from typing import Any

import numpy as np

from models.core.returns import Floats
from models.numerics.compiled import in_place, kernel
from models.optimizer import EXACT, Known, descend

MU, PHI, THETA, OMEGA, RISE, FALL, MEMORY, TAIL, SKEW = range(9)
GARCH, GJR, EGARCH = range(3)
NORMAL, STUDENT, SKEWED = range(3)

MEAN_SIZE = math.sqrt(2 / math.pi)
MAX_SHOCK = 10.0
"""EGARCH takes a larger standardized shock as this one, or its variance would explode."""
OVERFLOW = 0.05
"""What a squared shock has beyond that is added to the variance with this weight, as in GARCH."""
ROUNDING = 1e-6
"""EGARCH's |z| is √(z² + this): a corner at 0 would leave the optimum without a gradient."""

_BLOCK = 16  # numbers multiplied before one logarithm is taken, which is the slow part


@in_place
def residuals(y: Floats, mu: float, phi: float, theta: float, mean: float, e: Floats) -> float:
    """Fill in the residuals, from the first day's mean. Returns the next day's."""
    if phi == 0 and theta == 0:
        for t in range(len(y)):
            e[t] = y[t] - mu
        return mu
    for t in range(len(y)):
        e[t] = y[t] - mean
        mean = mu + phi * (y[t] - mu) + theta * e[t]
    return mean


@in_place
def variances(
    e: Floats, recursion: int, omega: float, rise: float, fall: float, beta: float, h: Floats
) -> None:
    """Fill in h, which is one longer than e, from its first element."""
    if recursion == EGARCH:
        level = math.log(h[0])
        for t in range(len(e)):
            z = min(max(e[t] / math.sqrt(h[t]), -MAX_SHOCK), MAX_SHOCK)
            level = (
                omega + rise * (math.sqrt(z * z + ROUNDING) - MEAN_SIZE) + fall * z + beta * level
            )
            h[t + 1] = math.exp(level)
            if abs(z) == MAX_SHOCK:
                h[t + 1] += OVERFLOW * (e[t] * e[t] - MAX_SHOCK**2 * h[t])
                level = math.log(h[t + 1])
        return
    last = h[0]
    for t in range(len(e)):
        up, down = max(e[t], 0.0), min(e[t], 0.0)
        last = omega + rise * up * up + fall * down * down + beta * last
        h[t + 1] = last


@in_place
def filtered(x: Floats, y: Floats, recursion: int, e: Floats, h: Floats) -> tuple[float, float]:
    """Fill in residuals and variances. Returns the mean of e², and the next day's mean."""
    mean = residuals(y, x[MU], x[PHI], x[THETA], x[MU], e)
    for t in range(len(y)):
        h[t] = e[t] * e[t]
    start = _total(h, len(y)) / len(y)
    fall, beta = x[RISE] if recursion == GARCH else x[FALL], x[MEMORY]
    h[0] = start
    if recursion != EGARCH:
        beta *= 1 - (x[RISE] + fall) / 2
        h[0] = x[OMEGA] + ((x[RISE] + fall) / 2 + beta) * start
    variances(e, recursion, x[OMEGA], x[RISE], fall, beta, h)
    return start, mean


@in_place
def _total(values: Floats, count: int) -> float:
    """The sum of the first `count` values, as four sums that need not wait for each other."""
    a = b = c = d = 0.0
    for quarter in range(count // 4):
        t = np.uint64(4 * quarter)
        a, b = a + values[t], b + values[t + np.uint64(1)]
        c, d = c + values[t + np.uint64(2)], d + values[t + np.uint64(3)]
    for last in range(count - count % 4, count):
        a += values[last]
    return (a + b) + (c + d)


@in_place
def _sum_of_logs(values: Floats, count: int) -> float:
    """The sum of the logarithms of the first `count` values, which are positive."""
    total = 0.0
    whole = count - count % _BLOCK
    for first in range(0, whole, _BLOCK):
        product = 1.0
        for t in range(_BLOCK):
            product *= values[np.uint64(first + t)]
        if 1e-250 < product < 1e250:
            total += math.log(product)
        else:
            for t in range(first, first + _BLOCK):
                total += math.log(values[t])
    for t in range(whole, count):
        total += math.log(values[t])
    return total


@in_place
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 16:
        shift += 1 / x
        x += 1
    s = 1 / (x * x)
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return math.log(x) - 0.5 / x - series - shift


@in_place
def t_peak(nu: float) -> tuple[float, float]:
    """The log density at 0 of a t with variance 1, and its derivative in ν."""
    peak = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))
    return peak, 0.5 * (_digamma((nu + 1) / 2) - _digamma(nu / 2) - 1 / (nu - 2))


@in_place
def _density(x: Floats, law: int, count: int, work: Floats, gradient: Floats) -> float:
    """The log-likelihood. Fills in its derivatives in each e and h, and in the law's shape."""
    e, h, by_e, by_h, ratio, pulls = work[0], work[1], work[2], work[3], work[4], work[5]
    total = -0.5 * _sum_of_logs(h, count)
    if law == NORMAL:
        for t in range(count):
            inverse = 1 / h[t]
            square = e[t] * e[t] * inverse
            by_e[t], by_h[t] = -e[t] * inverse, 0.5 * (square - 1) * inverse
            total -= 0.5 * square
        return total - 0.5 * count * math.log(2 * math.pi)
    nu = 1 / x[TAIL]
    peak, peak_nu = t_peak(nu)
    shares = by_nu = 0.0
    if law == STUDENT:
        for t in range(count):
            room = (nu - 2) * h[t]
            wide = room + e[t] * e[t]
            both = 1 / (wide * room)
            share = e[t] * e[t] * room * both
            ratio[t] = wide * wide * both
            by_e[t] = -(nu + 1) * e[t] * room * both
            by_h[t] = 0.5 * ((nu + 1) * share - 1) * (nu - 2) * wide * both
            pulls[t] = share
        # Apart, since a running sum would keep the loop above from using vector instructions.
        shares = _total(pulls, count)
    else:
        skew = x[SKEW]
        a_skew = 4 * math.exp(peak) * (nu - 2) / (nu - 1)
        a = skew * a_skew
        b = math.sqrt(1 + 3 * skew * skew - a * a)
        by_a, by_b, by_skew = 0.0, count / b, 0.0
        for t in range(count):
            inverse = 1 / math.sqrt(h[t])
            z = e[t] * inverse
            side = -1.0 if b * z + a < 0 else 1.0
            u = (b * z + a) / (1 + side * skew)
            pull = -(nu + 1) * u / (nu - 2 + u * u) / (1 + side * skew)
            ratio[t] = 1 + u * u / (nu - 2)
            by_e[t], by_h[t] = pull * b * inverse, -0.5 * (pull * b * z + 1) / h[t]
            shares += u * u / (nu - 2 + u * u)
            by_a += pull
            by_b += pull * z
            by_skew -= pull * u * side
        by_a -= by_b * a / b
        gradient[SKEW] = by_skew + by_a * a_skew + by_b * 3 * skew / b
        by_nu = by_a * a * (peak_nu + 1 / (nu - 2) - 1 / (nu - 1))
        total += count * math.log(b)
    logs = _sum_of_logs(ratio, count)
    by_nu += count * peak_nu - 0.5 * logs + 0.5 * (nu + 1) / (nu - 2) * shares
    gradient[TAIL] = -nu * nu * by_nu
    return total + count * peak - 0.5 * (nu + 1) * logs


@in_place
def _back_gjr(x: Floats, tied: bool, start: float, work: Floats, gradient: Floats) -> float:
    """Carry the derivatives back through the variances. Returns that in the start-up variance."""
    e, h, by_e, by_h = work[0], work[1], work[2], work[3]
    count = len(e) - 1
    rise, fall = x[RISE], x[RISE] if tied else x[FALL]
    left = 1 - (rise + fall) / 2
    beta = x[MEMORY] * left
    later = by_omega = by_beta = by_rise = by_fall = 0.0
    for back in range(count):
        t = np.uint64(count - 1 - back)
        up, down = later * max(e[t], 0.0), later * min(e[t], 0.0)
        by_omega += later
        by_beta += later * h[t]
        by_rise += up * e[t]
        by_fall += down * e[t]
        by_e[t] += 2 * (rise * up + fall * down)
        later = by_h[t] + beta * later
    by_omega += later
    by_beta += later * start
    by_rise += later * start / 2
    by_fall += later * start / 2
    by_rise -= by_beta * x[MEMORY] / 2
    by_fall -= by_beta * x[MEMORY] / 2
    gradient[OMEGA], gradient[MEMORY] = by_omega, by_beta * left
    gradient[RISE] = by_rise + by_fall if tied else by_rise
    gradient[FALL] = 0.0 if tied else by_fall
    return later * (1 - left + beta)


@in_place
def _back_egarch(x: Floats, start: float, work: Floats, gradient: Floats) -> float:
    e, h, by_e, by_h = work[0], work[1], work[2], work[3]
    later = 0.0
    for t in range(len(e) - 2, -1, -1):
        inverse = 1 / math.sqrt(h[t])
        z = min(max(e[t] * inverse, -MAX_SHOCK), MAX_SHOCK)
        size = math.sqrt(z * z + ROUNDING)
        direct = by_h[t] * h[t]
        if abs(z) == MAX_SHOCK:
            pull = later * OVERFLOW / h[t + 1]
            by_e[t] += 2 * pull * e[t]
            direct -= pull * MAX_SHOCK**2 * h[t]
            later -= pull * (e[t] * e[t] - MAX_SHOCK**2 * h[t])
        gradient[OMEGA] += later
        gradient[RISE] += later * (size - MEAN_SIZE)
        gradient[FALL] += later * z
        gradient[MEMORY] += later * math.log(h[t])
        response = x[RISE] * z / size + x[FALL] if abs(z) < MAX_SHOCK else 0.0
        by_e[t] += later * response * inverse
        later = direct + later * (x[MEMORY] - 0.5 * response * z)
    return later / start


@in_place
def objective(x: Floats, data: Any, gradient: Floats) -> float:
    """Minus the mean log-likelihood.

    `data` is the series, the codes of its recursion and law, whether its mean moves, and a
    `workspace`.
    """
    y, recursion, law, moving, work = data
    count = len(y)
    e, by_e = work[0], work[2]
    for i in range(len(x)):
        gradient[i] = 0.0
    start, _ = filtered(x, y, recursion, e[:count], work[1])
    total = _density(x, law, count, work, gradient)
    if recursion == EGARCH:
        by_start = _back_egarch(x, start, work, gradient)
    else:
        by_start = _back_gjr(x, recursion == GARCH, start, work, gradient)
    by_start *= 2 / count
    by_mu = later = 0.0
    if moving:
        for t in range(count - 1, -1, -1):
            gradient[PHI] -= later * (y[t] - x[MU])
            gradient[THETA] -= later * e[t]
            by_mu += later * x[PHI]
            later = by_e[t] + by_start * e[t] - x[THETA] * later
            by_mu -= later
    else:
        by_mu = -_total(by_e, count) - by_start * _total(e, count)
    gradient[MU] = by_mu
    for i in range(len(x)):
        gradient[i] /= -count
        if not math.isfinite(gradient[i]):
            return math.inf
    return -total / count if math.isfinite(total) else math.inf


@kernel
def estimate(
    x: Floats, lower: Floats, upper: Floats, data: Any, known: Known
) -> tuple[float, bool]:
    """Move x to the maximum of the likelihood. Returns the objective, and whether it converged."""
    return descend(objective, data, x, lower, upper, EXACT, known)


def workspace(count: int) -> Floats:
    return np.empty((6, count + 1))
