"""A table's column of dates, joined to its column of times, as RFC 3339 text."""

import re
from collections.abc import Sequence

from monitor.files.layout.tables import Batch, Table
from monitor.files.values.dates import clock_text, parse_stamp
from monitor.files.values.names import label
from monitor.files.values.numbers import Cell, is_missing

_ISO = re.compile(
    r"(?:(?:1[789]|2[01])[0-9]{2}-[0-9]{2}-[0-9]{2}"
    r"(?:[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]{1,9})?(?:Z|[-+][0-9]{2}:[0-9]{2})?)?\n)*+"
)


def stamp_cells(table: Table, batch: Batch, column: int) -> Sequence[Cell]:
    """A column's cells, each followed by the row's time of day if the table keeps that apart."""
    cells = batch.columns[column]
    if table.clock is None or column != table.date:
        return cells
    return [
        cell if is_missing(clock) else f"{_date_part(cell)} {clock_text(clock) or label(clock)}"
        for cell, clock in zip(cells, batch.columns[table.clock], strict=True)
    ]


def parse_stamps(cells: Sequence[Cell], order: str | None) -> Sequence[str | None]:
    """Each cell as RFC 3339 as far as it goes, or None. Cells already in that shape pass as is."""
    try:
        joined = "\n".join(cells) + "\n"  # type: ignore[arg-type]
        if _ISO.fullmatch(joined) and joined.count("\n") == len(cells):
            return joined.replace(" ", "T").splitlines()
    except TypeError:
        pass
    known = {cell: parse_stamp(cell, order) for cell in set(cells)}
    return [str(stamp) if (stamp := known[cell]) else None for cell in cells]


def _date_part(cell: Cell) -> str:
    """A date that needs no order as ISO, since a serial number can't be followed by a time."""
    stamp = parse_stamp(cell, None)
    return stamp.day if stamp else label(cell)
