"""Files whose columns are returns already, and which need no dates."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.returns import Floats
from monitor.errors import InputError
from monitor.files import cells, conventions, names
from monitor.files.layout import Table, find_tables
from monitor.files.numbers import is_number
from monitor.files.options import ReadOptions
from monitor.files.prices import Days, DuplicateDate, read_prices
from monitor.files.source import open_source


@dataclass(frozen=True, eq=False)
class ReturnTable:
    """Returns, oldest first and NaN where missing. `days` is None if the file has no dates."""

    days: Days | None
    symbols: tuple[str, ...]
    values: Floats
    warnings: tuple[str, ...]


def read_returns(paths: Sequence[str | os.PathLike[str]], options: ReadOptions) -> ReturnTable:
    if len(paths) > 1 or not os.path.isfile(paths[0]):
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


def _dated(paths: Sequence[str | os.PathLike[str]], options: ReadOptions) -> ReturnTable:
    table = read_prices(paths, options, check_spikes=False)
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
