"""A table of instruments: a column for each of their keys, and tags in the others."""

import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

from monitor.errors import InputError
from monitor.files.formats.source import open_source
from monitor.files.layout import conventions, named_tables
from monitor.files.layout.named_tables import SYMBOL, NamedTable
from monitor.files.messages.booking_columns import FIELDS
from monitor.files.values import names
from monitor.files.values.dates import parse_stamp
from monitor.files.values.numbers import is_missing, parse_number
from monitor.files.values.options import ReadOptions
from streams import vocabulary
from tailwatch_text.forms import Form
from tailwatch_text.keys import Field

MAX_ROWS = 200_000

_ALSO_CALLED = {key: FIELDS[key] for key in ("currency", "multiplier")}
_DATES = ("expiry", "maturity", "start")
_OTHER_KINDS = ("future", "futures", "fut", "option", "options", "opt", "bond", "bonds", "cash")


class MasterRow(NamedTuple):
    """`place` is its file and line, and `values` are as they would be under [instruments]."""

    place: str
    symbol: str
    values: dict[str, object]
    tags: dict[str, str]


def read_master(
    path: str | os.PathLike[str],
    known: dict[str, Field],
    options: ReadOptions,
    warn: Callable[[str], None],
) -> list[MasterRow]:
    """`known` are the keys that an instrument has in a desk file."""
    forms = {name: key.shape for name, key in known.items() if isinstance(key.shape, Form)}
    listings: list[MasterRow] = []
    with open_source(path) as source:
        sheets = list(named_tables.sheets_with(source, _is_header))
        if not any(headed for _, headed in sheets):
            raise InputError(
                f"{source.name} needs a header with Symbol and at least one more column"
            )
        for sheet, headed in sheets:
            if not headed:
                warn(f"the sheet {sheet.stem!r} has no column of symbols, and is left out")
                continue
            for listing in _listings(
                named_tables.first_table(sheet, _is_header), forms, options, warn
            ):
                listings.append(listing)
                if len(listings) > MAX_ROWS:
                    raise InputError(f"{source.name} has more than the limit of {MAX_ROWS:,} rows")
    return listings


def _is_header(keys: list[str]) -> bool:
    return names.find(keys, SYMBOL) is not None and sum(map(bool, keys)) > 1


def _listings(
    table: NamedTable, forms: dict[str, Form], options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[MasterRow]:
    assert table.subject is not None
    spellings = {key: _ALSO_CALLED.get(key, (names.key(key),)) for key in forms}
    numbers = {key for key, form in forms.items() if form.is_numeric}
    found = ((names.find(table.keys, known), key) for key, known in spellings.items())
    keys = {column: key for column, key in found if column is not None}
    decimal = conventions.decimal_mark(table, [c for c in keys if keys[c] in numbers], options)
    order = conventions.date_order(table, [c for c in keys if keys[c] in _DATES], options)
    for batch in table.batches():
        for line, row in zip(batch.lines, zip(*batch.columns, strict=True), strict=True):
            listing = MasterRow(table.sheet.at(line), names.label(row[table.subject]), {}, {})
            if not listing.symbol or "(the row has too many cells)" in listing.symbol:
                raise InputError(f"{listing.place}: the row has no symbol, or too many cells")
            for column, cell in enumerate(row):
                text, name = names.label(cell), table.header[column]
                # A lookup that failed in one of these must not pass for the default.
                vital = keys.get(column) in ("currency", "multiplier") and text.strip("-—")
                if column == table.subject or (is_missing(cell) and not vital):
                    continue
                if keys.get(column) in _DATES and (stamp := parse_stamp(cell, order)):
                    text = stamp.day
                if key := keys.get(column):
                    number = parse_number(cell, decimal) if key in numbers else None
                    if number is not None and "%" in text:
                        # The sign tells a strike of 95% from one of 0.95.
                        text, number = f"{100 * number:.12g}%", None
                    listing.values[key] = text if number is None or is_missing(cell) else number
                    continue
                listing.tags[name] = text
                unkinded = "kind" not in keys.values() and text.casefold() in _OTHER_KINDS
                if unkinded or vocabulary.could_change_a_figure(name, text):
                    warn(f"the column {name!r} is only a tag, although it could change a figure")
            unsized = not listing.values.keys() & {"multiplier", "fx"}
            if unsized and str(listing.values.get("kind")).casefold() == "future":
                warn(f"the future {listing.symbol} has no multiplier, so it is 1")
            yield listing
