"""The likelihood in `kernel` of its usual models, several times as fast.

Those are GARCH and GJR about a constant mean, with a normal or t law. The days are cut into
segments, one for each lane, which are filtered side by side. The recursion is linear, so a first
pass from a variance of 0 tells where each segment starts. The same holds for the backward pass.
"""

import math
from typing import Any

import numpy as np

from models.core.returns import Floats
from models.numerics.compiled import in_place, kernel
from models.numerics.lanes import (
    LANES,
    exponent,
    get,
    mantissa,
    product,
    put,
    rows,
    spread,
    total,
    where_less,
)
from models.optimizer import EXACT, Known, descend
from models.volatility.kernel import FALL, MEMORY, MU, OMEGA, RISE, TAIL, t_peak

# A step of the segments has these rows. The last segment is filled up with days that aren't real.
_Y, _REAL, _H, _BY_H, _STEP = range(5)
# The rows over which a product is safe from overflow, for any factors within 10^±38.
_RUN = 8 * _STEP
_LOG_2 = math.log(2)


def laid_out(y: Floats, tied: bool, student: bool) -> tuple[Floats, int, bool, bool]:
    """What `objective` takes as its data. With `tied`, α⁻ is α⁺."""
    steps = -(-len(y) // LANES)
    days, work = np.zeros((2, LANES * steps)), rows(_STEP * steps + 1)
    days[_Y, : len(y)], days[_REAL, : len(y)] = y, 1.0
    work[_Y:-1:_STEP], work[_REAL:-1:_STEP] = days.reshape(2, LANES, steps).transpose(0, 2, 1)
    return work, len(y), tied, student


@in_place
def objective(x: Floats, data: Any, gradient: Floats) -> float:
    """Minus the mean log-likelihood."""
    work, count, tied, student = data
    spare = len(work) - 1
    filled = spare - (spare * LANES - count * _STEP)  # before this row, every day is real
    mu, omega, rise, memory = x[MU], x[OMEGA], x[RISE], x[MEMORY]
    fall = rise if tied else x[FALL]
    left = 1 - (rise + fall) / 2
    beta, zero = memory * left, spread(0.0)

    h = errors = squares = zero
    across = 1.0
    for row in range(0, spare, _STEP):
        e = get(work, row + _Y) - mu
        if row >= filled:
            e *= get(work, row + _REAL)
        square = e * e
        errors += e
        squares += square
        h = omega + where_less(e, 0.0, fall, rise) * square + beta * h
        across *= beta
    start = total(squares) / count
    put(work, spare, h)
    carried = omega + (1 - left + beta) * start
    for lane in range(LANES):
        work[spare, lane], carried = carried, work[spare, lane] + across * carried

    # The normal law is the t with k = 1/(ν − 2) at 0. Logarithms are taken of whole products.
    nu = 1 / x[TAIL]
    k = 1 / (nu - 2) if student else 0.0
    h, half_weight, decay = get(work, spare), 0.5 + 1.5 * k, 1.0
    pulls = shares = later = sizes_power = wides_power = zero
    sizes = wides = spread(1.0)
    for first in range(0, spare, _RUN):
        for row in range(first, min(first + _RUN, spare), _STEP):
            e, size, real = get(work, row + _Y) - mu, h, spread(1.0)
            if row >= filled:
                real = get(work, row + _REAL)
                e, size = e * real, where_less(real, 1.0, 1.0, h)
            square = e * e
            wide = size + k * square
            both = 1.0 / (wide * size)
            pull = e * size * both
            share = pull * e
            by_h = (half_weight * share - 0.5 * real) * (wide * both)
            put(work, row + _H, h)
            put(work, row + _BY_H, by_h)
            pulls += pull
            shares += share
            later += decay * by_h
            decay *= beta
            sizes, wides = sizes * size, wides * wide
            h = omega + where_less(e, 0.0, fall, rise) * square + beta * h
        sizes_power += exponent(sizes)
        wides_power += exponent(wides)
        sizes, wides = mantissa(sizes), mantissa(wides)
    put(work, spare, later)
    carried = 0.0
    for lane in range(LANES - 1, -1, -1):
        work[spare, lane], carried = carried, work[spare, lane] + across * carried

    later = get(work, spare)
    omegas = betas = rises = falls = responses = zero
    for row in range(spare - _STEP, -1, -_STEP):
        e = get(work, row + _Y) - mu
        push = later * e
        omegas += later
        betas += later * get(work, row + _H)
        rises += where_less(e, 0.0, 0.0, push * e)
        falls += where_less(e, 0.0, push * e, 0.0)
        responses += where_less(e, 0.0, fall, rise) * push
        later = get(work, row + _BY_H) + beta * later

    loglik = -0.5 * (_LOG_2 * total(sizes_power) + math.log(product(sizes)))
    by_tail = 0.0
    if student:
        logs = _LOG_2 * total(wides_power - sizes_power) + math.log(product(wides / sizes))
        peak, peak_nu = t_peak(nu)
        loglik += count * peak - 0.5 * (nu + 1) * logs
        by_tail = -nu * nu * (count * peak_nu - 0.5 * logs + half_weight * k * total(shares))
    else:
        loglik -= 0.5 * (total(shares) + count * math.log(2 * math.pi))
    by_beta = total(betas) + carried * start
    common = (carried * start - by_beta * memory) / 2
    by_rise, by_fall = total(rises) + common, total(falls) + common
    by_mu = 2 * (half_weight * total(pulls) - total(responses))
    by_mu -= 2 * carried * (1 - left + beta) * total(errors) / count
    by_omega, each = total(omegas) + carried, -1 / count
    gradient[MU], gradient[OMEGA] = each * by_mu, each * by_omega
    gradient[RISE] = each * (by_rise + by_fall if tied else by_rise)
    gradient[FALL] = 0.0 if tied else each * by_fall
    gradient[MEMORY], gradient[TAIL] = each * by_beta * left, each * by_tail
    usable = math.isfinite(loglik + by_mu + by_omega + by_rise + by_fall + by_tail)
    return each * loglik if usable else math.inf


@kernel
def estimate(
    x: Floats, lower: Floats, upper: Floats, data: Any, known: Known
) -> tuple[float, bool]:
    """As `kernel.estimate`."""
    return descend(objective, data, x, lower, upper, EXACT, known)
