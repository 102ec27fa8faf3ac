"""Excel workbooks, old and new, as sheets of cells."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Any

from monitor.errors import InputError
from monitor.files.formats.sheets import Row, Sheet, check_extent, check_width
from monitor.files.formats.source import Source
from monitor.files.values import limits
from monitor.files.values.numbers import Cell


def workbook_sheets(source: Source) -> list[Sheet]:
    """The visible sheets. Formulas give the values that were saved with them."""
    with _faults_reported(source.name):
        grids = _xlsx_grids(source) if source.kind == "xlsx" else _xls_grids(source)
    if len(grids) > limits.MAX_SHEETS:
        raise InputError(f"{source.name} has more than the limit of {limits.MAX_SHEETS} sheets")
    sheets = []
    for title, values in grids.items():
        name = f"{source.name}, sheet {title!r}" if len(grids) > 1 else source.name
        sheets.append(Sheet(name, title, partial(_rows, name, values)))
    return sheets


def _xlsx_grids(source: Source) -> dict[str, Any]:
    import openpyxl

    # zipfile stops at a member's stated size, so this sum is a true bound.
    members = zipfile.ZipFile(source.rewound()).infolist()
    _check_size(source.name, sum(member.file_size for member in members))
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(
            source.rewound(), read_only=True, data_only=True, keep_links=False
        )
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in visible:
        # Many programs state a sheet's extent wrongly.
        sheet.reset_dimensions()
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in visible}


def _xls_grids(source: Source) -> dict[str, Any]:
    import xlrd

    content = source.rewound().read(limits.MAX_WORKBOOK_BYTES + 1)
    _check_size(source.name, len(content))
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def values(sheet: Any) -> Iterator[list[object]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    return {s.name: partial(values, s) for s in book.sheets() if s.visibility == 0}


def _rows(name: str, values: Any) -> Iterator[Row]:
    with _faults_reported(name):
        grid: Iterable[Iterable[object]] = values()
        cells_read = 0
        for number, row in enumerate(grid, 1):
            cells = ["" if value is None else _cell(value) for value in row]
            cells_read += len(cells)
            check_extent(name, number, cells_read)
            while cells and cells[-1] == "":
                cells.pop()
            check_width(name, len(cells))
            yield number, cells


def _cell(value: object) -> Cell:
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value)
    return value if isinstance(value, float) else str(value)


def _check_size(name: str, size: int) -> None:
    if size > limits.MAX_WORKBOOK_BYTES:
        raise InputError(
            f"{name} is larger than the limit for a workbook, "
            f"{limits.MAX_WORKBOOK_BYTES // limits.MIB} MiB once unpacked: save it as CSV"
        )


@contextmanager
def _faults_reported(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # On a damaged file the two libraries raise errors of almost every type.
        raise InputError(
            f"{name} can't be read as a workbook; it may be damaged or locked with a password "
            f"({error})"
        ) from None
