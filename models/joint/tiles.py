"""Many factors' draws in tiles, each of which fits the processor's cache.

An array of tiles has rows of lanes: by tile, then by factor, and then by `DEPTH` rows of draws.
"""

import numpy as np

from models.core.returns import Floats
from models.numerics import lanes
from models.numerics.compiled import in_place
from models.numerics.lanes import LANES, get, put

DEPTH = 16
TILE = DEPTH * LANES


def in_lanes(values: Floats) -> Floats:
    """Draws, along the last axis, filled up with zeros to whole tiles and as rows of lanes."""
    count = values.shape[-1]
    if count % TILE:
        values = np.concatenate([values, np.zeros((*values.shape[:-1], -count % TILE))], axis=-1)
    return np.ascontiguousarray(values).reshape(-1, LANES)


def tiled(draws: Floats) -> Floats:
    """From a row for each factor."""
    whole = in_lanes(draws)
    tiles = lanes.rows(len(whole))
    tiles[:] = whole.reshape(len(draws), -1, TILE).swapaxes(0, 1).reshape(-1, LANES)
    return tiles


def times(matrix: Floats, tiles: Floats) -> Floats:
    """The product's tiles. A triangular matrix takes half the work."""
    spare = np.empty(tiles.size + LANES)
    first = -spare.ctypes.data // 8 % LANES
    product = spare[first : first + tiles.size].reshape(tiles.shape)
    _multiply(np.ascontiguousarray(matrix), not np.triu(matrix, 1).any(), tiles, product)
    return product


@in_place
def _multiply(matrix: Floats, triangular: bool, tiles: Floats, product: Floats) -> None:
    """Two factors by four rows at a time, whose sums stay in registers."""
    width = len(matrix)
    for tile in range(0, len(tiles), width * DEPTH):
        for first in range(tile, tile + DEPTH, 4):
            for i in range(0, width, 2):
                j = min(i + 1, width - 1)
                a = b = c = d = e = f = g = h = lanes.spread(0.0)
                for k in range(j + 1 if triangular else width):
                    at, x, y = first + k * DEPTH, matrix[i, k], matrix[j, k]
                    p, q, r, s = (
                        get(tiles, at),
                        get(tiles, at + 1),
                        get(tiles, at + 2),
                        get(tiles, at + 3),
                    )
                    a, b, c, d = a + x * p, b + x * q, c + x * r, d + x * s
                    e, f, g, h = e + y * p, f + y * q, g + y * r, h + y * s
                upper, lower = first + i * DEPTH, first + j * DEPTH
                put(product, upper, a)
                put(product, upper + 1, b)
                put(product, upper + 2, c)
                put(product, upper + 3, d)
                put(product, lower, e)
                put(product, lower + 1, f)
                put(product, lower + 2, g)
                put(product, lower + 3, h)
