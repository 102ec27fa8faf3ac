"""Importance sampling of a normal or t law, aimed at one portfolio's losses.

A t vector is a normal vector Y times a common stretch. Y is drawn from a mixture: some draws are
left alone, most are moved along the direction in which the portfolio loses, and in a narrow book
some are moved against one holding, since a heavy tail lets one factor do the damage alone.
Large stretches are drawn more often too. Each draw's weight undoes all this. The draws move
smoothly with the portfolio, and do not depend on the level that is asked for.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from models.core.returns import Floats
from models.joint import tiles
from models.joint.normals import normal_points, root, t_stretch
from models.numerics import draws
from models.numerics.products import sums_and_norms

# How far the draws move along the portfolio's direction, in standard deviations, and their shares.
_MOVES = np.array([0.0, -1.9, -3.2])
_SHARES = np.array([0.125, 0.625, 0.25])
# A move against one holding, the move along the direction that goes with it, and their share.
_SINGLE_MOVE, _SINGLE_ALONG, _SINGLE_SHARE = 2.8, -0.6, 0.4
_STRETCH_POWER = 8.0


@dataclass(frozen=True, eq=False)
class _Design:
    """For each draw: its place along the direction, and the factor that it moves (n for none)."""

    along: Floats
    factor: np.ndarray


@lru_cache(maxsize=8)
def stretches(count: int, pool: int, nu: float, seed: int) -> tuple[Floats, Floats]:
    """Each draw's stretch, and its weight."""
    u, power = normal_points(count, pool, seed)[0][1], 1 + _STRETCH_POWER / nu
    stretch = np.ones(count) if math.isinf(nu) else t_stretch(nu, u**power)
    return stretch, power * u ** (power - 1) / count


@lru_cache(maxsize=40)
def _design(count: int, pool: int, width: int, singles: float, seed: int) -> _Design:
    first = normal_points(count, pool, seed)[0][0]
    edges = np.concatenate([[0], np.cumsum(_SHARES) * (1 - singles), [1]])
    part = np.searchsorted(edges[:-1], first) - 1
    within = (first - edges[part]) / (edges[part + 1] - edges[part])
    single = part == len(_SHARES)
    cell, inside = np.divmod(within * width, 1)
    along = special.ndtri(np.clip(np.where(single, inside, within), 1e-12, 1 - 1e-12))
    along += np.append(_MOVES, _SINGLE_ALONG)[part]
    return _Design(along, np.where(single, cell, width).astype(np.intp))


@lru_cache(maxsize=8)
def _whole_weights(
    count: int, pool: int, width: int, nu: float, seed: int
) -> tuple[Floats, Floats]:
    """Without moves of single factors, a draw's weight is the same for every portfolio."""
    along = _design(count, pool, width, 0.0, seed).along
    stretch, weights = stretches(count, pool, nu, seed)
    moved = np.exp(np.multiply.outer(_MOVES, along) - _MOVES[:, None] ** 2 / 2)
    return stretch, weights / (_SHARES @ moved)


@lru_cache(maxsize=4)
def _tiled_normals(count: int, pool: int, width: int, seed: int) -> Floats:
    return tiles.tiled(normal_points(count, pool, seed)[1][:width])


class Parts(NamedTuple):
    """A draw is (base + response × (along − direction · base)) × stretch.

    `base` is in tiles, and `along` and `stretch` are in lanes.
    """

    base: Floats
    direction: Floats
    response: Floats
    along: Floats
    stretch: Floats


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws of variance 1 with these correlations. `singles` asks for moves of single factors.

    Samplers of different widths share their random numbers if they name one `pool`, the widest.
    """

    correlation: Floats
    nu: float
    count: int
    singles: bool = False
    pool: int = 0

    @cached_property
    def _base(self) -> Floats:
        width = len(self.correlation)
        return (
            root(self.correlation)
            @ normal_points(self.count, self.pool or width, draws.SEED)[1][:width]
        )

    @cached_property
    def _tiled_base(self) -> Floats:
        width = len(self.correlation)
        normals = _tiled_normals(self.count, self.pool or width, width, draws.SEED)
        return tiles.times(root(self.correlation), normals)

    def aimed(self, slopes: Floats, held: np.ndarray) -> tuple[Floats, Floats]:
        """Draws (columns) of the factors `held` (rows), and their probabilities."""
        width = len(slopes)
        singles = _SINGLE_SHARE if self.singles and width > 1 else 0.0
        design = _design(self.count, self.pool or width, width, singles, draws.SEED)
        stretch, weights = stretches(self.count, self.pool or width, self.nu, draws.SEED)
        direction, response = self._direction(slopes, held)
        base = self._base if len(held) == width else self._base[held]
        points = np.multiply.outer(response[held], design.along - direction[held] @ base)
        points += base
        along, odds = design.along, 0.0
        if singles:
            # The sign of each slope, made smooth. A factor that is not held is not moved.
            moves = -_SINGLE_MOVE * np.tanh(8 * direction / np.abs(direction).max())
            shifts = np.zeros((len(held), width + 1))
            shifts[:, :-1] = self.correlation[held] * moves
            points += shifts.take(design.factor, axis=1)
            along = along + np.append(moves * response, 0).take(design.factor)
            each = np.exp(-moves * (moves / 2 + _SINGLE_ALONG * response))[held]
            total = each @ np.exp(moves[held, None] * points) + (width - len(held))
            odds = singles / width * total * np.exp(_SINGLE_ALONG * (along - _SINGLE_ALONG / 2))
        moved = np.exp(np.multiply.outer(_MOVES, along) - _MOVES[:, None] ** 2 / 2)
        points *= stretch
        return points, weights / ((1 - singles) * (_SHARES @ moved) + odds)

    def aimed_in_parts(self, slopes: Floats, held: np.ndarray) -> tuple[Parts, Floats]:
        """As `aimed` without `singles`, for a caller that puts each draw together as it uses it."""
        width = len(slopes)
        along = _design(self.count, self.pool or width, width, 0.0, draws.SEED).along
        stretch, weights = _whole_weights(
            self.count, self.pool or width, width, self.nu, draws.SEED
        )
        by_draw = tiles.in_lanes(along), tiles.in_lanes(stretch)
        return Parts(self._tiled_base, *self._direction(slopes, held), *by_draw), weights

    def _direction(self, slopes: Floats, held: np.ndarray) -> tuple[Floats, Floats]:
        """The slopes scaled to a variance of 1, and each factor's covariance with them."""
        direction = slopes / (np.abs(slopes).max() or 1)
        response = sums_and_norms(self.correlation, direction)[:, 0]
        if not direction @ response > 1e-14:
            # With no first-order risk any direction will do.
            direction = np.eye(1, len(slopes), held[0])[0]
            response = self.correlation[held[0]]
        size = math.sqrt(direction @ response)
        return direction / size, response / size
