"""What a joint model supplies: a state that steps, and the law of its next residuals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from models.contract import Estimates
from models.core.repricing import Scenarios
from models.core.returns import Floats
from models.volatility.laws import Law


@dataclass(frozen=True, eq=False)
class Placement:
    """How residuals become the next returns: centre + stretch × e. `logs` is as in `Returns`."""

    centre: Floats
    stretch: Floats
    logs: np.ndarray


@dataclass(frozen=True, eq=False)
class Draws:
    """Scenarios of the factors `columns`, with their probabilities."""

    scenarios: Scenarios
    weights: Floats | None
    columns: np.ndarray


class Outlook(Protocol):
    """The law of the factors' next returns."""

    def covariance(self) -> Floats: ...

    def plain(self) -> Floats:
        """Equally likely returns, a row each."""

    def draws(self, slopes: Floats, held: np.ndarray) -> Draws:
        """Scenarios of at least the factors `held`, dense where these slopes lose money."""

    def around(self, slopes: Floats, bends: Floats, held: np.ndarray) -> Draws:
        """As `draws`, for a portfolio that also has these second derivatives."""

    def linear(self, slopes: Floats) -> Law | None:
        """The exact law of slopes · returns, if it is known."""


class State(Protocol):
    """A joint model's parameters and state. Immutable."""

    def step(self, e: Floats, rest: Floats | None = None) -> "State":
        """After residuals e, NaN where closed; `rest` of their variance is still to come."""

    def outlook(self, placement: Placement, names: Sequence[str]) -> Outlook:
        """The next day's law, or a ModelError if the state has broken down."""

    def paths(self, count: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Day after day, the residuals on `count` simulated paths."""

    def endless(self) -> np.ndarray | None:
        """Whether each factor's (columns) lower and upper tail (rows) has no mean."""

    def estimates(self, names: Sequence[str]) -> Estimates: ...
