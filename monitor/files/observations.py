"""Every price in one table, by instrument, with its time and its line."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.returns import Floats
from monitor.errors import InputError
from monitor.files import cells, conventions, limits
from monitor.files.layout import Batch, Table
from monitor.files.names import label
from monitor.files.numbers import is_missing, is_number
from monitor.files.options import ReadOptions
from monitor.files.series import Series, find_series
from monitor.files.sheets import Sheet


@dataclass(frozen=True, eq=False)
class Observations:
    """One instrument's prices in one sheet, in the order of its lines."""

    symbol: str
    sheet: Sheet
    lines: NDArray[np.int32]
    moments: cells.Moments
    prices: Floats


def read_observations(
    table: Table, options: ReadOptions, warnings: list[str]
) -> list[Observations]:
    series = price_series(table, warnings)
    decimal = conventions.decimal_mark(table, [c for s in series for c in s.columns], options)
    dates = sorted({s.date for s in series})
    order = conventions.date_order(table, dates, options)
    lines, short = [], []
    moments: dict[int, list[cells.Moments]] = {column: [] for column in dates}
    prices: list[list[Floats]] = [[] for _ in series]
    codes: dict[str, int] = {}
    owners = []
    for batch in table.batches():
        lines.append(np.array(batch.lines, dtype=np.int32))
        short += batch.short[:1]
        for column in dates:
            moments[column].append(cells.moments(table, batch, column, order))
        for one, found in zip(series, prices, strict=True):
            sides = [cells.numbers(table, batch, column, decimal) for column in one.columns]
            found.append(sides[0] if len(sides) == 1 else sides[0] / 2 + sides[1] / 2)
            priced = ~np.isnan(found[-1])
            cells.require_dates(table, batch.lines, one.date, moments[one.date][-1], priced)
            if isinstance(one.symbol, int):
                owners.append(_owners(table, batch, one.symbol, priced, codes))
            elif not one.symbol and priced.any():
                place = table.cell_at(batch.lines[priced.argmax()], one.columns[0])
                raise InputError(f"{place}: a number in a column that has no name in the header")
    if short and len(series) > 1:
        warnings.append(
            f"{table.sheet.at(short[0])}: fewer cells than the header, so the last columns "
            "have no price there"
        )
    if not lines:
        return []
    line = np.concatenate(lines)
    when = {column: np.concatenate(parts) for column, parts in moments.items()}
    if owners:
        owner, price = np.concatenate(owners), np.concatenate(prices[0])
        by_owner = np.argsort(owner, kind="stable")
        groups = np.split(by_owner, np.cumsum(np.bincount(owner, minlength=len(codes)))[:-1])
        return [
            Observations(symbol, table.sheet, line[rows], when[dates[0]][rows], price[rows])
            for symbol, rows in zip(codes, groups, strict=True)
            if symbol
        ]
    return [
        Observations(str(one.symbol), table.sheet, line, when[one.date], np.concatenate(parts))
        for one, parts in zip(series, prices, strict=True)
        if one.symbol
    ]


def price_series(table: Table, warnings: list[str]) -> list[Series]:
    """The table's series, without the columns of a wide table that hold only words."""
    series = find_series(table, warnings)
    wordy = {s.columns[0] for s in series if not any(map(_numeric, table.values(s.columns[0])))}
    if len(series) > 1 and wordy:
        written = set()
        for batch in table.batches():
            for column in list(wordy):
                filled = [cell for cell in set(batch.columns[column]) if not is_missing(cell)]
                if any(map(_numeric, filled)):
                    wordy.remove(column)
                elif filled:
                    written.add(column)
            if not wordy or table.streamed:
                break
        wordy &= written
        series = [s for s in series if s.columns[0] not in wordy]
        warnings += [
            f"{table.sheet.name}: column {table.header[column]} holds no numbers, and is left out"
            for column in sorted(wordy)
            if table.header[column]
        ]
    if not series:
        raise InputError(f"{table.sheet.name} has dates but no column of prices")
    return series


def _numeric(cell: str | float) -> bool:
    """Whether a cell is a number or was meant as one, in which case it mustn't be passed over."""
    return is_number(cell) or str(cell).lstrip(" +-$€£")[:1].isdigit()


def _owners(
    table: Table, batch: Batch, column: int, priced: NDArray[np.bool_], codes: dict[str, int]
) -> NDArray[np.int32]:
    """Each row's instrument as its place in `codes`, which grows."""
    symbols = batch.columns[column]
    known = {cell: codes.setdefault(label(cell), len(codes)) for cell in dict.fromkeys(symbols)}
    if len(codes) > limits.MAX_COLUMNS:
        raise InputError(
            f"{table.sheet.name} has more than the limit of {limits.MAX_COLUMNS:,} instruments"
        )
    owners = np.array([known[cell] for cell in symbols], dtype=np.int32)
    if (nameless := np.flatnonzero(priced & (owners == codes.get("", -1)))).size:
        raise InputError(
            f"{table.cell_at(batch.lines[nameless[0]], column)}: the symbol is missing"
        )
    return owners
