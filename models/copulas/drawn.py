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
from models.joint.tiles import DEPTH, TILE
from models.numerics import lanes
from models.numerics.compiled import in_place
from models.numerics.lanes import LANES, fused, get, put, where_less

_SMALL = 0.25
_COMMON = int(MIDDLE) - LANES * DEPTH
"""The cells as far either side of the middle as this one hold nearly all the scores."""
_AHEAD, _SHIFT, _KNEE, _ROOM = range(DEPTH, 5 * DEPTH, DEPTH)
"""Where the kernel keeps a tile's figures, after those of the factor in hand."""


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
    def _tiles(self) -> Floats:
        """The moves: tile × factor × draw."""
        self._draw(np.zeros(len(self.logs)), keep=True)
        return self._tiles

    @cached_property
    def moves(self) -> Floats:
        return self._by_draw(self._tiles)

    @cached_property
    def returns(self) -> Floats:  # type: ignore[override]
        return self.columns(slice(None))

    def columns(self, which: np.ndarray | slice) -> Floats:
        moves, logs = self._by_draw(self._tiles[:, which]), self.logs[which]
        return np.where(logs, np.log1p(np.where(logs, np.maximum(moves, 1e-16 - 1), 0.0)), moves)

    def pnl(self, exposures: Exposures, *, keep: bool = False) -> Floats:
        if exposures.conversion is not None or exposures.repriced is not None:
            return super().pnl(exposures)
        return self._draw(factor_slopes(exposures), keep=keep)

    def combined(self, amounts: Floats) -> Floats:
        return self._by_draw(amounts.T @ self._tiles)

    def mean_moves(self, weights: Floats) -> Floats:
        sets, width = -(-len(weights) // 4), len(self.logs)
        fours = lanes.rows(4 * sets * len(self._parts.along))
        fours.reshape(4 * sets, -1)[: len(weights), : self._count] = weights
        sums = lanes.rows(4 * sets * width)
        _weigh(self._tiles.reshape(-1, LANES), width, fours, sums)
        return (sums @ np.ones(LANES)).reshape(-1, width)[: len(weights)]

    def _by_draw(self, tiles: Floats) -> Floats:
        return tiles.swapaxes(0, -2).reshape(*tiles.shape[1:-1], len(tiles) * TILE).T[: self._count]

    def _draw(self, amounts: Floats, *, keep: bool) -> Floats:
        """The P&L of these amounts of the factors."""
        depth, cells = len(self._parts.along), np.empty((DEPTH, LANES), np.uint32)
        room, moves = (
            lanes.rows(_ROOM + depth),
            lanes.unset(len(amounts) * depth if keep else DEPTH),
        )
        _draw(*self._parts, *self._factors, self.logs, amounts, moves, cells, room)
        if keep:
            self._tiles = moves.reshape(-1, len(amounts), TILE)
        return room[_ROOM:].reshape(-1)[: self._count]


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
    moves: Floats,
    cells: Any,
    room: Floats,
) -> None:
    """The P&L is added to the `room` beyond its first rows. `moves` of one run are used again.

    Each step has a loop of its own: in a short one, the processor overlaps many draws.
    """
    width, depth, out, zero = len(direction), len(along), 0, lanes.spread(0.0)
    for i in range(len(rows)):
        for k in range(DEPTH):
            own = get(base, rows[i] * DEPTH + k)
            put(room, _AHEAD + k, fused(direction[rows[i]], own, get(room, _AHEAD + k)))
    for first in range(0, depth, DEPTH):
        for k in range(DEPTH):
            put(room, _SHIFT + k, get(along, first + k) - get(room, _AHEAD + k))
            put(room, _KNEE + k, KNEE / get(stretch, first + k))
            put(room, _AHEAD + k, zero)
        step, pnl = width * DEPTH if first + DEPTH < depth else 0, _ROOM + first
        for i in range(len(rows)):
            row, coming = rows[i], rows[min(i + 2, len(rows) - 1)]
            at, pull, slope = first * width + row * DEPTH, response[row], direction[row]
            mean, size, amount, largest = centre[row], scale[row], amounts[i], zero
            for k in range(DEPTH):
                # The next tile comes from memory while this one is worked on.
                put(room, _AHEAD + k, fused(slope, get(base, at + step + k), get(room, _AHEAD + k)))
                y = fused(pull, get(room, _SHIFT + k), get(base, at + k))
                place = fused(REACH, y / (get(room, _KNEE + k) + lanes.absolute(y)), MIDDLE)
                # In this order, a score that is no number also gets a place in the table.
                place = where_less(0.0, place, place, 0.0)
                put(room, k, lanes.put_cells(cells, k, where_less(place, LAST, place, LAST)))
            for k in range(DEPTH):
                # The processor foresees neither the next page of a stream nor a factor's table.
                lanes.fetch(base, at + step + k + 4 * DEPTH, 0)
                lanes.fetch(moves, out + k + 4 * DEPTH, 0)
                lanes.fetch(table, coming, _COMMON + 2 * LANES * k)
                lanes.fetch(table, coming, _COMMON + 2 * LANES * k + LANES)
                r = fused(size, lanes.interpolated(table, row, cells, k, get(room, k)), mean)
                square = r * r
                largest = where_less(largest, square, square, largest)
                # The series of e^r − 1, which is exact to rounding for small returns.
                even = fused(square, fused(square, 1 / 3628800, 1 / 40320), 1 / 720)
                even = fused(square, fused(square, even, 1 / 24), 1 / 2)
                odd = fused(square, fused(square, 1 / 362880, 1 / 5040), 1 / 120)
                put(moves, out + k, fused(square, fused(r, fused(square, odd, 1 / 6), even), r))
                put(room, k, r)
            for k in range(DEPTH if not logs[i] or lanes.any_less(_SMALL**2, largest) else 0):
                if not logs[i]:
                    put(moves, out + k, get(room, k))
                elif lanes.any_less(_SMALL, lanes.absolute(get(room, k))):
                    for lane in range(LANES):
                        if abs(room[k, lane]) > _SMALL:
                            moves[out + k, lane] = math.expm1(min(room[k, lane], MAX_LOG_RETURN))
            for k in range(DEPTH):
                put(room, pnl + k, fused(amount, get(moves, out + k), get(room, pnl + k)))
            out += DEPTH * (len(moves) > DEPTH)


@in_place
def _weigh(tiles: Floats, width: int, weights: Floats, sums: Floats) -> None:
    """Add up each factor's moves under four rows of weights at a time, lane by lane.

    BLAS would copy all the moves first, which takes longer than this product.
    """
    depth = len(tiles) // width
    for first in range(0, depth, DEPTH):
        for row in range(0, len(sums) // width, 4):
            for i in range(width):
                at, by = row * width + i, row * depth + first
                a, b = get(sums, at), get(sums, at + width)
                c, d = get(sums, at + 2 * width), get(sums, at + 3 * width)
                for k in range(DEPTH):
                    lanes.fetch(tiles, first * width + (i + 8) * DEPTH + k, 0)
                    move = get(tiles, first * width + i * DEPTH + k)
                    a = fused(move, get(weights, by + k), a)
                    b = fused(move, get(weights, by + depth + k), b)
                    c = fused(move, get(weights, by + 2 * depth + k), c)
                    d = fused(move, get(weights, by + 3 * depth + k), d)
                put(sums, at, a)
                put(sums, at + width, b)
                put(sums, at + 2 * width, c)
                put(sums, at + 3 * width, d)
