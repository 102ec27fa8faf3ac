"""Minimum-ES weights, by the linear program of Rockafellar and Uryasev (2000)."""

import numpy as np
from scipy.optimize import linprog

from models.core.errors import ModelError
from models.core.returns import Floats

MAX_WEIGHT = 100.0


def min_shortfall(
    moves: Floats, level: float, long_only: bool, surplus: Floats | None, start: Floats
) -> Floats:
    """Minimize v + mean(max(loss - v, 0))/p over the scenarios `moves`, with weights that sum to 1.

    Only the tail matters, so the program starts with the worst scenarios of the weights
    `start`, and takes in others until none beyond v is left out. The answer is exact.
    """
    moves = moves / (np.abs(moves).mean() or 1.0)
    tail = len(moves) * (1 - level)
    batch = int(1.5 * tail) + 2 * len(start) + 10
    used = np.zeros(len(moves), dtype=bool)
    used[np.argsort(moves @ start, kind="stable")[:batch]] = True
    while True:
        weights, threshold = _solve(moves[used], tail, long_only, surplus)
        losses = -moves @ weights
        missed = np.flatnonzero(~used & (losses > threshold + 1e-9))
        if not missed.size:
            break
        used[missed[np.argsort(-losses[missed], kind="stable")[:batch]]] = True
    if np.abs(weights).max() > MAX_WEIGHT - 1e-6:
        raise ModelError(
            "ES keeps falling as the long and short weights grow: there are too few scenarios "
            "for so many instruments, or the target is too high. Use --long-only"
        )
    weights = np.maximum(weights, 0) if long_only else weights
    return weights / weights.sum() + 0.0


def _solve(
    moves: Floats, tail: float, long_only: bool, surplus: Floats | None
) -> tuple[Floats, float]:
    """The weights and v, as prices of the dual program, which has a row per instrument only."""
    scenarios, count = moves.shape
    target = np.zeros(count) if surplus is None else surplus / (np.abs(surplus).max() or 1.0)
    extra = np.column_stack([np.ones(count), target, np.eye(count), -np.eye(count)])
    rows = np.block([[moves.T, extra], [np.ones((1, scenarios)), np.zeros((1, extra.shape[1]))]])
    costs = [np.zeros(scenarios), [-1, 0], np.full(count, 0 if long_only else MAX_WEIGHT)]
    found = linprog(
        np.concatenate([*costs, np.full(count, MAX_WEIGHT)]),
        A_eq=rows,
        b_eq=np.eye(count + 1)[count],
        bounds=[(0, 1 / tail)] * scenarios + [(None, None)] + [(0, None)] * (2 * count + 1),
        method="highs-ds",
        options={"presolve": False},
    )
    if not found.success:
        raise ModelError(f"no weights of least ES were found: {found.message}")
    prices = -found.eqlin.marginals
    return prices[:count], float(prices[count])
