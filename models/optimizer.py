"""Minimizing a smooth function within bounds, to nearly the precision of its gradient.

Newton's method: the Hessian comes from differences of the gradient, and BFGS updates keep it
current in between. General-purpose optimizers stop when the value stalls, about 1e-8 from the
optimum; this one goes on until the gradient does, so that estimates are continuous in the data.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.core.returns import Floats
from models.numerics.compiled import in_place, inlined

EXACT = 1e-22
"""A Newton decrement for analytic gradients of a mean log-likelihood."""
ROUGH = 1e-14
"""The same for gradients by differences."""

_NOISE = 1e-12
_STALLED = 1e-6
_NEAR = 0.03

Known = tuple[Floats, float]
"""A minimum that has been found already, and its value. With an infinite value there is none."""


@dataclass(frozen=True, eq=False)
class Optimum:
    x: Floats
    value: float
    converged: bool


def minimize(
    objective: Callable[[Floats], tuple[float, Floats]],
    start: Any,
    lower: Any,
    upper: Any,
    tolerance: float = EXACT,
) -> Optimum:
    """Minimize a function that returns its value and gradient. The value may be infinite."""

    def filling(x: Floats, _: None, gradient: Floats) -> float:
        value, gradient[:] = objective(x)
        return value

    lower, upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
    x = np.clip(np.array(start, dtype=float), lower, upper)
    with np.errstate(all="ignore"):
        value, converged = descend.py_func(filling, None, x, lower, upper, tolerance)
    return Optimum(x, float(value), bool(converged))


def differenced(
    value: Callable[[Floats], float], x: Floats, index: int, step: float = 1e-5
) -> float:
    """A partial derivative by central differences, or one-sided where one side is infinite."""
    move = step * np.eye(len(x))[index]
    above, below = value(x + move), value(x - move)
    if math.isfinite(above - below):
        return (above - below) / (2 * step)
    return (above - value(x) if math.isfinite(above) else value(x) - below) / step


@inlined
def descend(
    objective: Any,
    data: Any,
    x: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float,
    known: Known | None = None,
) -> tuple[float, bool]:
    """Move x to the minimum, and return the value there and whether it was reached.

    `objective(x, data, gradient)` returns the value and fills in the gradient. A coordinate
    whose bounds are equal is fixed. A descent that is about to end at the `known` minimum is
    given up, which needs coordinates of a size near 1.
    """
    size = len(x)
    work = np.zeros((6 + 2 * size, size))
    gradient, trial, slope, step, free, move = work[0], work[1], work[2], work[3], work[4], work[5]
    hessian, factor = work[6 : 6 + size], work[6 + size :]
    value = objective(x, data, gradient)
    if not math.isfinite(value):
        return math.inf, False
    age, idle, decrement = size, 0, math.inf
    for _ in range(200 + 20 * size):
        if age >= size:
            age = 0
            for i in range(size):
                nudge = _probe(x, gradient, lower, upper, i, trial)
                usable = nudge != 0 and math.isfinite(objective(trial, data, slope))
                _set_row(hessian, i, gradient, slope, nudge if usable else 0.0)
            _make_definite(hessian, factor, free)
        decrement = _newton_step(hessian, gradient, x, lower, upper, step, factor, free, move)
        if decrement < tolerance:
            return value, True
        length, found = 1.0, math.inf
        while length > 1e-10:
            _advance(x, step, length, lower, upper, trial)
            found = objective(trial, data, slope)
            if found <= value - 1e-4 * length * decrement + _NOISE:
                break
            length *= 0.25
        if length <= 1e-10:
            if age == 0:
                break
            age = size
            continue
        idle = idle + 1 if value - found < _NOISE else 0
        value = found
        updated = _accept(hessian, x, trial, gradient, slope, move)
        if known is not None and _in_bowl(x, value, gradient, known):
            return value, False
        # A new Hessian costs a gradient for each coordinate, so a small problem gets one sooner.
        age += 1 if updated and length == 1 else 5
        if idle > 12:
            break
    return value, decrement < _STALLED


@in_place
def _in_bowl(x: Floats, value: float, gradient: Floats, known: Known) -> bool:
    """Whether x is near a minimum, and slopes as a quadratic about that would: g′d = 2·height."""
    lowest, least = known
    height, climb = value - least, 0.0
    for i in range(len(x)):
        away = x[i] - lowest[i]
        if abs(away) > _NEAR:
            return False
        climb += gradient[i] * away
    return 1.5 * height < climb < 2.5 * height


@in_place
def _probe(x: Floats, gradient: Floats, lower: Floats, upper: Floats, i: int, out: Floats) -> float:
    """Put x with coordinate i nudged in `out`. The nudge is 0 if a bound holds it."""
    if (x[i] <= lower[i] and gradient[i] >= 0) or (x[i] >= upper[i] and gradient[i] <= 0):
        return 0.0
    nudge = 1e-5 * max(abs(x[i]), 1e-2)
    if x[i] + nudge > upper[i]:
        nudge = -nudge
    for j in range(len(x)):
        out[j] = x[j]
    out[i] += nudge
    return nudge if lower[i] < upper[i] else 0.0


@in_place
def _set_row(hessian: Floats, i: int, gradient: Floats, slope: Floats, nudge: float) -> None:
    for j in range(len(gradient)):
        hessian[i, j] = (slope[j] - gradient[j]) / nudge if nudge else 0.0


@in_place
def _make_definite(hessian: Floats, factor: Floats, free: Floats) -> None:
    """Symmetrize, and raise the diagonal well past where a Cholesky factor first exists."""
    size = len(hessian)
    for i in range(size):
        for j in range(i):
            both = hessian[i, i] != 0 and hessian[j, j] != 0
            hessian[i, j] = hessian[j, i] = (hessian[i, j] + hessian[j, i]) / 2 if both else 0.0
    for i in range(size):
        hessian[i, i] = max(abs(hessian[i, i]), 1e-9) if hessian[i, i] != 0 else 1.0
        free[i] = 1.0
    ridge = 0.0
    while ridge < 1e8 and not _factorize(hessian, free, ridge, factor):
        ridge = max(4 * ridge, 1e-6)
    for i in range(size):
        hessian[i, i] *= 1 + 2 * ridge


@in_place
def _factorize(hessian: Floats, free: Floats, ridge: float, factor: Floats) -> bool:
    """The upper Cholesky factor of the free coordinates' block, with the identity elsewhere."""
    size = np.uint64(len(free))
    for i in range(size):
        for j in range(i, size):
            factor[i, j] = hessian[i, j] * free[i] * free[j]
        factor[i, i] = hessian[i, i] * (1 + ridge) if free[i] else 1.0
        if not free[i]:
            continue
        for k in range(i):
            above = factor[k, i]
            for j in range(i, size):
                factor[i, j] -= above * factor[k, j]
        if not factor[i, i] > 1e-13 * hessian[i, i]:
            return False
        inverse = 1 / math.sqrt(factor[i, i])
        for j in range(i, size):
            factor[i, j] *= inverse
    return True


@in_place
def _newton_step(
    hessian: Floats,
    gradient: Floats,
    x: Floats,
    lower: Floats,
    upper: Floats,
    step: Floats,
    factor: Floats,
    free: Floats,
    move: Floats,
) -> float:
    """Descend the quadratic model, fixing each coordinate that meets a bound on the way.

    Returns the decrement: minus the gradient times the step. The arrays after `step` are scratch.
    """
    size = len(x)
    for i in range(size):
        step[i] = 0.0
        held = (x[i] <= lower[i] and gradient[i] >= 0) or (x[i] >= upper[i] and gradient[i] <= 0)
        free[i] = 0.0 if held else 1.0
    for _ in range(size):
        ridge = 0.0
        while not _factorize(hessian, free, ridge, factor):
            ridge = max(10 * ridge, 1e-10)
            if ridge > 1e8:
                return math.nan
        for i in range(size):
            rest = -gradient[i]
            for j in range(size):
                rest -= hessian[i, j] * step[j]
            for j in range(i):
                rest -= factor[j, i] * move[j]
            move[i] = rest / factor[i, i] if free[i] else 0.0
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                move[i] -= factor[i, j] * move[j]
            move[i] /= factor[i, i]
        length, blocking = 1.0, -1
        for i in range(size):
            if move[i] != 0:
                room = ((upper[i] if move[i] > 0 else lower[i]) - x[i] - step[i]) / move[i]
                if room < length:
                    length, blocking = max(room, 0.0), i
        for i in range(size):
            step[i] += length * move[i]
        if blocking < 0:
            break
        free[blocking] = 0.0
    decrement = 0.0
    for i in range(size):
        decrement -= gradient[i] * step[i]
    return decrement


@in_place
def _advance(
    x: Floats, step: Floats, length: float, lower: Floats, upper: Floats, out: Floats
) -> None:
    for i in range(len(x)):
        out[i] = x[i] + length * step[i]
        # Rounding must not leave a coordinate a hair inside the bound that stopped it.
        if out[i] < lower[i] + 1e-14:
            out[i] = lower[i]
        elif out[i] > upper[i] - 1e-14:
            out[i] = upper[i]


@in_place
def _accept(
    hessian: Floats, x: Floats, trial: Floats, gradient: Floats, slope: Floats, pushed: Floats
) -> bool:
    """Move to the trial point, with a BFGS update if the curvature on the way allows one."""
    size = len(x)
    expected = found = 0.0
    for i in range(size):
        pushed[i] = 0.0
        for j in range(size):
            pushed[i] += hessian[i, j] * (trial[j] - x[j])
        expected += pushed[i] * (trial[i] - x[i])
        found += (slope[i] - gradient[i]) * (trial[i] - x[i])
    usable = expected > 0 and found > 0.05 * expected
    if usable:
        by_found, by_expected = 1 / found, 1 / expected
        for i in range(size):
            for j in range(size):
                change = (slope[i] - gradient[i]) * (slope[j] - gradient[j]) * by_found
                hessian[i, j] += change - pushed[i] * pushed[j] * by_expected
    for i in range(size):
        x[i], gradient[i] = trial[i], slope[i]
    return usable
