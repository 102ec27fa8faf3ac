"""A local search for minimum-VaR weights. VaR isn't convex, so no method is sure of the least."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import betainc

from models.allocation.shortfall import MAX_WEIGHT
from models.core.returns import Floats


def lower_var(
    moves: Floats, level: float, long_only: bool, surplus: Floats | None, start: Floats
) -> Floats:
    """Descend from `start` on the Harrell-Davis (1982) quantile of the scenarios' P&L.

    That weighted mean of neighbouring order statistics has the slope that a single one lacks,
    and keeps the weights from being tuned to one scenario.
    """
    moves = moves / ((moves @ start).std() or 1.0)
    size = min(len(moves), 5_000) + 1
    edges = betainc(size * (1 - level), size * level, np.linspace(0, 1, len(moves) + 1))
    shares = np.diff(edges[: np.searchsorted(edges, 1 - 1e-12) + 1])

    def smoothed(weights: Floats) -> tuple[float, Floats]:
        pnl = moves @ weights
        worst = np.argpartition(pnl, len(shares) - 1)[: len(shares)]
        slope = -shares @ moves[worst[np.argsort(pnl[worst])]]
        return float(slope @ weights), slope

    ones = np.ones(len(start))
    constraints = [{"type": "eq", "fun": lambda w: w.sum() - 1, "jac": lambda w: ones}]
    target = 0 * ones if surplus is None else surplus / (np.abs(surplus).max() or 1.0)
    if target.any():
        constraints.append({"type": "ineq", "fun": lambda w: target @ w, "jac": lambda w: target})
    bounds = [(0 if long_only else -MAX_WEIGHT, MAX_WEIGHT)] * len(start)
    weights = minimize(
        smoothed, start, jac=True, method="SLSQP", bounds=bounds, constraints=constraints
    ).x
    if not (abs(weights.sum() - 1) < 1e-6 and target @ weights > -1e-9):
        return start
    weights = np.where(np.abs(weights) < 1e-12, 0.0, weights)
    return weights / weights.sum()
