"""Tables that are known by the names of their columns, and need have no dates."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, takewhile

from monitor.errors import InputError
from monitor.files.formats.delimited import text_sheet
from monitor.files.formats.parquet import parquet_sheet
from monitor.files.formats.sheets import Row, Sheet, check_width
from monitor.files.formats.source import Source
from monitor.files.formats.workbooks import workbook_sheets
from monitor.files.layout.tables import Table
from monitor.files.values import names
from monitor.files.values.numbers import Cell, is_number

MAX_SECTIONS = 100
SYMBOL = (
    *names.SYMBOL,
    *("financialinstrument", "instrumentcode", "securitycode", "stockcode", "stock", "code"),
    *("bbgticker", "bloombergticker", "tidm", "epic"),
)

IsHeader = Callable[[list[str]], bool]
"""Says from a row's cells, as `names.key` makes them, whether it heads a table that we want."""

_HEAD_ROWS = 150
_DIGIT = re.compile("[0-9]")
_TOTAL = re.compile(r"((grand|sub) ?-?)?(totals?|totale|summe|gesamt)\b.*|.* (sub)?total:?", re.I)


@dataclass(frozen=True)
class NamedTable(Table):
    """`subject` is the column that says what a row is about, such as its symbol."""

    subject: int | None = None

    def is_aside(self, cells: list[Cell]) -> bool:
        texts = {i: text for i, cell in enumerate(cells) if (text := str(cell).strip(" \xa0\x1a"))}
        if not any(c.isalnum() for text in texts.values() for c in text):
            return True
        if self.date in texts and texts[self.date][0].isdigit() and len(texts) > 1:
            return False
        first = next(iter(texts.values()))
        if re.match(r"```|~~~|# |//", first) or self._is_header(cells):
            return True
        subject = texts.get(-1 if self.subject is None else self.subject)
        if subject is not None:
            # "Total Energies" is a name, and a sentence on its own is a footnote.
            lone = len(texts) == 1 and (":" in subject or subject.count(" ") > 2)
            return lone or (_total(subject) and not re.match(r"(?i)total \w", subject))
        return any(map(_total, texts.values())) or (len(texts) == 1 and not is_number(first))

    def _is_header(self, cells: list[Cell]) -> bool:
        return all(names.label(a) == b for a, b in zip(cells, self.header, strict=False))


def sheets_with(source: Source, is_header: IsHeader) -> Iterator[tuple[Sheet, bool]]:
    """Each sheet, and whether it has such a header. Text is split so that it has, if it can be."""
    if source.kind == "text":
        first = text_sheet(source)
        others = (text_sheet(source, mark) for mark in ",;\t|" if mark != first.separator)
        found = first if has_header(first, is_header) else _first_with(others, is_header)
        yield found or first, found is not None
    else:
        parquet = source.kind == "parquet"
        for sheet in [parquet_sheet(source, True)] if parquet else workbook_sheets(source):
            yield sheet, has_header(sheet, is_header)


def first_table(sheet: Sheet, is_header: IsHeader) -> NamedTable:
    """The table under a sheet's first such header, read as far as the sheet goes."""
    line, cells = next(row for row in _head(sheet) if is_header(_keys(row[1])))
    return _table(sheet, line, cells)


def sections(sheet: Sheet, is_header: IsHeader) -> list[NamedTable]:
    """Each such table of a sheet, which ends where a header of other columns starts the next."""
    first = first_table(sheet, is_header)
    headers = [(first.start - 1, first.header)]
    for line, cells in sheet.rows():
        if line < first.start or len(cells) < 2 or any(map(is_number, _with_digits(cells))):
            continue
        header, before = _labels(cells), headers[-1][1]
        if header != before and (is_header(_keys(cells)) or header[:1] == before[:1] != [""]):
            headers.append((line, header))
        if len(headers) > MAX_SECTIONS:
            raise InputError(f"{sheet.name} has more than the limit of {MAX_SECTIONS} tables")
    ends = [line for line, _ in headers[1:]]
    return [
        _table(_until(sheet, end), line, list(header))
        for (line, header), end in zip(headers, [*ends, None], strict=True)
    ]


def _with_digits(cells: list[Cell]) -> Iterator[Cell]:
    return (cell for cell in cells if isinstance(cell, float) or _DIGIT.search(cell))


def _until(sheet: Sheet, end: int | None) -> Sheet:
    if end is None:
        return sheet
    return replace(sheet, rows=lambda: takewhile(lambda row: row[0] < end, sheet.rows()))


def _table(sheet: Sheet, line: int, cells: list[Cell]) -> NamedTable:
    header = _labels(cells)
    subject = names.find(_keys(cells), SYMBOL)
    table = NamedTable(sheet, header, None, None, line + 1, [], [], True, subject)
    rows = (row for number, row in sheet.rows() if number > line and not table.is_aside(row))
    sample = [(row + [""] * len(header))[: len(header)] for row in islice(rows, _HEAD_ROWS)]
    return replace(table, sample=sample)


def _first_with(sheets: Iterator[Sheet], is_header: IsHeader) -> Sheet | None:
    for sheet in sheets:
        try:
            if has_header(sheet, is_header):
                return sheet
        except InputError:
            continue  # The wrong separator can leave a quote open.
    return None


def has_header(sheet: Sheet, is_header: IsHeader) -> bool:
    return any(is_header(_keys(cells)) for _, cells in _head(sheet))


def _head(sheet: Sheet) -> Iterator[Row]:
    """The first rows that could be a header: those that are mostly words."""
    filled = (row for row in islice(sheet.rows(), 100_000) if any(row[1]))
    for line, cells in islice(filled, _HEAD_ROWS):
        check_width(sheet.name, len(cells))
        if sum(str(cell)[:1].isdigit() for cell in cells) * 2 < len(cells):
            yield line, cells


def _labels(cells: list[Cell]) -> list[str]:
    labels = [names.label(cell) for cell in cells]
    while labels and not labels[-1]:
        labels.pop()
    return labels


def _keys(cells: list[Cell]) -> list[str]:
    return [names.key(cell) for cell in cells]


def _total(text: str) -> bool:
    return _TOTAL.fullmatch(text) is not None
