"""Which columns of a table hold whose prices: wide, long, or one instrument's bars."""

import re
from collections import Counter
from dataclasses import dataclass

from monitor.errors import InputError
from monitor.files import names
from monitor.files.dates import is_stamp, is_written_date
from monitor.files.layout import Table
from monitor.files.numbers import is_number, parse_number

_SEPARATED = re.compile(r"[ ._:|/-]+|', '")


@dataclass(frozen=True)
class Series:
    """Prices in one column, or a bid and an ask in two, dated by the column `date`.

    `symbol` is the instrument, or the column that names it on each row.
    """

    symbol: str | int
    columns: tuple[int, ...]
    date: int


def find_series(table: Table, warnings: list[str]) -> list[Series]:
    """The table's series, with a warning about any column that might have been one."""
    assert table.date is not None
    if not any(table.header):
        series = _without_header(table, table.date)
        place = series.columns[0] + 1
        warnings.append(f"{table.sheet.name} has no header: column {place} is taken as the closes")
        return [series]
    if stacked := _fields_by_symbol(table):
        dates = _dates_by_column(table)
        return [
            Series(symbol, columns, dates[columns[0]])
            for symbol, fields in stacked.items()
            if (columns := _price_columns(table, fields, names.CLOSE + names.MAYBE_CLOSE))
        ]
    keys = table.keys
    others = [i for i in range(len(keys)) if i not in (table.date, table.clock)]
    fields = {i: keys[i] for i in others}
    unknown = [i for i in others if keys[i] not in names.FIELDS and _holds_numbers(table, i)]
    symbol = _symbol_column(table, others)
    unknown = [i for i in unknown if i != symbol and keys[i] and keys[i] not in names.DATE]
    bars = sum(key in names.RANGE and len(key) > 1 for key in keys) >= 2 or {*"ohlc"} <= {*keys}
    quotes = names.find(keys, names.BID) is not None and names.find(keys, names.ASK) is not None
    alone = symbol is not None or bars or quotes or not unknown
    wanted = names.CLOSE + names.MAYBE_CLOSE[: None if bars else -1] * alone
    if columns := _price_columns(table, fields, wanted):
        if unknown and symbol is None and not bars:
            warnings.append(
                f"{table.sheet.name}: {table.header[columns[0]]} marks it as one instrument's "
                f"prices, and these are left out: {', '.join(table.header[i] for i in unknown)}"
            )
        return [Series(_only_symbol(table) if symbol is None else symbol, columns, table.date)]
    if symbol is not None and len(unknown) == 1 and not bars:
        return [Series(symbol, (unknown[0],), table.date)]
    if symbol is not None or bars:
        raise InputError(
            f"{table.sheet.name} has no column of closes among {_listed(table)}: "
            "name one 'close' or 'price'"
        )
    return _wide(table, others, warnings)


def _wide(table: Table, others: list[int], warnings: list[str]) -> list[Series]:
    """A column for each instrument."""
    symbols, dates = _symbol_row(table) or table.header, _dates_by_column(table)
    keys = table.keys
    columns = [
        i
        for i in others
        if not (keys[i].endswith("flags") or _holds_dates(table, i) or _counts_rows(table, i))
    ]
    if named := [i for i in columns if keys[i] in names.NOT_PRICES]:
        listed = ", ".join(table.header[i] for i in named)
        warnings.append(f"{table.sheet.name}: not taken for prices, by their names: {listed}")
        columns = [i for i in columns if i not in named]
    return [Series(symbols[i] or table.header[i], (i,), dates[i]) for i in columns]


def _price_columns(
    table: Table, fields: dict[int, str], wanted: tuple[str, ...]
) -> tuple[int, ...]:
    """The best of the `wanted` fields that has values, or else the bid and the ask."""
    present = [i for name in wanted for i, key in fields.items() if key == name]
    best = next((i for i in present if table.values(i)), None)
    bids, asks = (
        [i for i, key in fields.items() if key in side] for side in (names.BID, names.ASK)
    )
    if best is None and bids and asks:
        return bids[0], asks[0]
    if best is not None and list(fields.values()).count(fields[best]) > 1:
        raise InputError(
            f"{table.sheet.name} has several columns named {table.header[best]!r}, and no row "
            "that says whose they are: name each after its instrument"
        )
    return tuple(present[:1]) if best is None else (best,)


def _fields_by_symbol(table: Table) -> dict[str, dict[int, str]]:
    """Several instruments' bars side by side: under two rows of names, or as "AAPL.Close"."""
    pairs = _stacked_names(table) or _joined_names(table)
    found: dict[str, dict[int, str]] = {}
    for column, (symbol, field) in pairs.items():
        found.setdefault(symbol, {})[column] = field
    closes = names.CLOSE + names.MAYBE_CLOSE + names.BID
    return found if any(field in closes for _, field in pairs.values()) else {}


def _stacked_names(table: Table) -> dict[int, tuple[str, str]]:
    columns = [
        i for i in range(len(table.header)) if i != table.date and not _holds_dates(table, i)
    ]
    rows = [row for row in table.above[-4:] if any(row[i] for i in columns)]
    for row in reversed(rows):
        fields = {i: names.key(row[i]) for i in columns if row[i]}
        if 2 * sum(key in names.FIELDS for key in fields.values()) <= len(fields):
            continue
        symbols = _symbol_row(table)
        if symbols is None and len(set(fields.values())) < len(fields) and len(rows) > 1:
            place = rows.index(row)
            symbols = rows[place + 1] if place + 1 < len(rows) else rows[place - 1]
        if symbols is None or symbols is row:
            continue
        # A merged cell leaves its name in the first of its columns only.
        filled = [next((s for s in symbols[i::-1] if s), "") for i in range(len(symbols))]
        return {i: (filled[i], field) for i, field in fields.items()}
    return {}


def _joined_names(table: Table) -> dict[int, tuple[str, str]]:
    pairs = {}
    for column, name in enumerate(table.header):
        name = name[:200].removeprefix("('").removesuffix("')")
        if names.key(name) in names.FIELDS:
            continue
        cuts = [(name[: cut.start()], name[cut.end() :]) for cut in _SEPARATED.finditer(name)]
        for symbol, field in cuts + [cut[::-1] for cut in reversed(cuts)]:
            if symbol and len(field) > 2 and names.key(field) in names.FIELDS:
                pairs[column] = symbol, names.key(field)
                break
    counts = Counter(symbol for symbol, _ in pairs.values())
    beside = names.ADJUSTED + names.RANGE + names.NOT_PRICES + names.BID
    bars = any(counts[symbol] > 1 and field in beside for symbol, field in pairs.values())
    if not bars or names.find(table.keys, names.CLOSE + names.SYMBOL + names.BID) is not None:
        return {}
    for column, name in enumerate(table.header):
        other = (
            column in pairs or column in (table.date, table.clock) or _counts_rows(table, column)
        )
        if (
            not other
            and table.keys[column] not in names.NOT_PRICES
            and _holds_numbers(table, column)
        ):
            pairs[column] = name, "close"
    return pairs


def _symbol_row(table: Table) -> list[str] | None:
    """A row above the data that is labelled as the instruments' symbols."""
    labelled = (row for row in table.above if names.key(row[0]) in names.SYMBOL)
    return next(labelled, None) if table.date == 0 else None


def _only_symbol(table: Table) -> str:
    row = _symbol_row(table)
    return row[1] if row and row[1] else names.label(table.sheet.stem)


def _symbol_column(table: Table, others: list[int]) -> int | None:
    """The column named as symbols; or, where dates repeat, the one that tells the rows apart."""
    keys = table.keys
    for column in (keys.index(name) for name in names.SYMBOL if name in keys):
        # Symbols can be whole numbers, but decimals are the prices of a ticker such as RIC.
        cells = table.values(column, 9)
        if column in others and not any(
            is_number(c) and not names.label(c).isdigit() for c in cells
        ):
            return column
    when = [(row[table.date or 0], row[table.clock or table.date or 0]) for row in table.sample]
    if "code" in keys and names.find(keys, names.CLOSE) is not None:
        return keys.index("code")
    texts = [i for i in others if table.values(i) and not _holds_numbers(table, i)]
    for column in texts:
        cells = [row[column] for row in table.sample]
        if keys[column] in ("name", "code", "stock", "series", "variable") or (
            1.25 * len(set(when)) <= len(when) == len(set(zip(when, cells, strict=True)))
        ):
            numeric = [i for i in others if _holds_numbers(table, i)]
            if len(numeric) == 1 or names.find(keys, names.CLOSE + names.BID) is not None:
                return column
    return None


def _without_header(table: Table, date: int) -> Series:
    """The layouts that need no names: one price, or open, high, low and close."""
    others = [i for i in range(len(table.header)) if i not in (date, table.clock)]
    numeric = [i for i in others if _holds_numbers(table, i)]
    texts = [i for i in others if i not in numeric and table.values(i)]
    symbol = texts[0] if texts else names.label(table.sheet.stem)
    if len(numeric) == 1:
        return Series(symbol, (numeric[0],), date)
    for mark in ".,":
        bars = [[parse_number(row[i], mark) or 0.0 for i in numeric[:4]] for row in table.sample]
        fitting = sum(len(b) == 4 and b[1] == max(b) and b[2] == min(b) > 0 for b in bars)
        touching = any(b[0] in b[1:3] or b[3] in b[1:3] for b in bars if len(b) == 4)
        crossing = len({b[0] < b[-1] for b in bars if b}) > 1
        if fitting >= 0.9 * len(bars) and (touching or crossing):
            return Series(symbol, (numeric[3],), date)
    raise InputError(
        f"{table.sheet.at(table.start)}: the table has no header, so its columns can't be told "
        "apart. Add a first line that names them, such as date,SP500,WTI"
    )


def _dates_by_column(table: Table) -> list[int]:
    """The dates of each column: some exports give every instrument its own, on its left."""
    assert table.date is not None
    dated = [_holds_dates(table, column) for column in range(len(table.header))]
    dates = [table.date]
    for column in range(1, len(dated)):
        own = column > table.date and dated[column] and not dated[column - 1]
        dates.append(column if own else dates[-1])
    return dates


def _holds_dates(table: Table, column: int) -> bool:
    cells = table.values(column, 5)
    named = table.keys[column].rstrip("0123456789") in names.DATE[:12]
    return bool(cells) and all(map(is_stamp if named else is_written_date, cells))


def _holds_numbers(table: Table, column: int) -> bool:
    cells = table.values(column, 9)
    return 2 * sum(map(is_number, cells)) > len(cells)


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column is the row numbers that pandas and R write first."""
    if column > 0 or table.keys[column] not in names.ROW_NUMBERS:
        return False
    return all(names.label(cell).isdigit() for cell in table.values(column))


def _listed(table: Table) -> str:
    return ", ".join([name for name in table.header if name][:12])
