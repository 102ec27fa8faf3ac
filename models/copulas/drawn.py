"""A wide book's scenarios. They are megabytes for each portfolio, and VaR needs only their P&L."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from models.copulas.margins import KNEE, LAST, MIDDLE, REACH
from models.core.exposures import MAX_LOG_RETURN, Exposures
from models.core.repricing import Scenarios, factor_slopes
from models.core.returns import Floats
from models.joint.importance import Parts
from models.joint.state import Placement
from models.joint.tiles import DEPTH
from models.numerics import lanes
from models.numerics.compiled import in_place
from models.numerics.lanes import LANES, get, put, where_less

_SMALL = 0.25


class Drawn(Scenarios):
    """`count` draws of the factors `rows`, as `Margins.from_scores` would give them.

    A return is worked back from its move, and only if it is asked for.
    """

    def __init__(
        self, parts: Parts, count: int, table: Floats, rows: np.ndarray, placement: Placement
    ) -> None:
        self.logs, self._count = placement.logs[rows], count
        self._parts, self._factors = parts, (table, rows, placement.centre, placement.stretch)

    @cached_property
    def moves(self) -> Floats:
        self._draw(np.zeros(len(self.logs)), keep=True)
        return self.moves

    @cached_property
    def returns(self) -> Floats:  # type: ignore[override]
        return self.columns(slice(None))

    def columns(self, which: np.ndarray | slice) -> Floats:
        moves, logs = self.moves[:, which], self.logs[which]
        return np.where(logs, np.log1p(np.where(logs, np.maximum(moves, 1e-16 - 1), 0.0)), moves)

    def pnl(self, exposures: Exposures, *, keep: bool = False) -> Floats:
        if exposures.conversion is not None or exposures.repriced is not None:
            return super().pnl(exposures)
        return self._draw(factor_slopes(exposures), keep=keep)

    def _draw(self, amounts: Floats, *, keep: bool) -> Floats:
        """The P&L of these amounts of the factors."""
        depth, room = len(self._parts.along), lanes.rows(3 * DEPTH).reshape(3, DEPTH, LANES)
        pnl, moves = np.zeros((depth, LANES)), np.empty((keep * len(amounts) * depth, LANES))
        _draw(*self._parts, *self._factors, self.logs, amounts, pnl, moves, *room)
        if keep:
            self.moves = moves.reshape(len(amounts), -1)[:, : self._count].T
        return pnl.reshape(-1)[: self._count]


@in_place
def _draw(
    base: Floats,
    direction: Floats,
    response: Floats,
    along: Floats,
    stretch: Floats,
    table: Floats,
    rows: Any,
    centre: Floats,
    scale: Floats,
    logs: Any,
    amounts: Floats,
    pnl: Floats,
    moves: Floats,
    ahead: Floats,
    shift: Floats,
    own: Floats,
) -> None:
    """Each step has a loop of its own: in a short one, the processor overlaps many draws."""
    width, depth = len(direction), len(along)
    for i in range(len(rows)):
        for k in range(DEPTH):
            put(ahead, k, get(ahead, k) + direction[rows[i]] * get(base, rows[i] * DEPTH + k))
    for first in range(0, depth, DEPTH):
        for k in range(DEPTH):
            put(shift, k, get(along, first + k) - get(ahead, k))
            put(ahead, k, lanes.spread(0.0))
        step = width * DEPTH if first + DEPTH < depth else 0
        for i in range(len(rows)):
            row = rows[i]
            at, pull, slope = first * width + row * DEPTH, response[row], direction[row]
            mean, size = centre[row], scale[row]
            for k in range(DEPTH):
                # The next tile comes from memory while this one is worked on.
                put(ahead, k, get(ahead, k) + slope * get(base, at + step + k))
                score = (pull * get(shift, k) + get(base, at + k)) * get(stretch, first + k)
                place = MIDDLE + REACH * score / (KNEE + lanes.absolute(score))
                # In this order, a score that is no number also gets a place in the table.
                place = where_less(0.0, place, place, 0.0)
                put(own, k, where_less(place, LAST, place, LAST))
            for k in range(DEPTH):
                put(own, k, mean + size * lanes.interpolated(table, row, get(own, k)))
            for k in range(DEPTH if logs[i] else 0):
                r = get(own, k)
                square = r * r
                if lanes.any_less(_SMALL**2, square):
                    for lane in range(LANES):
                        own[k, lane] = math.expm1(min(own[k, lane], MAX_LOG_RETURN))
                    continue
                # The series of e^r − 1, which is exact to rounding for small returns.
                late = 1 / 720 + r * (1 / 5040) + square * (1 / 40320 + r * (1 / 362880))
                late = 1 / 24 + r * (1 / 120) + square * (late + square * square * (1 / 3628800))
                put(own, k, r + square * (1 / 2 + r * (1 / 6) + square * late))
            amount = amounts[i]
            for k in range(DEPTH):
                put(pnl, first + k, get(pnl, first + k) + amount * get(own, k))
            for k in range(DEPTH if len(moves) else 0):
                put(moves, i * depth + first + k, get(own, k))
