"""A copula as it comes out of estimation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from models.returns import Floats


@dataclass(frozen=True, eq=False)
class CopulaFit:
    """The fields after `copula` are those of `Joined`, with the copula's own log-likelihood."""

    copula: Any
    loglik: Callable[[], float]
    size: int
    x: Floats
    lower: Floats
    upper: Floats
    days: Callable[[Floats], Floats]
    named: Callable[[Floats], dict[str, float]]
    path: Callable[[], tuple[Floats | None, Floats | None]] = lambda: (None, None)
