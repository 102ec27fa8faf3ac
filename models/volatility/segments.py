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
    in_segments,
    mantissa,
    product,
    put,
    rows,
    spread,
    total,
    where_less,
)
from models.optimizer import EXACT, descend
from models.volatility.kernel import FALL, MEMORY, MU, OMEGA, RISE, TAIL, t_peak

# A step of the segments has these rows. The last segment is filled up with days that aren't real.
_Y, _REAL, _H, _BY_H, _STEP = range(5)
_LOG_2 = math.log(2)


def laid_out(y: Floats, tied: bool, student: bool) -> tuple[Floats, int, bool, bool]:
    """What `objective` takes as its data. With `tied`, α⁻ is α⁺."""
    days = in_segments(np.column_stack([y, np.ones(len(y))]), 0.0)
    work = rows(_STEP * len(days) + 1)
    work[:-1].reshape(-1, _STEP, LANES)[:, :_H] = days
    return work, len(y), tied, student


@in_place
def objective(x: Floats, data: Any, gradient: Floats) -> float:
    """Minus the mean log-likelihood."""
    work, count, tied, student = data
    spare = len(work) - 1
    mu, omega, rise, memory = x[MU], x[OMEGA], x[RISE], x[MEMORY]
    fall = rise if tied else x[FALL]
    left = 1 - (rise + fall) / 2
    beta, zero = memory * left, spread(0.0)

    h = errors = squares = zero
    across = 1.0
    for row in range(0, spare, _STEP):
        e = (get(work, row + _Y) - mu) * get(work, row + _REAL)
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
    h, weight, decay = get(work, spare), 1 + 3 * k, 1.0
    pulls = shares = later = sizes_power = ratios_power = zero
    sizes = ratios = spread(1.0)
    for row in range(0, spare, _STEP):
        real = get(work, row + _REAL)
        e = (get(work, row + _Y) - mu) * real
        square, size = e * e, where_less(real, 1.0, 1.0, h)
        wide = size + k * square
        both = 1.0 / (wide * size)
        pull, inverse = e * size * both, wide * both
        by_h = 0.5 * (weight * pull * e - real) * inverse
        put(work, row + _H, h)
        put(work, row + _BY_H, by_h)
        pulls += pull
        shares += pull * e
        later += decay * by_h
        decay *= beta
        sizes, ratios = sizes * size, ratios * (wide * inverse)
        sizes_power += exponent(sizes)
        ratios_power += exponent(ratios)
        sizes, ratios = mantissa(sizes), mantissa(ratios)
        h = omega + where_less(e, 0.0, fall, rise) * square + beta * h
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
        logs = _LOG_2 * total(ratios_power) + math.log(product(ratios))
        peak, peak_nu = t_peak(nu)
        loglik += count * peak - 0.5 * (nu + 1) * logs
        by_tail = -nu * nu * (count * peak_nu - 0.5 * logs + 0.5 * weight * k * total(shares))
    else:
        loglik -= 0.5 * (total(shares) + count * math.log(2 * math.pi))
    by_beta = total(betas) + carried * start
    common = (carried * start - by_beta * memory) / 2
    by_rise, by_fall = total(rises) + common, total(falls) + common
    by_mu = weight * total(pulls) - 2 * total(responses)
    by_mu -= 2 * carried * (1 - left + beta) * total(errors) / count
    by_omega, each = total(omegas) + carried, -1 / count
    gradient[MU], gradient[OMEGA] = each * by_mu, each * by_omega
    gradient[RISE] = each * (by_rise + by_fall if tied else by_rise)
    gradient[FALL] = 0.0 if tied else each * by_fall
    gradient[MEMORY], gradient[TAIL] = each * by_beta * left, each * by_tail
    usable = math.isfinite(loglik + by_mu + by_omega + by_rise + by_fall + by_tail)
    return each * loglik if usable else math.inf


@kernel
def estimate(x: Floats, lower: Floats, upper: Floats, data: Any) -> tuple[float, bool]:
    """As `kernel.estimate`."""
    return descend(objective, data, x, lower, upper, EXACT)
