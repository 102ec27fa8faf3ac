"""Many factors' draws in tiles, each of which fits the processor's cache.

An array of tiles has rows of lanes: by tile, then by factor, and then by `DEPTH` rows of draws.
"""

import numpy as np

from models.core.returns import Floats
from models.numerics import lanes
from models.numerics.lanes import LANES

DEPTH = 16
TILE = DEPTH * LANES
_BAND = 24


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
    """The product's tiles, in bands of factors, so that a triangular matrix takes less work."""
    width, product = len(matrix), lanes.unset(len(tiles))
    given, found = (each.reshape(-1, width, TILE) for each in (tiles, product))
    for first in range(0, width, _BAND):
        band = slice(first, first + _BAND)
        used = slice(width if matrix[band, band.stop :].any() else band.stop)
        np.matmul(matrix[band, used], given[:, used], out=found[:, band])
    return product
