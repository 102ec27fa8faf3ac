"""The variances of several series, stepped together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from models.core.errors import ModelError
from models.core.returns import Floats
from models.volatility.kernel import MAX_SHOCK, MEAN_SIZE, OVERFLOW, ROUNDING
from models.volatility.shocks import negative_part

PLAUSIBLE = 100.0
"""An EGARCH volatility this many times above or below the window's has broken down."""


@dataclass(frozen=True, eq=False)
class Variances:
    """Each series' recursion, in the terms of `kernel`, and the next day's variance `h`.

    `usual` is the window's mean squared residual. On simulated paths `h` has a row for each.
    """

    egarch: NDArray[np.bool_]
    omega: Floats
    rise: Floats
    fall: Floats
    beta: Floats
    usual: Floats
    h: Floats

    def step(self, e: Floats, rest: Floats | None = None) -> "Variances":
        """After residuals e, NaN where closed. `rest` is the share of h that is still to come."""
        h = self.h
        if rest is None:
            square, falling = e * e, np.minimum(e, 0) ** 2
        else:
            square, falling = e * e + rest * h, negative_part(e, rest * h)[1]
        stepped = self.omega + self.rise * (square - falling) + self.fall * falling + self.beta * h
        if self.egarch.any():
            stepped = np.where(self.egarch, self._exponential(e, rest), stepped)
        return replace(self, h=np.where(np.isnan(e), h, stepped))

    def _exponential(self, e: Floats, rest: Floats | None) -> Floats:
        z = np.clip(e / np.sqrt(self.h), -MAX_SHOCK, MAX_SHOCK)
        size = z if rest is None else z - 2 * negative_part(z, rest)[0]
        news = self.rise * (np.sqrt(size * size + ROUNDING) - MEAN_SIZE) + self.fall * z
        level = (self.omega + news + self.beta * np.log(self.h)) * self.egarch
        beyond = np.maximum(e * e - MAX_SHOCK**2 * self.h, 0)
        return np.exp(np.clip(level, -600, 600)) + OVERFLOW * beyond

    def check(self, symbols: Sequence[str]) -> None:
        """Refuse to forecast from a recursion that has broken down."""
        if self.egarch.any():
            ratio = np.sqrt(self.h / self.usual)
            broken = self.egarch & ~((ratio < PLAUSIBLE) & (ratio > 1 / PLAUSIBLE))
            if broken.any():
                i = int(broken.argmax())
                raise ModelError(
                    f"the EGARCH volatility of {symbols[i]} is {ratio[i]:.3g} times its usual "
                    "size, which is implausible; use vol=gjr"
                )

    def paths(self, shocks: Iterator[Floats]) -> Iterator[Floats]:
        """Day after day, the residuals that these standardized shocks make."""
        variances = self
        for z in shocks:
            e = np.sqrt(variances.h) * z
            yield e
            variances = variances.step(e)

    def params(self, i: int) -> dict[str, float]:
        """Series i's parameters by their usual names, with γ only if it is not zero."""
        gamma = self.fall[i] if self.egarch[i] else self.fall[i] - self.rise[i]
        named = {
            "omega": self.omega[i],
            "alpha": self.rise[i],
            "gamma": gamma,
            "beta": self.beta[i],
        }
        return {name: float(v) for name, v in named.items() if v or name != "gamma"}
