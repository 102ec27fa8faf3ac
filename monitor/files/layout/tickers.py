"""Telling an instrument whose ticker is a field's name, such as SIZE or LOW, from that field."""

import numpy as np

from monitor.files.layout.tables import Table
from monitor.files.values import names
from monitor.files.values.numbers import parse_number


def tickers_like_fields(table: Table, others: list[int]) -> set[int]:
    """The columns that have a field's name and an instrument's prices, such as LOW and OPEN.

    One instrument's fields lie close together, and several instruments' prices seldom do.
    """
    keys = table.keys
    if names.find(keys, names.CLOSE) is not None:
        return set()
    levels = {i: level for i in others if keys[i] in names.FIELDS and (level := _level(table, i))}
    quoted = names.RANGE + names.BID + names.ASK + names.MAYBE_CLOSE
    prices = [level for i, level in levels.items() if keys[i] in quoted]
    if len(prices) == 1:
        prices = list(levels.values())
    apart = bool(prices) and max(prices) > 1.25 * min(prices)
    written = all(table.header[i].isupper() and len(table.header[i]) <= 5 for i in levels)
    return set(levels) if apart and written else set()


def is_ticker(table: Table, column: int) -> bool:
    """Whether a column named like a size or a year is written as tickers are, and holds prices."""
    return not table.header[column].istitle() and _level(table, column) is not None


def _level(table: Table, column: int) -> float | None:
    """A column's usual value if it moves as a price does, unlike a size, a year or a change."""
    for mark in ".,":
        values = np.array([parse_number(c, mark) or 0.0 for c in table.values(column)])
        if len(values) and values.min() > 0:
            steps = np.abs(np.diff(np.log(values)))
            whole = (values == values.round()).all()
            ticker = table.header[column] in ("SIZE", "OPEN", "LOW") and steps.any()
            smooth = len(steps) == 0 or np.median(steps) < 0.05
            return float(np.median(values)) if smooth and (ticker or not whole) else None
    return None
