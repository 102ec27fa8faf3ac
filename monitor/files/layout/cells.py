"""Reading whole columns as dates or numbers, and refusing the first cell that isn't one."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from monitor.errors import InputError
from monitor.files.layout.stamps import parse_stamps, stamp_cells
from monitor.files.layout.tables import Batch, Table
from monitor.files.values.dates import day_and_month, is_stamp
from monitor.files.values.names import label
from monitor.files.values.numbers import Cell, is_missing, is_number, parse_numbers
from monitor.files.values.options import ReadOptions, settle_with

Moments = NDArray[np.datetime64]


def numbers(table: Table, batch: Batch, column: int, decimal: str) -> Floats:
    """A column's values, NaN where missing."""
    values = parse_numbers(batch.columns[column], decimal)
    if None in values:
        row = values.index(None)
        cell = batch.columns[column][row]
        cause = "is not a number"
        if is_number(cell):
            cause += f" with {decimal!r} as the decimal mark, as the rest of the file is read"
        raise InputError(f"{table.cell_at(batch.lines[row], column)}: {shown(cell)} {cause}")
    return np.array(values, dtype=np.float64)


def moments(table: Table, batch: Batch, column: int, order: str | None) -> Moments:
    """A column's dates and times as they are written, whatever the zone; NaT where missing."""
    cells = stamp_cells(table, batch, column)
    stamps = parse_stamps(cells, order)
    local = [_without_zone(stamp) if stamp else "NaT" for stamp in stamps]
    faulty = [i for i, stamp in enumerate(stamps) if not stamp and not is_missing(cells[i])]
    if not faulty:
        try:
            return np.array(local, dtype="datetime64[us]")
        except ValueError:
            faulty = [i for i, text in enumerate(local) if not _exists(text)]
    cell = cells[faulty[0]]
    cause = "is not a date"
    if is_stamp(cell) and day_and_month(cell):
        way = {"dmy": "day first", "mdy": "month first"}.get(order or "", "year first")
        cause += f" when read {way}, as the rest of the file is"
        cause += f". {settle_with('date_order', 'dmy', 'mdy')}" * (order is None)
    raise InputError(f"{table.cell_at(batch.lines[faulty[0]], column)}: {shown(cell)} {cause}")


def require_dates(
    table: Table, lines: Sequence[int], column: int, when: Moments, used: NDArray[np.bool_]
) -> None:
    """Refuse a row that has a value and no date."""
    if (undated := np.flatnonzero(used & np.isnat(when))).size:
        raise InputError(f"{table.cell_at(lines[undated[0]], column)}: the date is missing")


def one_a_day(again: NDArray[np.bool_], options: ReadOptions) -> NDArray[np.bool_]:
    """Which rows to keep, in date order. `again` marks each whose next has the same date."""
    return np.append(~again, True) if options.duplicates == "last" else np.insert(~again, 0, True)


def shown(cell: Cell) -> str:
    """A cell in quotes for a message, cut short if it is long."""
    text = label(cell[:200] if isinstance(cell, str) else cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _without_zone(stamp: str) -> str:
    if stamp[-1] == "Z" and " " not in stamp:
        return stamp[:-1]
    return stamp[:-6] if len(stamp) > 19 and stamp[-6] in "+-" else stamp.partition(" ")[0]


def _exists(text: str) -> bool:
    try:
        return text == "NaT" or bool(datetime.fromisoformat(text))
    except ValueError:
        return False
