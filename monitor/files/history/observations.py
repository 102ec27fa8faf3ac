"""Every price in one table, by instrument, with its time and its line."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from monitor.errors import InputError
from monitor.files.formats.sheets import Sheet
from monitor.files.history.actions import parse_split
from monitor.files.layout import cells, conventions
from monitor.files.layout.series import Series, find_series
from monitor.files.layout.tables import Batch, Table
from monitor.files.values import limits
from monitor.files.values.names import label
from monitor.files.values.numbers import is_missing, is_number, parse_numbers
from monitor.files.values.options import ReadOptions


@dataclass(frozen=True, eq=False)
class Observations:
    """One instrument's prices in one sheet, in the order of its lines.

    `stated` has each row's "split", "dividend" and "raw" close, where the sheet has them.
    `bars` has the columns of `Series.bars`: their values if those were asked for, or else nothing.
    """

    symbol: str
    sheet: Sheet
    lines: NDArray[np.int32]
    moments: cells.Moments
    prices: Floats
    stated: dict[str, Floats]
    bars: dict[str, Floats]


def read_observations(
    table: Table, options: ReadOptions, warnings: list[str], *, bars: bool = False
) -> list[Observations]:
    series = price_series(table, warnings)
    decimal = conventions.decimal_mark(table, [c for s in series for c in s.columns], options)
    dates = sorted({s.date for s in series})
    order = conventions.date_order(table, dates, options)
    lines, short = [], []
    moments: dict[int, list[cells.Moments]] = {column: [] for column in dates}
    prices: list[list[Floats]] = [[] for _ in series]
    stated: list[dict[str, list[Floats]]] = [{kind: [] for kind in s.stated} for s in series]
    ranges: list[dict[str, list[Floats]]] = [{kind: [] for kind in s.bars} for s in series]
    codes: dict[str, int] = {}
    aliases: list[str] = []
    owners = []
    for batch in table.batches():
        lines.append(np.array(batch.lines, dtype=np.int32))
        short += batch.short[:1]
        for column in dates:
            moments[column].append(cells.moments(table, batch, column, order))
        for one, found, beside, own in zip(series, prices, stated, ranges, strict=True):
            for kind, column in one.bars.items() if bars else ():
                own[kind].append(_stated(table, batch, kind, column, decimal, warnings))
            sides = [cells.numbers(table, batch, column, decimal) for column in one.columns]
            found.append(sides[0] if len(sides) == 1 else sides[0] / 2 + sides[1] / 2)
            if one.mids:
                found[-1] = np.where(found[-1] == 0, np.nan, np.abs(found[-1]))
            for kind, column in one.stated.items():
                beside[kind].append(_stated(table, batch, kind, column, decimal, warnings))
            if one.alias is not None:
                aliases += map(label, batch.columns[one.alias])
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
    whole = [
        _joined(table, one, line, when[one.date], parts, beside, own, warnings)
        for one, parts, beside, own in zip(series, prices, stated, ranges, strict=True)
    ]
    if owners:
        return _by_owner(whole[0], np.concatenate(owners), list(codes), aliases)
    return [one for one in whole if one.symbol]


def _stated(
    table: Table, batch: Batch, kind: str, column: int, decimal: str, warnings: list[str]
) -> Floats:
    """A column beside the prices. Only a divisor is needed to read them at all."""
    if kind == "divisor":
        return cells.numbers(table, batch, column, decimal)
    values = list(parse_numbers(batch.columns[column], decimal))
    for row in [row for row, value in enumerate(values) if value is None]:
        cell = batch.columns[column][row]
        values[row] = parse_split(cell, decimal) if kind == "split" else None
        named = f"column {table.header[column]}: "
        if values[row] is None and not any(named in warning for warning in warnings[-9:]):
            place = table.cell_at(batch.lines[row], column)
            warnings.append(f"{place}: {cells.shown(cell)} is not a number, and is ignored")
    return np.array(values, dtype=np.float64)


def _joined(
    table: Table,
    series: Series,
    lines: NDArray[np.int32],
    moments: cells.Moments,
    parts: list[Floats],
    beside: dict[str, list[Floats]],
    bars: dict[str, list[Floats]],
    warnings: list[str],
) -> Observations:
    prices, stated = np.concatenate(parts), {k: np.concatenate(v) for k, v in beside.items()}
    if (divisors := stated.pop("divisor", None)) is not None:
        column = series.stated["divisor"]
        if (lacking := np.flatnonzero(~np.isnan(prices) & ~(divisors > 0))).size:
            warnings.append(
                f"{table.cell_at(lines[lacking[0]], column)}: there is no factor, so the price is "
                f"left out" + f", and so are {len(lacking) - 1:,} more" * (len(lacking) > 1)
            )
        divisors[~(divisors > 0)] = np.nan
        prices, stated = prices / divisors, {k: v / divisors for k, v in stated.items()}
        if (np.abs(divisors - 1) > 0).any():
            warnings.append(f"{table.sheet.name}: the prices are divided by {table.header[column]}")
    own = {kind: np.concatenate([np.zeros(0), *values]) for kind, values in bars.items()}
    return Observations(str(series.symbol), table.sheet, lines, moments, prices, stated, own)


def _by_owner(
    whole: Observations, owner: NDArray[np.int32], symbols: list[str], aliases: list[str]
) -> list[Observations]:
    """A long table's instruments, each under its latest alias unless another has that too."""
    by_owner = np.argsort(owner, kind="stable")
    groups = np.split(by_owner, np.cumsum(np.bincount(owner, minlength=len(symbols)))[:-1])
    if aliases:
        newest_first = (rows[np.argsort(whole.moments[rows])[::-1]] for rows in groups)
        latest = [next(filter(None, (aliases[i] for i in rows)), "") for rows in newest_first]
        counts = Counter(latest)
        pairs = zip(symbols, latest, strict=True)
        symbols = [new if old and new and counts[new] == 1 else old for old, new in pairs]
    return [
        Observations(
            symbol,
            whole.sheet,
            whole.lines[rows],
            whole.moments[rows],
            whole.prices[rows],
            {kind: values[rows] for kind, values in whole.stated.items()},
            {kind: values[rows] if len(values) else values for kind, values in whole.bars.items()},
        )
        for symbol, rows in zip(symbols, groups, strict=True)
        if symbol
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
