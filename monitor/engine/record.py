"""The last 250 scored days of each portfolio, model and level, and their backtest."""

import math
from datetime import date

import numpy as np
from msgspec import Struct

from models.backtest.score import Score, score
from models.returns import Floats

RECORD_DAYS = 250

Key = tuple[str, str, float]
"""A portfolio, a model and a level."""

_DAY, _PNL, _VAR, _ES, _GROSS, _PROBABILITY, _FROM_HISTORY = range(7)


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


class Record:
    def __init__(self, tables: dict[Key, Floats]) -> None:
        self.tables = tables
        self._scores: dict[Key, Score] = {}

    def add(self, key: Key, *lines: Line) -> None:
        """Add days, or replace them. The oldest, which are those from history first, make way."""
        table, days = self._table(key), [line.day.toordinal() for line in lines]
        table = np.vstack([table[~np.isin(table[:, _DAY], days)], *(line.row() for line in lines)])
        self.tables[key] = table[np.argsort(table[:, _DAY], kind="stable")][-RECORD_DAYS:]
        self._scores.pop(key, None)

    def frozen(self) -> "Record":
        record = Record(dict(self.tables))
        record._scores = {key: self.score(key) for key in self.tables}
        return record

    def score(self, key: Key) -> Score:
        if key not in self._scores:
            self._scores[key] = self.score_until(key, date.max)
        return self._scores[key]

    def score_until(self, key: Key, day: date) -> Score:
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

    def days(self, key: Key) -> list[dict[str, object]]:
        return [
            {
                "day": date.fromordinal(int(row[_DAY])).isoformat(),
                "pnl": row[_PNL],
                "var": row[_VAR],
                "from_history": bool(row[_FROM_HISTORY]),
            }
            for row in self._table(key).tolist()
        ]

    def _table(self, key: Key) -> Floats:
        return self.tables.get(key, np.empty((0, 7)))
