"""Files whose columns are returns already, and which need no dates."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.core.returns import Floats
from models.core.trading_days import weekdays_of
from monitor.errors import InputError
from monitor.files.formats.source import Readable, open_source
from monitor.files.history.prices import Days, DuplicateDate, PriceTable, read_prices
from monitor.files.history.screening import kinds
from monitor.files.layout import cells, conventions
from monitor.files.layout.tables import Table, find_tables
from monitor.files.values import names
from monitor.files.values.numbers import is_number
from monitor.files.values.options import ReadOptions


@dataclass(frozen=True, eq=False)
class ReturnTable:
    """Returns, oldest first and NaN where missing. `days` is None if the file has no dates."""

    days: Days | None
    symbols: tuple[str, ...]
    values: Floats
    warnings: tuple[str, ...]


def read_returns(paths: Sequence[Readable], options: ReadOptions) -> ReturnTable:
    # A pipe can be read only once.
    if len(paths) > 1 or (isinstance(paths[0], str | os.PathLike) and not os.path.isfile(paths[0])):
        return _dated(paths, options)
    with open_source(paths[0]) as source:
        table = find_tables(source, dated=False)[0][0]
        if table.date is None:
            return _in_file_order(table, options, ())
        try:
            return _dated(paths, options)
        except DuplicateDate:
            if names.find(table.keys, names.SYMBOL) is not None:
                raise
            warning = "dates repeat, so every row is used, in the file's order"
            return _in_file_order(table, options, (f"{source.name}: {warning}",))


def compounded(table: ReturnTable, symbols: Sequence[str], percent: bool | None) -> PriceTable:
    """The worth of 1 held in each of the `symbols`, from the row before its first return.

    Without dates, the `days` are the rows' numbers. `percent` is None to judge it by the sizes.
    """
    days = np.arange(1, len(table.values) + 1) if table.days is None else table.days
    values = table.values[:, [table.symbols.index(symbol) for symbol in symbols]]
    for symbol, column in zip(symbols, values.T, strict=True):
        if kinds.look_like_prices(column[~np.isnan(column)]):
            raise InputError(f"{symbol} never falls, so it looks like prices: leave out --returns")
    warnings = table.warnings
    if percent is None:
        # A rate of interest is small in any unit, so the file's other returns show which it is.
        telling = [kinds.look_like_returns(c[~np.isnan(c)]) for c in table.values.T]
        percent = kinds.in_percent(table.values[:, telling] if any(telling) else values)
        taken, other = ("percent", "decimals") if percent else ("decimals", "percent")
        warnings += (
            f"by their size the returns are in {taken}: if not, give --returns-in {other}",
        )
    growth = 1 + values / (100 if percent else 1)
    for row, place in np.argwhere(growth <= 0)[:1]:
        raise InputError(
            f"{symbols[place]} has a return of {values[row, place]:g} on "
            f"{'row ' * (table.days is None)}{days[row]}, which loses everything or more: empty "
            "the cell if it stands for no value, or check --returns-in"
        )
    missing = np.isnan(growth)
    closes = np.vstack([np.full(len(symbols), np.nan), np.nancumprod(growth, axis=0)])
    closes[1:][missing] = np.nan
    closes[missing.argmin(axis=0), np.arange(len(symbols))] = 1.0
    start = days[0] - 1
    if table.days is not None and (weekdays_of(days) < 5).all():
        start = np.busday_offset(days[0], -1)
    return PriceTable(np.append(start, days), tuple(symbols), closes, warnings).select(symbols)


def _dated(paths: Sequence[Readable], options: ReadOptions) -> ReturnTable:
    table = read_prices(paths, options)
    return ReturnTable(table.days, table.symbols, table.closes, table.warnings)


def _in_file_order(table: Table, options: ReadOptions, warnings: tuple[str, ...]) -> ReturnTable:
    width = len(table.header)
    columns = [
        i
        for i in range(width)
        if i not in (table.date, table.clock)
        and table.keys[i] not in (*names.NOT_PRICES, *names.ROW_NUMBERS[1:])
        and (table.header[i] or not any(table.header))
        and any(map(is_number, table.values(i)))
    ]
    if not columns:
        raise InputError(f"{table.sheet.name} has no column of returns")
    used = {*columns, table.date, table.clock}
    if left := [name for i, name in enumerate(table.header) if name and i not in used]:
        warnings += (f"{table.sheet.name}: not taken for returns: {', '.join(left)}",)
    symbols = tuple(
        table.header[i] or table.sheet.stem + f"_{i + 1}" * (width > 1) for i in columns
    )
    if len(set(symbols)) < len(symbols):
        raise InputError(f"{table.sheet.name} has two columns of the same name")
    decimal = conventions.decimal_mark(table, columns, options)
    parts = [
        np.column_stack([cells.numbers(table, batch, column, decimal) for column in columns])
        for batch in table.batches()
    ]
    values = np.vstack([np.empty((0, len(columns))), *parts])
    return ReturnTable(None, symbols, values[~np.isnan(values).all(axis=1)], warnings)
