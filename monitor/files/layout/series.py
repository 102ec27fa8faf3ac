"""Which columns of a table hold whose prices: wide, long, or one instrument's bars."""

import re
from collections import Counter
from dataclasses import dataclass, field

from monitor.errors import InputError
from monitor.files.layout.tables import Table
from monitor.files.layout.tickers import is_ticker, tickers_like_fields
from monitor.files.values import names
from monitor.files.values.dates import is_stamp, is_written_date
from monitor.files.values.numbers import is_number, parse_number

_SEPARATED = re.compile(r"[ ._:|/-]+|', '")


@dataclass(frozen=True)
class Series:
    """Prices in one column, or a bid and an ask in two, dated by the column `date`.

    `symbol` is the instrument, or the column that names it on each row. `stated` are the columns
    that bear on its prices: "split", "dividend", the "raw" close beside an adjusted one, and a
    "divisor". `alias` is a column of better names than `symbol`'s. With `mids`, a negative price
    is a mid, and 0 is none. `bars` are the columns of a bar's fields, and of the "close" that those
    were quoted beside if the prices are adjusted.
    """

    symbol: str | int
    columns: tuple[int, ...]
    date: int
    stated: dict[str, int] = field(default_factory=dict)
    alias: int | None = None
    mids: bool = False
    bars: dict[str, int] = field(default_factory=dict)


def find_series(table: Table, warnings: list[str]) -> list[Series]:
    """The table's series, with a warning about any column that might have been one."""
    assert table.date is not None
    if not any(table.header):
        series = _without_header(table, table.date)
        place = series.columns[0] + 1
        warnings.append(f"{table.sheet.name} has no header: column {place} is taken as the closes")
        return [series]
    if research := _research_layout(table, table.date):
        return [research]
    if stacked := _fields_by_symbol(table):
        dates = _dates_by_column(table)
        return [
            Series(
                symbol,
                columns,
                dates[columns[0]],
                _stated(fields, columns),
                bars=_bars(fields, columns),
            )
            for symbol, fields in stacked.items()
            if (columns := _price_columns(table, fields, names.CLOSE + names.MAYBE_CLOSE))
        ]
    keys = table.keys
    others = [i for i in range(len(keys)) if i not in (table.date, table.clock)]
    symbol = _symbol_column(table, others)
    tickers = tickers_like_fields(table, others) if symbol is None else set()
    fields = {i: keys[i] for i in others if i not in tickers}
    unknown = [i for i in others if fields.get(i) not in names.FIELDS and _holds_numbers(table, i)]
    unknown = [i for i in unknown if i != symbol and keys[i] and keys[i] not in names.DATE]
    keys = list(fields.values())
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
        owner = _only_symbol(table) if symbol is None else symbol
        return [
            Series(
                owner, columns, table.date, _stated(fields, columns), bars=_bars(fields, columns)
            )
        ]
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
    actions = [i for i in columns if keys[i] in names.SPLIT + names.DIVIDEND]
    rest = [i for i in columns if i not in actions and keys[i] not in names.NOT_PRICES]
    if len(rest) == 1 and not any(is_ticker(table, i) for i in {*columns} - {*rest}):
        stated = _stated({i: keys[i] for i in (*rest, *actions)}, (rest[0],))
        columns = [i for i in columns if i not in stated.values()]
    else:
        stated = {}
    if named := [i for i in columns if keys[i] in names.NOT_PRICES and not is_ticker(table, i)]:
        listed = ", ".join(table.header[i] for i in named)
        warnings.append(f"{table.sheet.name}: not taken for prices, by their names: {listed}")
        columns = [i for i in columns if i not in named]
    # Blocks that each have their own dates may be named above those.
    above = [table.header[i] * (len(set(dates)) > 1 and keys[i] not in names.DATE) for i in dates]
    return [
        Series(symbols[i] or table.header[i] or above[i], (i,), dates[i], stated) for i in columns
    ]


def _research_layout(table: Table, date: int) -> Series | None:
    """CRSP's and Compustat's files, which number their securities and state a running factor."""

    def column(wanted: str) -> int | None:
        return names.find(table.keys, wanted.split())

    price, number = column("prc dlyprc prccd"), column("permno gvkey")
    divisor, ticker = column("cfacpr dlycumfacpr ajexdi"), column("ticker tic")
    if price is None or (number, divisor, column("shrout retx ret dlyret")) == (None,) * 3:
        return None
    stated = {"divisor": divisor, "dividend": column("divamt dlyorddivamt divd")}
    known = {kind: place for kind, place in stated.items() if place is not None}
    if number is None:
        return Series(
            ticker if ticker is not None else _only_symbol(table), (price,), date, known, mids=True
        )
    return Series(number, (price,), date, known, ticker, mids=True)


def _stated(fields: dict[int, str], prices: tuple[int, ...]) -> dict[str, int]:
    columns, keys = list(fields), list(fields.values())
    wanted = {"split": names.SPLIT, "dividend": names.DIVIDEND}
    found = {kind: names.find(keys, known) for kind, known in wanted.items()}
    if fields[prices[0]] in names.ADJUSTED and set(found.values()) != {None}:
        found["raw"] = names.find(keys, names.CLOSE[len(names.ADJUSTED) :])
    return {kind: columns[place] for kind, place in found.items() if place is not None}


def _bars(fields: dict[int, str], prices: tuple[int, ...]) -> dict[str, int]:
    columns, keys = list(fields), list(fields.values())
    wanted = {"open": names.OPEN, "high": names.HIGH, "low": names.LOW, "rv": names.REALIZED}
    found = {kind: names.find(keys, known) for kind, known in wanted.items()}
    if found["rv"] is None and None in (found["high"], found["low"]):
        return {}
    found["hours"] = names.find(keys, ["hours"])
    if fields[prices[0]] in names.ADJUSTED:
        found["close"] = names.find(keys, names.CLOSE[len(names.ADJUSTED) :])
    return {kind: columns[place] for kind, place in found.items() if place is not None}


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
    for column, (symbol, key) in pairs.items():
        found.setdefault(symbol, {})[column] = key
    closes = names.CLOSE + names.MAYBE_CLOSE + names.BID
    return found if any(key in closes for _, key in pairs.values()) else {}


def _stacked_names(table: Table) -> dict[int, tuple[str, str]]:
    columns = [
        i for i in range(len(table.header)) if i != table.date and not _holds_dates(table, i)
    ]
    rows = [row for row in table.above[-4:] if any(row[1:])]

    def keys_of(row: list[str]) -> dict[int, str]:
        return {i: names.key(row[i]) for i in columns if row[i]}

    def are_fields(keys: dict[int, str]) -> bool:
        return (
            2 * sum(key in names.FIELDS for key in keys.values()) > len(keys)
            or "pxlast" in keys.values()
        )

    for place, row in reversed(list(enumerate(rows))):
        if not are_fields(fields := keys_of(row)):
            continue
        symbols = _symbol_row(table)
        if symbols is None and len(set(fields.values())) < len(fields) and len(rows) > 1:
            # Bloomberg puts each field's description between its code and the security.
            nearest = [*rows[place + 1 :], *rows[:place][::-1]]
            described = [r for r in nearest if _describes(keys_of(r), fields)]
            symbols = next((r for r in nearest if r not in described), None)
        if symbols is None or symbols is row:
            continue
        # A merged cell leaves its name in the first of its columns only.
        filled = [next((s for s in symbols[i::-1] if s), "") for i in range(len(symbols))]
        return {i: (filled[i], key) for i, key in fields.items()}
    return {}


def _describes(row: dict[int, str], fields: dict[int, str]) -> bool:
    """Whether a row only names the fields again, so that it tells no two columns apart."""
    return row.keys() == fields.keys() and len({(fields[i], row[i]) for i in row}) == len(
        set(fields.values())
    )


def _joined_names(table: Table) -> dict[int, tuple[str, str]]:
    pairs = {}
    for column, name in enumerate(table.header):
        name = name[:200].removeprefix("('").removesuffix("')")
        if names.key(name) in names.FIELDS:
            continue
        cuts = [(name[: cut.start()], name[cut.end() :]) for cut in _SEPARATED.finditer(name)]
        for symbol, rest in cuts + [cut[::-1] for cut in reversed(cuts)]:
            if symbol and len(rest) > 2 and names.key(rest) in names.FIELDS:
                pairs[column] = symbol, names.key(rest)
                break
    counts = Counter(symbol for symbol, _ in pairs.values())
    beside = names.ADJUSTED + names.RANGE + names.REALIZED + names.NOT_PRICES + names.BID
    bars = any(counts[symbol] > 1 and key in beside for symbol, key in pairs.values())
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
            own = dict(zip(("open", "high", "low"), numeric, strict=False))
            return Series(symbol, (numeric[3],), date, bars=own)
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
    named = table.keys[column].rstrip("0123456789") in names.ONLY_DATES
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
