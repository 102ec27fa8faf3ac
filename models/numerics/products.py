"""A large matrix times a vector, where the time goes to waiting for memory."""

import math

import numpy as np

from models.core.returns import Floats
from models.numerics import lanes
from models.numerics.compiled import in_place
from models.numerics.lanes import LANES, across, fused

_AHEAD = 1024


def sums_and_norms(matrix: Floats, vector: Floats) -> Floats:
    """Rows × 2: the sum of each row's products with the vector, and their Euclidean norm."""
    found = np.empty((len(matrix), 2))
    _sum_up(np.ascontiguousarray(matrix), np.ascontiguousarray(vector)[None], found)
    return found


@in_place
def _sum_up(matrix: Floats, vector: Floats, found: Floats) -> None:
    for row in range(len(matrix)):
        total = squares = lanes.spread(0.0)
        for first in range(0, matrix.shape[1], LANES):
            lanes.fetch(matrix, row, first + _AHEAD)
            each = across(matrix, row, first) * across(vector, 0, first)
            total, squares = total + each, fused(each, each, squares)
        found[row, 0], found[row, 1] = lanes.total(total), math.sqrt(lanes.total(squares))
