"""The last 250 scored days of each portfolio, model and level, and their backtest."""

import math
from collections.abc import Callable
from datetime import date
from typing import Any, TypeVar, cast

import numpy as np
from msgspec import Struct

from models.backtest.score import Score, score
from models.core.returns import Floats

RECORD_DAYS = 250

Key = tuple[str, str, float]
"""A portfolio, a model and a level."""

_DAY, _PNL, _VAR, _ES, _GROSS, _PROBABILITY, _FROM_HISTORY = range(7)
_EMPTY = np.empty((0, 7))

T = TypeVar("T")


class Line(Struct, frozen=True):
    """One scored day. It is `from_history` if the book was not yet running on it."""

    day: date
    pnl: float
    var: float
    es: float | None
    gross: float
    probability: float | None
    from_history: bool = False

    def row(self) -> list[float]:
        known = [math.nan if value is None else value for value in (self.es, self.probability)]
        return [
            *(self.day.toordinal(), self.pnl, self.var),
            *(known[0], self.gross, known[1], self.from_history),
        ]


class ScoredDay(Struct, frozen=True, gc=False):
    day: date
    pnl: float
    var: float
    from_history: bool


class TrackRecord:
    def __init__(self, tables: dict[Key, Floats]) -> None:
        self.tables = tables
        # Each with the table that it is of, since frozen copies share them.
        self._derived: dict[tuple[str, Key], tuple[Floats, Any]] = {}

    def add(self, key: Key, *lines: Line) -> None:
        """Add days, or replace them. The oldest, which are those from history first, make way."""
        table, days = self._table(key), [line.day.toordinal() for line in lines]
        table = np.vstack([table[~np.isin(table[:, _DAY], days)], *(line.row() for line in lines)])
        self.tables[key] = table[np.argsort(table[:, _DAY], kind="stable")][-RECORD_DAYS:]

    def frozen(self) -> "TrackRecord":
        record = TrackRecord(dict(self.tables))
        record._derived = self._derived
        return record

    def score(self, key: Key, until: date = date.max) -> Score:
        if (self._table(key)[-1:, _DAY] > until.toordinal()).any():
            return self._score(key, until)
        return self._once("score", key, lambda: self._score(key, until))

    def _score(self, key: Key, day: date) -> Score:
        table = self._table(key)
        columns = table[table[:, _DAY] <= day.toordinal()].T
        return {
            **score(
                columns[_PNL],
                columns[_VAR],
                columns[_ES],
                key[2],
                gross=columns[_GROSS],
                probabilities=columns[_PROBABILITY],
            ),
            "from_history": int(columns[_FROM_HISTORY].sum()),
        }

    def days(self, key: Key) -> list[ScoredDay]:
        return self._once("days", key, lambda: self._days(key))

    def _once(self, what: str, key: Key, work: Callable[[], T]) -> T:
        """A table is replaced, and never changed in place."""
        table, known = self._table(key), self._derived.get((what, key))
        if known is None or known[0] is not table:
            known = self._derived[what, key] = table, work()
        return cast(T, known[1])

    def _days(self, key: Key) -> list[ScoredDay]:
        return [
            ScoredDay(
                date.fromordinal(int(row[_DAY])), row[_PNL], row[_VAR], bool(row[_FROM_HISTORY])
            )
            for row in self._table(key).tolist()
        ]

    def _table(self, key: Key) -> Floats:
        return self.tables.get(key, _EMPTY)
