"""Finding the table in a sheet: its header, its column of dates and its first row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import dropwhile, islice, starmap

from monitor.errors import InputError
from monitor.files.formats.delimited import text_sheet
from monitor.files.formats.parquet import parquet_sheet
from monitor.files.formats.sheets import Row, Sheet, check_extent, check_width
from monitor.files.formats.source import Source
from monitor.files.formats.workbooks import workbook_sheets
from monitor.files.values import names
from monitor.files.values.dates import clock_text, is_stamp, is_written_date
from monitor.files.values.numbers import Cell, is_missing, is_number

_HEAD_ROWS, _BATCH_CELLS = 150, 8_000
_SUMMARY = re.compile(r"(grand|sub)?(totals?|totale|sum|summe|gesamt|average|mean|count|min|max)")
_MEANT_AS_NUMBER = re.compile(r"[0-9][.,][0-9]|^[-+]?inf", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|[$€£¥%]|units?", re.IGNORECASE)


class NoTable(InputError):
    """A sheet with no dated table, which in a workbook may be just its cover."""


@dataclass(frozen=True)
class Batch:
    """Some rows of a table, by column. `short` are the lines that had to be padded."""

    lines: list[int]
    columns: list[tuple[Cell, ...]]
    short: list[int]


@dataclass(frozen=True)
class Table:
    """A sheet's data from line `start` on. `header` is empty names if the file has none.

    `date` and `clock` are the columns of the dates and of a separate time of day. `above` are
    the rows before the data, and `sample` its first rows. All are as wide as the header.
    """

    sheet: Sheet
    header: list[str]
    date: int | None
    clock: int | None
    start: int
    above: list[list[str]]
    sample: list[list[Cell]]
    streamed: bool

    @cached_property
    def keys(self) -> list[str]:
        return [names.key(name) for name in self.header]

    def values(self, column: int, most: int = 20) -> list[Cell]:
        """The first few cells of a column that hold something."""
        return list(islice((r[column] for r in self.sample if not is_missing(r[column])), most))

    def cell_at(self, line: int, column: int) -> str:
        """A cell's place, for a message."""
        return f"{self.sheet.at(line)}, column {self.header[column] or column + 1}"

    def batches(self) -> Iterator[Batch]:
        """The rows of data, without blank ones, totals, comments and repeats of the header.

        A row with too many cells is refused; in a stream it is marked, to be rejected alone.
        """
        width = len(self.header)
        size = max(_BATCH_CELLS // width, 200)
        rows, cells_read = dropwhile(lambda row: row[0] < self.start, self.sheet.rows()), 0
        while chunk := list(islice(rows, size)):
            lines, grid = zip(*chunk, strict=True)
            if not self.streamed:
                cells_read += sum(map(len, grid))
                check_extent(self.sheet.name, lines[-1], cells_read)
            if set(map(len, grid)) == {width}:
                columns = list(zip(*grid, strict=True))
                # Rows whose dates all start with a digit need no closer look.
                dates = list(map(str, columns[self.date or 0]))
                if min(dates) >= "0" and max(dates) < ":":
                    yield Batch(list(lines), columns, [])
                    continue
            if kept := [(line, cells) for line, cells in chunk if not self.is_aside(cells)]:
                short = [
                    line for line, cells in kept if len(cells) < width and self.sheet.separator
                ]
                columns = list(zip(*starmap(self._fitted, kept), strict=True))
                yield Batch([line for line, _ in kept], columns, short)

    def is_aside(self, cells: list[Cell]) -> bool:
        """Whether a row among the data is no part of it."""
        if len(cells) > (self.date or 0) and str(cells[self.date or 0])[:1].isdigit():
            return False
        filled = [cell for cell in cells if isinstance(cell, float) or cell.strip(" \t\xa0\x1a")]
        if not filled or re.match(r"```|~~~|# |//", str(filled[0])):
            return True
        if self.date is not None and self.date < len(cells) and is_stamp(cells[self.date]):
            return False
        if _SUMMARY.fullmatch(names.key(filled[0])) or _SUMMARY.fullmatch(names.key(filled[-1])):
            return True
        if self.date is None:
            return [names.label(cell) for cell in cells] == self.header
        # Words alone are a footnote, a rule or a header again. With a number it may be a price.
        return not any(is_number(cell) or str(cell)[:1].isdigit() for cell in filled)

    def _fitted(self, line: int, cells: list[Cell]) -> list[Cell]:
        width = len(self.header)
        if any(names.label(cell) for cell in cells[width:]):
            if self.streamed:
                return [
                    cell if i == self.date else f"{cell} (the row has too many cells)"
                    for i, cell in enumerate(cells[:width])
                ]
            raise InputError(
                f"{self.sheet.at(line)}: {len(cells)} cells under a header of {width}. "
                "A number that holds the separator, such as 1,234.5, must be in quotes"
            )
        return _padded(cells, width)


def find_tables(
    source: Source, *, streamed: bool = False, dated: bool = True
) -> tuple[list[Table], list[str]]:
    """The table of each sheet, and a warning for each sheet of a workbook that has none."""
    if source.kind == "text":
        sheets = [text_sheet(source)]
    else:
        parquet = source.kind == "parquet"
        sheets = [parquet_sheet(source, streamed)] if parquet else workbook_sheets(source)
    tables, faults = [], []
    for sheet in sheets:
        try:
            table = _find_table(sheet, streamed, dated)
            if len(sheets) > 1 and _is_cover(table):
                raise NoTable(f"{sheet.name} has no table of dates and numbers")
            tables.append(table)
        except NoTable as fault:
            faults.append(fault)
    if not tables:
        raise faults[0] if faults else InputError(f"{source.name} has no visible sheet")
    if len(tables) == 1:
        tables = [replace(tables[0], sheet=replace(tables[0].sheet, stem=source.stem))]
    return tables, [f"{fault}; the sheet is left out" for fault in faults]


def _find_table(sheet: Sheet, streamed: bool, dated: bool) -> Table:
    head = _head(sheet)
    grid = [cells for _, cells in head]
    named, date = _date_column(grid)
    if date is not None:
        first = _first_dated_row(grid, named, date)
    elif dated:
        raise NoTable(f"{sheet.name} has no column of dates")
    else:
        first = _first_numeric_row(grid)
    if first == len(grid):
        raise NoTable(f"{sheet.name} has no rows of {'dates and ' * dated}numbers under a header")
    above = [[names.label(cell) for cell in row] for row in grid[:first]]
    header = _header(above, named, grid[first:], date)
    width = len(header)
    if not streamed:
        check_extent(sheet.name, sheet.length, sheet.length * width)
    if date is not None and date >= width:
        raise NoTable(f"{sheet.at(head[first][0])}: the dates are in a column with no name")
    sample = [_padded(row, width) for row in grid[first:]]
    above = [[str(cell) for cell in _padded(list(row), width)] for row in above]
    table = Table(sheet, header, date, None, head[first][0], above, sample, streamed)
    table = replace(table, sample=[row for row in sample if not table.is_aside(row)])
    return replace(table, clock=_clock_column(table))


def _head(sheet: Sheet) -> list[Row]:
    head: list[Row] = []
    for line, cells in islice(sheet.rows(), 100_000):
        check_width(sheet.name, len(cells))
        if any(map(names.label, cells)):
            head.append((line, cells))
        if len(head) == _HEAD_ROWS:
            break
    if not head:
        raise NoTable(f"{sheet.name} is empty")
    return head


def _date_column(grid: list[list[Cell]]) -> tuple[int | None, int | None]:
    """The row that names the column of dates, if one does, and that column."""
    numeric = [i for i, row in enumerate(grid) if any(map(is_number, row[:12]))]
    candidates = [
        (names.DATE.index(key), -row, column)
        for row, cells in enumerate(
            grid[: numeric[min(len(numeric) - 1, 30)] + 1 if numeric else 9]
        )
        for column, cell in enumerate(cells)
        if isinstance(cell, str)
        and not cell[:1].isdigit()
        and (key := names.key(cell)) in names.DATE
    ]
    found = []
    for rank, back, column in candidates:
        below = _column(grid[1 - back :], column)
        # "Date: 2024-01-31" among a file's details is not a header.
        if 2 * sum(map(is_stamp, below[-20:])) >= len(below[-20:]) > 0 and not any(
            map(is_written_date, grid[-back])
        ):
            found.append((-back, rank, column))
    if found:
        row, _, column = min(found)
        return row, column
    last = grid[-20:]
    width = max(map(len, last))
    for column in (*range(min(width, 12)), width - 1):
        cells = _column(last, column)
        if 2 * sum(map(is_written_date, cells)) >= len(cells) > 0:
            return None, column
    packed = [cell for cell in _column(last, 0) if len(str(cell)) >= 8 and "." not in str(cell)]
    if 2 * sum(map(is_stamp, packed)) > len(last):
        return None, 0
    return (-candidates[0][1], candidates[0][2]) if candidates else (None, None)


def _first_dated_row(grid: list[list[Cell]], named: int | None, date: int) -> int:
    cells = [row[date] if date < len(row) else "" for row in grid]
    after = 0 if named is None else named + 1
    dated = [i for i in range(after, len(grid)) if is_stamp(cells[i])]
    if named is None:
        # A lone date with no price beside it is part of a title.
        dated = [i for i in dated if i + 1 in dated or _has_prices(grid[i])] or dated
    first = dated[0] if dated else len(grid)
    # A row with prices and a faulty date is data, to be refused, and no part of the header.
    while first > max(after, 1) and any(map(is_number, grid[first - 1])):
        text = names.label(cells[first - 1])
        if named is None and not text[:1].isdigit():
            break
        first -= 1
    return first


def _first_numeric_row(grid: list[list[Cell]]) -> int:
    """Where the data starts in a table with no dates."""
    numeric = [any(map(is_number, row)) or all(map(is_missing, row)) for row in grid]
    first = next((i for i in range(len(grid)) if all(numeric[i : i + 4])), len(grid))
    first = min(first, next((i for i in range(1, len(grid)) if _all_numbers(grid[i])), first))
    while first > 1 and _MEANT_AS_NUMBER.search(str(grid[first - 1][0])):
        first -= 1
    # Whole numbers above fractions are tickers, such as 7203.
    whole = [all(len(n := names.label(c)) > 2 and n.isdigit() for c in row) for row in grid]
    return 1 if first == 0 and whole[0] and not any(whole[1:]) else first


def _all_numbers(row: list[Cell]) -> bool:
    return len(row) > 1 and all(map(is_number, row))


def _header(
    above: list[list[str]], named: int | None, data: list[list[Cell]], date: int | None
) -> list[str]:
    widths = [len(row) for row in data]
    width = max(set(widths), key=widths.count)
    if named is not None:
        header = above[named]
        if len(header) == 1 and named > 0:
            # Under two rows of names, pandas writes the dates' name on a row of its own.
            return header + [""] * (max(map(len, above)) - 1)
        return header
    rows = [row for row in above if not any(map(is_written_date, row))]
    rows = [row for row in rows if not all(_UNIT.fullmatch(cell) for cell in row if cell)]
    others = [len({c for i, c in enumerate(row) if c and i != date}) for row in rows]
    if date == 0 and rows and len(rows[-1]) == width - 1 > 1 and min(widths) == width:
        # R gives the dates, as row names, no cell in the header.
        return ["", *rows[-1]]
    if not any(others):
        return [""] * max(widths)
    return max(zip(others, range(len(rows)), rows, strict=True))[2]


def _clock_column(table: Table) -> int | None:
    if table.date is None:
        return None
    for column, key in enumerate(table.keys):
        if column != table.date and (key in names.CLOCK or column == table.date + 1):
            cells = table.values(column)
            clocks = [c for c in cells if clock_text(c) and (key in names.CLOCK or ":" in str(c))]
            if 2 * len(clocks) > len(cells):
                return column
    return None


def _column(rows: list[list[Cell]], column: int) -> list[Cell]:
    return [row[column] for row in rows if column < len(row) and not is_missing(row[column])]


def _is_cover(table: Table) -> bool:
    """A cover may state a date and a count, but not under a column named for dates."""
    named = table.date is not None and table.keys[table.date] in names.DATE
    return sum(map(_has_prices, table.sample)) < (1 if named else 2)


def _has_prices(row: list[Cell]) -> bool:
    return sum(is_number(cell) or is_stamp(cell) for cell in row) > 1


def _padded(cells: list[Cell], width: int) -> list[Cell]:
    return cells[:width] + [""] * (width - len(cells))
