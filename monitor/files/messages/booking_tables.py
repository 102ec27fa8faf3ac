"""Tables of trades, positions, corporate actions and corrections, as JSON messages."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import msgspec

from monitor.errors import InputError
from monitor.files.formats.sheets import Sheet
from monitor.files.formats.source import Source
from monitor.files.layout import named_tables
from monitor.files.layout.named_tables import NamedTable
from monitor.files.layout.tables import Batch
from monitor.files.messages import booking_columns, interactive_brokers
from monitor.files.messages.booking_columns import (
    FIELDS,
    NUMBERS,
    OWNERS,
    Kind,
    is_header,
    is_of_trades,
)
from monitor.files.messages.booking_rows import UNIT, Rows, price_currency
from monitor.files.messages.message_tables import cell_reader
from monitor.files.values import names
from monitor.files.values.options import ReadOptions
from streams import vocabulary

Warn = Callable[[str], None]

# A broker may list a trade or a position again in more or less detail. The first of these counts.
_LEVEL_COLUMNS = ("levelofdetail", "datadiscriminator")
_LEVELS = ("execution", "order", "trade", "summary", "lot")
_OF_A_SNAPSHOT = OWNERS | {"symbol", "quantity", "side", "status", "currency", "multiplier"}


def find_bookings(source: Source, kind: Kind | None, warn: Warn) -> dict[str, list[NamedTable]]:
    """The tables to read, by the name of their sheet. Other sheets may hold ticks."""
    found: dict[str, list[NamedTable]] = {}
    for sheet, headed in named_tables.sheets_with(source, _starts_bookings):
        if not headed:
            if kind and any(any(cells) for _, cells in sheet.rows()) and sheet.name != source.name:
                warn(f"{sheet.stem!r} has no columns of symbols and quantities, and is left out")
            continue
        plain = interactive_brokers.as_tables(sheet, warn)
        if plain is not sheet and not named_tables.has_header(plain, is_header):
            found[sheet.name] = []
        elif kind or plain is not sheet or not _is_of_ticks(plain, warn):
            tables = named_tables.sections(plain, is_header)
            found[sheet.name] = [booking_columns.dated(table, kind) for table in tables]
    tables = [table for listed in found.values() for table in listed]
    if kind and not tables:
        raise InputError(
            f"{source.name} has no table of {'trades' if kind == 'trades' else 'positions'}: "
            "it needs a header with columns such as Symbol and Quantity"
        )
    chosen = _chosen(source.name, tables, kind, warn)
    holding = {table.sheet.stem: None for table in chosen if not is_of_trades(table)}
    if len(holding) > 1:
        warn(f"the sheets {', '.join(map(repr, holding))} are read as one, and their lots add up")
    return {
        name: [t for t in listed if any(t is c for c in chosen)] for name, listed in found.items()
    }


def _starts_bookings(keys: list[str]) -> bool:
    return is_header(keys) or interactive_brokers.is_statement(keys)


def _is_of_ticks(sheet: Sheet, warn: Warn) -> bool:
    keys = named_tables.first_table(sheet, is_header).keys
    if not booking_columns.may_be_ticks(keys):
        return False
    fields = booking_columns.fields_of(keys)
    if "quantity" in fields and fields.keys() & {"side", "trade_id"}:
        warn("with no account column it is read as ticks. If these are your trades, use --trades")
    elif "quantity" in fields and re.search("pos|hold|held|shares", keys[fields["quantity"]]):
        warn("with no account column it is read as ticks. If these are positions, use --snapshot")
    return True


def _chosen(name: str, tables: list[NamedTable], kind: Kind | None, warn: Warn) -> list[NamedTable]:
    """Of a report with both trades and positions, those that are asked for."""
    for table in tables:
        if not is_header(table.keys):
            warn(f"the table at {table.sheet.at(table.start - 1)} is of no kind that is read")
    tables = [table for table in tables if is_header(table.keys)]
    trades = [table for table in tables if is_of_trades(table)]
    others = [table for table in tables if not is_of_trades(table)]
    if kind is None:
        if trades and any({"reportdate", "datadiscriminator"} & {*t.keys} for t in others):
            raise InputError(f"{name} has trades and positions: give it as --trades or --snapshot")
        return tables
    if kind == "snapshot" and not others:
        if any({"tradeprice", "tprice"} & {*table.keys} for table in trades):
            raise InputError(f"{name} has trades, and no positions: give it as --trades")
        warn("it looks like a table of trades, but is read as all that its portfolios hold")
    return (trades if kind == "trades" else others) or tables


def booking_messages(
    table: NamedTable, options: ReadOptions, kind: Kind | None, warn: Warn
) -> Iterator[tuple[int, bytes]]:
    fields = booking_columns.columns(table)
    unused = [at for at in range(len(table.keys)) if at not in fields.values()]
    if kind == "snapshot":
        fields = {field: column for field, column in fields.items() if field in _OF_A_SNAPSHOT}
    _check_columns(table, fields, kind, warn)
    dated: dict[str, int] = {name: fields.pop(name) for name in ("day", "until") if name in fields}
    dated |= {} if table.date is None else {"time": table.date}
    numeric = [fields[name] for name in NUMBERS if name in fields]
    reader = cell_reader(table, numeric, list(dated.values()), options)
    level, rows = _level(table), Rows(table, fields, kind, warn)
    last, short = 0, list[int]()
    for batch in table.batches():
        last, short = batch.lines[-1], (short + batch.short)[:2]
        unused = _note_unused(table, batch, unused, warn)
        if table.date is not None:
            spaced = list(batch.columns)
            spaced[table.date] = tuple(map(booking_columns.spaced, spaced[table.date]))
            batch = replace(batch, columns=spaced)
        columns = {name: reader.times(batch, column) for name, column in dated.items()}
        for name, column in fields.items():
            columns[name] = (reader.numbers if name in NUMBERS else reader.texts)(batch, column)
        for place, row in enumerate(zip(*columns.values(), strict=True)):
            if level and names.key(batch.columns[level[0]][place]) != level[1]:
                continue
            cells = {k: v for k, v in zip(columns, row, strict=True) if v is not None}
            if message := rows.completed(cells):
                yield batch.lines[place], msgspec.json.encode(message)
    if short == [last] and last > table.start:
        warn(f"line {last}, the last, has fewer cells than the others: is the file cut short?")


def _check_columns(
    table: NamedTable, fields: dict[str, int], kind: Kind | None, warn: Warn
) -> None:
    name = table.sheet.name
    needed = {"trades": ("symbol", "quantity", "price"), "snapshot": ("symbol", "quantity")}
    for field in needed[kind] if kind else ("symbol",) * ("quantity" in fields):
        if field not in fields:
            columns = ", ".join(filter(None, table.header[:30]))
            raise InputError(f"{name} has no column {field!r}; its columns are {columns}")
    if not fields.keys() & {*NUMBERS, "incident", "rejection", "positions"}:
        raise InputError(f"{name} has no column 'quantity' or 'price'")
    if table.date is None and kind != "snapshot":
        hint = "" if kind else ". If it is all that a portfolio holds, give it as --snapshot"
        raise InputError(f"{name} has no column of dates{hint}")
    if kind is None and {"quantity", "price"} <= fields.keys() and not is_of_trades(table):
        warn("a price with no trade id or side needs --trades or --snapshot, to say which it is")
    for field in ("quantity", "price"):
        unit = UNIT.search(table.header[fields[field]]) if field in fields else None
        if unit and not (field == "price" and price_currency(table, fields)):
            warn(f"the unit in the column {table.header[fields[field]]!r} is not used")


def _level(table: NamedTable) -> tuple[int, str] | None:
    column = names.find(table.keys, _LEVEL_COLUMNS)
    if column is None:
        return None
    found = {names.key(cell) for batch in table.batches() for cell in set(batch.columns[column])}
    return next(((column, level) for level in _LEVELS if level in found), None)


def _note_unused(table: NamedTable, batch: Batch, unused: list[int], warn: Warn) -> list[int]:
    """Name each of the columns that could change a figure, and return the rest."""
    rest = []
    for column in unused:
        name, cells = table.header[column], set(batch.columns[column])
        # A second column of prices or quantities may be the one that was meant.
        like = "quantity" if table.keys[column] in FIELDS["quantity"] + FIELDS["price"] else name
        signs = {vocabulary.sign_of(cell) for cell in cells if str(cell).strip()}
        sides = -1 in signs and None not in signs
        if sides or any(vocabulary.could_change_a_figure(like, cell) for cell in cells):
            warn(vocabulary.unused_field(name or f"number {column + 1}", "column"))
        else:
            rest.append(column)
    return rest
