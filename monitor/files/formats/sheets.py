"""Rows of cells, from any kind of file that holds a table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from monitor.errors import InputError
from monitor.files.values import limits
from monitor.files.values.numbers import Cell

Row = tuple[int, list[Cell]]
"""A line's number, from 1, and its cells."""


@dataclass(frozen=True)
class Sheet:
    """One grid of cells. Each call of `rows` starts a new pass, and ends the previous one.

    `name` is for messages, and `stem` names the instrument if the table doesn't.
    `separator` is None except in a text file, and `length` counts its lines if that is known.
    """

    name: str
    stem: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    length: int = 0

    def at(self, line: int) -> str:
        """A place in the sheet, for a message."""
        return f"{self.name}, {'row' if self.separator is None else 'line'} {line}"


def check_width(name: str, columns: int) -> None:
    if columns > limits.MAX_COLUMNS:
        raise InputError(f"{name} has {columns:,} columns; the limit is {limits.MAX_COLUMNS:,}")


def check_extent(name: str, rows: int, cells: int) -> None:
    if rows > limits.MAX_ROWS:
        raise InputError(f"{name} has more than the limit of {limits.MAX_ROWS:,} rows")
    if cells > limits.MAX_CELLS:
        raise InputError(f"{name} has more than the limit of {limits.MAX_CELLS:,} cells")
