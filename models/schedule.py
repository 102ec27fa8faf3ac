"""When a model is fitted again. Backtests and live books both follow this schedule.

A refit starts at every `refit`-th close, on the window that ends there. It is stepped through
the following day and adopted at that day's close, so the results never depend on how long
it took.
"""

from dataclasses import dataclass, replace

from models.contract import Day, Fitted, Model
from models.errors import ModelError
from models.returns import Returns


@dataclass(frozen=True, eq=False)
class Track:
    """A model followed from close to close. `closes` counts them from the first forecast."""

    fitted: Fitted
    closes: int = 0

    def refit_due(self, refit: int) -> bool:
        """Whether a refit starts at the close just taken."""
        return refit_due(self.closes, refit)

    def close(self, day: Day, refitted: Fitted | None = None) -> "Track":
        """Take a close, adopting the refit that started at the previous one if it succeeded."""
        fitted = self.fitted if refitted is None else refitted
        return replace(self, fitted=fitted.step(day), closes=self.closes + 1)


def refit_due(closes: int, refit: int) -> bool:
    """Whether a refit starts once `closes` closes have followed the first forecast."""
    return closes > 0 and closes % refit == 0


def try_fit(model: Model, window: Returns) -> Fitted | str:
    """A new fit, or the reason why there is none; the caller then keeps its last good fit."""
    try:
        return model.fit(window)
    except ModelError as error:
        return str(error)
