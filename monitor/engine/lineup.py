"""A book's model and challengers from close to close, on the schedule of `models.schedule`."""

import functools
import hashlib
from collections.abc import Callable, Iterable, Mapping
from datetime import date

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from models import storage
from models.catalogue import parse_spec
from models.contract import Day, Fitted
from models.errors import ModelError
from models.returns import Floats, Returns
from models.schedule import refit_due, try_fit

Refitter = Callable[[str, Returns], Callable[[], Fitted | str]]
"""Starts a fit of a spec on a window, and gives a function that waits for the outcome."""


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


class Spare(Struct, frozen=True):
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

    def stepped(self, returns: Floats, refit: int, refitted: Mapping[str, Standing]) -> "Lineup":
        """One close later. A day with no returns at all doesn't count towards the next refit."""
        counted = not np.isnan(returns).all()
        day = Day(returns)
        models = {spec: _step(old, refitted.get(spec), day) for spec, old in self.models.items()}
        closes = self.closes + counted
        return Lineup(self.session + 1, closes, counted and refit_due(closes, refit), models)

    def shelved(self) -> "Lineup":
        models = {
            spec: replace(standing, state=standing.state and standing.state.shelved())
            for spec, standing in self.models.items()
        }
        return replace(self, models=models)


def fit_now(spec: str, window: Returns) -> Fitted | str:
    try:
        return try_fit(parse_spec(spec), window)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return f"the estimation broke down: {error}"


def refit_inline(spec: str, window: Returns) -> Callable[[], Fitted | str]:
    """The Refitter for files, where nothing else is waiting."""
    return functools.partial(fit_now, spec, window)


def start_fits(
    specs: Iterable[str], window: Returns, day: date, refitter: Refitter
) -> Callable[[], dict[str, Standing]]:
    """Start fitting each model on a window that ends on `day`; the result waits for them."""
    waits = {spec: refitter(spec, window) for spec in specs}
    data = hashlib.sha256(np.nan_to_num(window.values).tobytes()).digest()

    def standing(spec: str, outcome: Fitted | str) -> Standing:
        if isinstance(outcome, str):
            return Standing(None, failure=outcome)
        name = hashlib.sha256(spec.encode() + data).hexdigest()[:8]
        return Standing(Stored(outcome), f"{day}-{name}", day)

    return lambda: {spec: standing(spec, wait()) for spec, wait in waits.items()}


def _step(old: Standing, new: Standing | None, day: Day) -> Standing:
    old = _stepped(old, day)
    if new is None:
        return old
    new = _stepped(new, day)
    if new.state is None:
        return replace(old, failure=new.failure)
    return replace(new, replaced=old.state and old.state.shelved())


def _stepped(standing: Standing, day: Day) -> Standing:
    if standing.state is None:
        return standing
    try:
        return replace(standing, state=Stored(standing.state.fitted.step(day)), replaced=None)
    except ModelError as error:
        return Standing(None, failure=str(error))
