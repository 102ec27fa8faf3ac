"""Interactive Brokers' statements, whose rows each start by saying what they are."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

from monitor.files.formats.sheets import Row, Sheet
from monitor.files.values import names
from monitor.files.values.numbers import Cell

_READ = ("trades", "openpositions", "longopenpositions", "shortopenpositions")
_NOT_READ = (
    *("corporateactions", "transfers", "dividends", "paymentinlieuofdividends", "withholdingtax"),
    *("fees", "transactionfees", "interest", "forexbalances", "cashreport"),
)
_FLEX_MARKERS = ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF", "MSG")


def is_statement(keys: list[str]) -> bool:
    """Whether a row heads a section of an activity statement."""
    return keys[1:2] == ["header"] and (keys[2:3] == ["fieldname"] or keys[0] in _READ)


def as_tables(sheet: Sheet, warn: Callable[[str], None]) -> Sheet:
    """A statement or a Flex report as plain tables, one after another. Any other sheet as it is."""
    head = [[names.key(cell) for cell in cells[:3]] for _, cells in islice(sheet.rows(), 20)]
    if any(map(is_statement, head)):
        details = _details(sheet, warn)
        return replace(sheet, rows=partial(_statement_rows, sheet, details))
    if any(keys[:1] in (["bof"], ["header"]) for keys in head):
        return replace(sheet, rows=partial(_flex_rows, sheet))
    return sheet


def _details(sheet: Sheet, warn: Callable[[str], None]) -> dict[str, str]:
    """The statement's account and last day, under the names of the columns that they stand for."""
    details, unread = {}, dict[str, None]()
    for _, cells in sheet.rows():
        if len(cells) < 4 or names.key(cells[1]) != "data":
            continue
        section, name, value = names.key(cells[0]), cells[2], names.label(cells[3])
        if (section, name) == ("statement", "Period"):
            details["Report Date"] = value.rpartition(" - ")[2]
        elif (section, name) == ("accountinformation", "Account"):
            details["Account"] = re.sub(r" \(.*", "", value)
        elif section in _NOT_READ:
            unread[names.label(cells[0])] = None
    if unread:
        warn(f"these sections are not used, and could change a figure: {', '.join(unread)}")
    return details


def _statement_rows(sheet: Sheet, details: dict[str, str]) -> Iterator[Row]:
    added: dict[Cell, Cell] = {}
    for line, cells in sheet.rows():
        if len(cells) < 3 or names.key(cells[0]) not in _READ:
            continue
        if names.key(cells[1]) == "header":
            added = {name: value for name, value in details.items() if name not in cells}
            # "Code" is the broker's notes on a row, and no symbol.
            yield (
                line,
                [*added, *("Notes" if names.key(cell) == "code" else cell for cell in cells[2:])],
            )
        elif names.key(cells[1]) == "data":
            yield line, [*added.values(), *cells[2:]]


def _flex_rows(sheet: Sheet) -> Iterator[Row]:
    for line, cells in sheet.rows():
        if cells and cells[0] not in _FLEX_MARKERS:
            yield line, cells[2:] if cells[0] in ("HEADER", "DATA") else cells
