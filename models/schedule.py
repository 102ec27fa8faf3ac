"""When a model is fitted again. Backtests and live books both follow this schedule.

A refit starts at every `refit`-th close, on the window that ends there. It is stepped through
the following day and adopted at that day's close, so the results never depend on how long
it took.
"""

from collections.abc import Callable, Mapping
from datetime import date

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from models import storage
from models.contract import Day, Fitted, Model
from models.core.errors import ModelError
from models.core.returns import Returns


class Stored:
    """A fit that is encoded or decoded when first needed, and only once."""

    def __init__(self, fitted: Fitted | None = None, data: bytes | None = None) -> None:
        self._fitted, self._data = fitted, data

    @property
    def fitted(self) -> Fitted:
        if self._fitted is None:
            self._fitted = storage.load(self.data)
        return self._fitted

    @property
    def data(self) -> bytes:
        if self._data is None:
            self._data = storage.dump(self.fitted)
        return self._data

    def shelved(self) -> "Stored":
        """As bytes alone, for keeping: with its tables and draws, a fit is many times as large."""
        return Stored(data=self.data)


class Standing(Struct, frozen=True):
    """One model's state. `fit` names the parameters, whose window ended on `fitted_on`.

    `failure` is why the last refit gave nothing. `replaced` is there on the day of a refit:
    the state that the old parameters would have had.
    """

    state: Stored | None
    fit: str | None = None
    fitted_on: date | None = None
    failure: str | None = None
    replaced: Stored | None = None


class Fallback(Struct, frozen=True):
    """The last fit that gave every forecast, as it stood after the close of `session`.

    A portfolio-level model estimates only when it meets a portfolio, so its refit can turn out
    a failure after it is adopted.
    """

    state: Stored
    fit: str | None
    session: int


class Lineup(Struct, frozen=True):
    """All the models after the close of `session`. With `due`, a refit started at that close."""

    session: int
    closes: int
    due: bool
    models: dict[str, Standing]

    def stepped(
        self,
        day: Day,
        refit: int,
        refitted: Mapping[str, Standing],
        kept: Callable[[Stored], Stored] | None = Stored.shelved,
    ) -> "Lineup":
        """One close later. A day with no returns at all doesn't count towards the next refit.

        `kept` makes a standing's `replaced` of the old state. Without it there is none.
        """
        counted = not np.isnan(day.returns).all()
        models = {
            spec: _step(old, refitted.get(spec), day, kept) for spec, old in self.models.items()
        }
        closes = self.closes + counted
        return Lineup(self.session + 1, closes, counted and closes % refit == 0, models)

    def shelved(self) -> "Lineup":
        models = {
            spec: replace(standing, state=standing.state and standing.state.shelved())
            for spec, standing in self.models.items()
        }
        return replace(self, models=models)


class Schedule:
    """Models on their way from close to close. `unsound` names the fits that gave no forecast."""

    def __init__(self, lineup: Lineup, fallbacks: dict[str, Fallback], unsound: list[str]) -> None:
        self.lineup, self.fallbacks, self.unsound = lineup, fallbacks, unsound

    def close(
        self, day: Day, refit: int, refitted: Mapping[str, Standing], *, explained: bool = True
    ) -> None:
        """Take a close, and adopt the refits that were started at the last.

        Unless a refit's effect is to be `explained`, the state that it replaces isn't stepped.
        """
        for spec in (spec for spec, standing in refitted.items() if standing.state):
            old = self.lineup.models[spec]
            if spec in self.unsound:
                self.unsound.remove(spec)
            elif old.state is not None:
                fallback = Fallback(self.kept(old.state), old.fit, self.lineup.session)
                self.fallbacks = self.fallbacks | {spec: fallback}
        self.lineup = self.lineup.stepped(day, refit, refitted, self.kept if explained else None)

    def kept(self, state: Stored) -> Stored:
        """A state as it is kept once it is no longer in use."""
        return state

    def mark_unsound(self, spec: str) -> bool:
        """Note that a model's fit has failed to give a forecast. Returns whether that is news."""
        news = spec not in self.unsound
        self.unsound += [spec] * news
        return news

    def caught_up(self, fallback: Fallback, day_of: Callable[[int], Day]) -> Fallback:
        """A fallback, stepped through each session's day up to the last close."""
        fitted = fallback.state.fitted
        for session in range(fallback.session, self.lineup.session):
            fitted = fitted.step(day_of(session + 1))
        return Fallback(Stored(fitted), fallback.fit, self.lineup.session)


def try_fit(model: Model, window: Returns) -> Fitted | str:
    """A new fit, or the reason why there is none; the caller then keeps its last good fit."""
    try:
        return model.fit(window)
    except ModelError as error:
        return str(error)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return f"the estimation broke down: {error}"


def _step(
    old: Standing, new: Standing | None, day: Day, kept: Callable[[Stored], Stored] | None
) -> Standing:
    if new is None:
        return _stepped(old, day)
    new = _stepped(new, day)
    if new.state is None:
        return replace(_stepped(old, day), failure=new.failure)
    if kept is None or (replaced := _stepped(old, day).state) is None:
        return new
    return replace(new, replaced=kept(replaced))


def _stepped(standing: Standing, day: Day) -> Standing:
    if standing.state is None:
        return standing
    try:
        return replace(standing, state=Stored(standing.state.fitted.step(day)), replaced=None)
    except ModelError as error:
        return Standing(None, failure=str(error))
