"""The outlook over several days: paths simulated through the model's recursions."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from models.core.repricing import Scenarios
from models.core.returns import Floats
from models.joint.normals import plain_count
from models.joint.state import Draws, Placement, State
from models.numerics import draws
from models.screening import LARGEST, explosion, listed
from models.tails.weighted import BATCHES


def path_count(width: int, horizon: int) -> int:
    """As many paths as a few seconds allow, from 2¹¹ to 2¹⁷."""
    work = width * horizon * (1 + horizon / 20)
    return min(max(draws.power_of_two(2**24 / work), 2**11), 2**17)


def simulated_returns(placement: Placement, mean: Any, state: State, horizon: int) -> Floats:
    """Each path's (rows) total return. The first day alone is stretched over closed days."""
    count = path_count(len(placement.centre), horizon) // BATCHES
    rng = np.random.default_rng(draws.SEED)
    blocks = []
    for _ in range(BATCHES):
        means, days = mean, islice(state.paths(count, rng), horizon)
        e = next(days)
        total = placement.centre + placement.stretch * e
        for following in days:
            means, e = means.step(e), following
            total += means.ahead + e
        blocks.append(total)
    return np.vstack(blocks)


@dataclass(frozen=True, eq=False)
class PathOutlook:
    placement: Placement
    mean: Any
    state: State
    horizon: int
    names: tuple[str, ...]

    @cached_property
    def scenarios(self) -> Scenarios:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            returns = simulated_returns(self.placement, self.mean, self.state, self.horizon)
            if np.abs(returns).max() < LARGEST:
                return Scenarios(returns, self.placement.logs)
        raise explosion(listed(self.names), self.horizon)

    def covariance(self) -> Floats:
        return np.atleast_2d(np.cov(self.scenarios.returns, rowvar=False))

    def plain(self) -> Floats:
        return self.scenarios.returns[: plain_count(len(self.placement.centre))]

    def draws(self, slopes: Floats, held: np.ndarray) -> Draws:
        return Draws(self.scenarios, None, np.arange(len(slopes)))

    def around(self, slopes: Floats, bends: Floats, held: np.ndarray) -> Draws:
        return self.draws(slopes, held)

    def linear(self, slopes: Floats) -> None:
        return None
