"""Robust standard errors: H⁻¹JH⁻¹, from the Hessian H and the scores' outer product J.

They hold when the law is misspecified (Bollerslev and Wooldridge 1992).
"""

from collections.abc import Callable

import numpy as np

from models.core.returns import Floats

_STEP = 1e-4


def robust_errors(
    days: Callable[[Floats], Floats],
    named: Callable[[Floats], dict[str, float]],
    x: Floats,
    lower: Floats,
    upper: Floats,
    gradient: Callable[[Floats], Floats] | None = None,
) -> dict[str, float | None]:
    """The error of each parameter that `named` makes of the estimates x, by the delta method.

    `days` gives each observation's log-likelihood, and `gradient` the derivative of minus their
    mean. A coordinate on a bound is held there. A parameter that then cannot move, or that the
    data do not determine, gets None.
    """
    names = named(x)
    steps = np.minimum(_STEP * np.maximum(np.abs(x), 0.03), np.minimum(x - lower, upper - x) / 2)
    moves = np.diag(steps)[steps > 1e-10]
    if not len(moves):
        return dict.fromkeys(names)

    def differences(function: Callable[[Floats], Floats], at: Floats) -> Floats:
        """Per step, rather than per unit, which also scales the matrices well."""
        return np.array([(function(at + move) - function(at - move)) / 2 for move in moves])

    with np.errstate(all="ignore"):
        scores = differences(days, x)
        if gradient is None:
            hessian = -differences(lambda at: differences(days, at).sum(axis=1), x)
        else:
            hessian = differences(gradient, x) @ moves.T * scores.shape[1]
        slopes = differences(lambda at: np.array(list(named(at).values())), x)
    if not (np.isfinite(hessian).all() and np.isfinite(scores).all()):
        return dict.fromkeys(names)
    sizes = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-300))
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2 / np.outer(sizes, sizes))
    along, known = vectors.T @ (slopes / sizes[:, None]), values > 1e-7
    influence = (scores.T / sizes) @ vectors[:, known] @ (along[known] / values[known, None])
    errors = np.linalg.norm(influence, axis=0)
    loose = np.linalg.norm(along[~known], axis=0) > 0.01 * np.linalg.norm(along, axis=0)
    return {
        name: float(error) if error > 0 and not unknown else None
        for name, error, unknown in zip(names, errors, loose, strict=True)
    }
