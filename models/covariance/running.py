"""DCC's full likelihood and its gradient, in one run over the days that stores none of them.

    Q = Q̄ + aA + gG,    A ← bA + zz′ − Q̄,    G ← bG + nn′ − N̄,    B ← bB + aA + gG

A, G and B start at 0, and are Q's derivatives in a, g and b. Each lane has a segment of the days.
The recursions are linear, so a first run from 0 tells where each segment starts.
"""

import math
from dataclasses import dataclass

import numpy as np

from models.core.returns import Floats
from models.covariance.gaps import Gaps
from models.covariance.kernel import Workspace, lanes_density, workspace
from models.covariance.likelihood import log_density, slope_in_tail
from models.numerics.compiled import in_place
from models.numerics.lanes import LANES, get, in_segments, put, rows, spread, where_less

_ROOT, _SQUARE, _NORMAL, _PULLED, _FIGURES = 0, 1, 2, 5, 8


@dataclass(frozen=True, eq=False)
class Days:
    """What the likelihood needs of each day (columns) at some a, g and b, whatever ν is.

    `normal` has the derivatives in those three (rows) of the normal log density, and `pulled` their
    part from −z′R⁻¹z/2, which a t weighs differently.
    """

    log_roots: Floats
    squares: Floats
    counts: np.ndarray
    normal: Floats
    pulled: Floats

    def in_tail(self, nu: float) -> tuple[float, float]:
        """Minus the mean log-likelihood, and the mean's derivative in 1/ν."""
        value = -float(log_density(self.log_roots, self.squares, self.counts, nu).mean())
        slope = 0.0 if math.isinf(nu) else slope_in_tail(self.squares, self.counts, nu)
        return value if math.isfinite(value) else math.inf, slope / len(self.counts)

    def at(self, nu: float) -> tuple[float, tuple[float, ...]]:
        """As `in_tail`, with the derivatives in a, g, b and 1/ν."""
        slopes, (value, by_tail) = self.normal.sum(axis=1), self.in_tail(nu)
        if not math.isinf(nu):
            slopes += self.pulled @ ((nu + self.counts) / (nu - 2 + self.squares) - 1)
        return value, (*slopes / len(self.counts), by_tail)


class RunningLikelihood:
    """Of shocks z, NaN where closed. `falls` is N̄, or None without an asymmetric term."""

    def __init__(
        self, z: Floats, gaps: Gaps, target: Floats, falls: Floats | None, nugget: float
    ) -> None:
        self._counts, self._width = (~np.isnan(z)).sum(axis=1), z.shape[1]
        days = in_segments(np.hstack([z, gaps.filled(z)]), np.nan)
        days[:, self._width :] = np.nan_to_num(days[:, self._width :])
        self._steps, self._days = len(days), rows(days.size // LANES)
        self._days[:] = days.reshape(-1, LANES)
        means = target, target - nugget * np.eye(len(target)), target if falls is None else falls
        self._means = np.array([each[np.tril_indices(len(target))] for each in means])
        size = self._means.shape[1]
        self._state = rows(size), rows(0 if falls is None else size), rows(size)
        self._unseen = _unseen(gaps, self._steps)

    def days(self, a: float, g: float, b: float) -> Days:
        by_a, by_g, by_b = state = self._state
        given = self._days, self._means, *self._unseen, a, g, b
        work, out, steps = workspace(self._width), rows(_FIGURES * self._steps), self._steps
        for each in state:
            each[:] = 0.0
        _run(*given, state, work, out[:0])
        ago = np.arange(LANES) - np.arange(LANES)[:, None] - 1
        weights = np.triu(b ** (steps * np.maximum(ago, 0)), 1)
        # The derivative in b of the weights, by which one segment's end enters another's start.
        slopes = steps * np.maximum(ago, 0) * b ** np.maximum(steps * ago - 1, 0)
        by_b[:] = by_b @ weights + (a * by_a + g * by_g if len(by_g) else a * by_a) @ slopes
        by_a[:], by_g[:] = by_a @ weights, by_g @ weights
        _run(*given, state, work, out)
        found = out.reshape(steps, _FIGURES, LANES).transpose(1, 2, 0).reshape(_FIGURES, -1)
        found = found[:, : len(self._counts)]
        slopes = found[_NORMAL:_PULLED], found[_PULLED:]
        return Days(np.log(found[_ROOT]), found[_SQUARE], self._counts, *slopes)


def _unseen(gaps: Gaps, steps: int) -> tuple[np.ndarray, Floats]:
    """What filling the gaps leaves out of zz′: rows of step, element and lane; and the amounts."""
    places, amounts = [np.zeros((3, 0), np.int64)], [np.zeros(0)]
    for pattern in gaps.patterns:
        i, j = np.tril_indices(len(pattern.closed))
        elements = pattern.closed[i] * (pattern.closed[i] + 1) // 2 + pattern.closed[j]
        lane, step = np.divmod(np.repeat(pattern.rows, len(i)), steps)
        places.append(np.array([step, np.tile(elements, len(pattern.rows)), lane]))
        amounts.append(np.tile(pattern.unexplained[i, j], len(pattern.rows)))
    whole = np.hstack(places)
    order = np.argsort(whole[0], kind="stable")
    return np.ascontiguousarray(whole.T[order]), np.concatenate(amounts)[order]


@in_place
def _run(
    days: Floats,
    means: Floats,
    places: np.ndarray,
    amounts: Floats,
    a: float,
    g: float,
    b: float,
    state: tuple[Floats, Floats, Floats],
    work: Workspace,
    out: Floats,
) -> None:
    """Step A, G and B through the segments, with each step's figures in `out` if it has rows.

    Each step of `days` has the shocks, and then the same with their gaps filled.
    """
    news, falls, memory = state
    matrices, sides = work[0], work[2]
    width, size, zero, waiting = len(sides) // 2, len(news), spread(0.0), 0
    for step in range(len(days) // (2 * width)):
        first, at = step * 2 * width, step * _FIGURES
        if len(out):
            for e in range(size):
                q = means[0, e] + a * get(news, e)
                put(matrices, e, q + g * get(falls, e) if len(falls) else q)
            for i in range(width):
                put(matrices, size + i, get(days, first + i))
            roots, square = lanes_density(work, zero, 0.0, len(out) > 0)
            put(out, at + _ROOT, roots)
            put(out, at + _SQUARE, square)
            by_a = by_g = by_b = pulled_a = pulled_g = pulled_b = zero
            e = 0
            for i in range(width):
                # With v = R⁻¹z × the scales, −z′R⁻¹z/2 has the slope vv′, apart from the diagonal.
                own = get(matrices, size + i) * get(sides, i)
                rescaled = 0.5 * (own + get(sides, width + i) * get(sides, i))
                put(matrices, size + i, own)
                for j in range(i + 1):
                    slope, part, past = get(matrices, e), get(news, e), get(memory, e)
                    pull = own * (get(matrices, size + j) if j < i else rescaled)
                    by_a, pulled_a = by_a + slope * part, pulled_a + pull * part
                    by_b, pulled_b = by_b + slope * past, pulled_b + pull * past
                    if len(falls):
                        part = get(falls, e)
                        by_g, pulled_g = by_g + slope * part, pulled_g + pull * part
                    e += 1
            for place, figure in enumerate((by_a, by_g, by_b, pulled_a, pulled_g, pulled_b)):
                put(out, at + _NORMAL + place, figure)
        e = 0
        for i in range(width):
            own = get(days, first + width + i)
            down = where_less(own, 0.0, own, 0.0)
            for j in range(i + 1):
                other, part = get(days, first + width + j), get(news, e)
                past = b * get(memory, e) + a * part
                put(news, e, b * part + (own * other - means[1, e]))
                if len(falls):
                    part, both = get(falls, e), down * where_less(other, 0.0, other, 0.0)
                    past += g * part
                    put(falls, e, b * part + (both - means[2, e]))
                put(memory, e, past)
                e += 1
        while waiting < len(amounts) and places[waiting, 0] == step:
            e, lane = places[waiting, 1], places[waiting, 2]
            news[e, lane] += amounts[waiting]
            if len(falls):
                falls[e, lane] += amounts[waiting] / 2
            waiting += 1
