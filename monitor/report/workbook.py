"""A desk's report as a workbook: a sheet for each kind of table, with numbers as numbers."""

import io
import math
from datetime import date, datetime

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from monitor.report.document import Cell, Document, Exact, Share

_LONGEST_TEXT = 32_767


def workbook(document: Document) -> bytes:
    sheets: dict[str, list[tuple[Cell, ...]]] = {}
    for listing in document.listings:
        sheets[listing.title] = [listing.columns, *listing.rows]
    for chapter in document.chapters:
        for listing in chapter.listings:
            rows = sheets.setdefault(listing.title, [("Portfolio", *listing.columns)])
            rows += [(chapter.name, *row) for row in listing.rows]
    every = [*document.listings, *(each for c in document.chapters for each in c.listings)]
    sheets["Notes"] = [
        (document.title, document.setting),
        *((card.label, f"{card.lead} {card.text}") for card in document.cards),
        *(("Warning", text) for text in document.warnings),
        *((chapter.name, chapter.setting) for chapter in document.chapters),
        *dict.fromkeys((each.title, each.note) for each in every if each.note),
    ]
    book, file = Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    for title, rows in sheets.items():
        _fill(book.create_sheet(title), rows)
    book.save(file)
    return file.getvalue()


def _fill(sheet: Worksheet, rows: list[tuple[Cell, ...]]) -> None:
    widths: dict[int, int] = {}
    for line, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            cell = sheet.cell(line, column)
            if isinstance(value, str):
                cell.value = ILLEGAL_CHARACTERS_RE.sub("\ufffd", value)[:_LONGEST_TEXT]
                cell.data_type = "s"  # Text that starts with = would be taken for a formula.
            elif isinstance(value, datetime):
                cell.value, cell.number_format = value.replace(tzinfo=None), "yyyy-mm-dd hh:mm:ss"
            elif isinstance(value, float) and math.isfinite(value):
                formats = {Share: "0.0%", Exact: "General"}
                cell.value, cell.number_format = float(value), formats.get(type(value), "#,##0.00")
            elif isinstance(value, date | int):
                cell.value = value
            width = len(value) if isinstance(value, str) else 18 if isinstance(value, date) else 13
            widths[column] = max(widths.get(column, 0), min(width, 70))
    for column, width in widths.items():
        sheet.cell(1, column).font = Font(bold=True)
        sheet.column_dimensions[get_column_letter(column)].width = width + 2
    sheet.freeze_panes = "A2"
