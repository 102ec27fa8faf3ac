"""Rolling several models over one portfolio, and keeping what each forecast."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from models.backtest.rolling import Plan, Walk, assess
from models.contract import Forecast, Model
from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.core.returns import Floats, Returns


class Strategy(Protocol):
    """It may also have `unexplained(row)`: the period's P&L that no factor accounts for."""

    def at(self, row: int, forecast: Forecast) -> tuple[Exposures, float]:
        """What is held at the close before a row of the returns, and its gross exposure."""


@dataclass(frozen=True, eq=False)
class _Chosen:
    by_row: dict[int, tuple[Exposures, float]]

    def at(self, row: int, forecast: Forecast) -> tuple[Exposures, float]:
        return self.by_row[row]


@dataclass(frozen=True, eq=False)
class Backtest:
    """All that the models of one comparison have in common."""

    returns: Returns
    strategy: Strategy
    levels: tuple[float, ...]
    plan: Plan


@dataclass(frozen=True, eq=False)
class Rolled:
    """One model's scored periods, which start at `rows`. `var` and `es` have a column a level.

    `failures` has the reason for each fit that failed, and `missed` counts the periods for
    which even the last good fit gave no forecast.
    """

    rows: NDArray[np.int64]
    pnl: Floats
    gross: Floats
    probabilities: Floats
    var: Floats
    es: Floats
    failures: tuple[str, ...] = ()
    missed: int = 0
    warnings: tuple[str, ...] = ()


def record_together(
    models: Sequence[Model], backtest: Backtest, advance: Callable[[int], None]
) -> list[Rolled | str]:
    """Each model's record, or why it has none. `advance` is told of the periods done.

    The models move through the days side by side, so that a margin that one has just fitted
    is still in memory for the next.
    """
    recorders = [_recorder(model, backtest) for model in models]
    results: dict[int, Rolled | str] = {}
    for done in range(len(backtest.plan.rows) + 1):
        for place, recorder in enumerate(recorders):
            try:
                if place not in results:
                    next(recorder)
            except StopIteration as end:
                results[place] = end.value
            except ModelError as error:
                results[place] = str(error)
        advance(len(models) * (done > 0))
    return [results[place] for place in range(len(models))]


def chosen_by(model: Model, backtest: Backtest, advance: Callable[[int], None]) -> Strategy:
    """The holdings that one model's forecasts choose, for other models to be tested on."""
    walk, by_row = Walk(model, backtest.returns, backtest.plan), {}
    for row in walk:
        by_row[row] = walk.ask(partial(backtest.strategy.at, row))
        advance(1)
    return _Chosen(by_row)


def _recorder(model: Model, backtest: Backtest) -> Generator[None, None, Rolled | str]:
    """Pauses after each period, and returns the record."""
    walk = Walk(model, backtest.returns, backtest.plan)
    lines, missed = [], 0
    for row in walk:
        try:
            if line := walk.ask(partial(_line, backtest, row)):
                lines.append(line)
        except ModelError:
            missed += 1
        yield
    if missed and not lines:
        return walk.failures[0]
    levels = len(backtest.levels)
    table = np.array(lines, dtype=np.float64).reshape(-1, 4 + 2 * levels)
    rows, pnl, gross, probabilities = table[:, :4].T
    var, es = table[:, 4 : 4 + levels], table[:, 4 + levels :]
    notes = tuple(walk.failures), missed, walk.warnings
    return Rolled(rows.astype(np.int64), pnl, gross, probabilities, var, es, *notes)


def _line(backtest: Backtest, row: int, forecast: Forecast) -> list[float | None]:
    exposures, gross = backtest.strategy.at(row, forecast)
    period = backtest.returns.values[row : row + backtest.plan.horizon]
    unexplained = getattr(backtest.strategy, "unexplained", None)
    scored = assess(
        exposures, backtest.levels, period, forecast, unexplained(row) if unexplained else 0.0
    )
    if scored is None:
        return []
    var, es = [risk.var for risk in scored.risks], [risk.es for risk in scored.risks]
    return [row, scored.pnl, gross, scored.probability, *var, *es]
