"""The cells of a table as JSON values, and the rows of a table of ticks as messages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import msgspec

from monitor.files.history.observations import price_series
from monitor.files.layout import conventions
from monitor.files.layout.series import Series
from monitor.files.layout.stamps import parse_stamps, stamp_cells
from monitor.files.layout.tables import Batch, Table
from monitor.files.values import names
from monitor.files.values.dates import unix_number
from monitor.files.values.numbers import Cell, is_missing, parse_numbers
from monitor.files.values.options import ReadOptions

Values = Sequence[object]

_encode = msgspec.json.Encoder().encode


class _Tick(msgspec.Struct, omit_defaults=True, gc=False):
    symbol: object = None
    time: object = None
    price: object = None
    bid: object = None
    ask: object = None


@dataclass(frozen=True)
class CellReader:
    """Turns a batch's columns into JSON values: None if empty, and the text if faulty."""

    table: Table
    decimal: str
    order: str | None

    def numbers(self, batch: Batch, column: int) -> Values:
        cells = batch.columns[column]
        return [
            str(cell) if value is None else value if value == value else None
            for value, cell in zip(parse_numbers(cells, self.decimal), cells, strict=True)
        ]

    def times(self, batch: Batch, column: int) -> Values:
        cells = stamp_cells(self.table, batch, column)
        if unix_number(cells[0]) is not None:
            if all(isinstance(c, str) and 9 < len(c) < 20 and c.isdecimal() for c in cells):
                return [int(cell) for cell in cells]
            return [unix_number(cell) or self._times([cell])[0] for cell in cells]
        return self._times(cells)

    def _times(self, cells: Sequence[Cell]) -> Values:
        return [
            stamp or (None if is_missing(cell) else names.label(cell))
            for stamp, cell in zip(parse_stamps(cells, self.order), cells, strict=True)
        ]

    def texts(self, batch: Batch, column: int) -> Values:
        known = {cell: names.label(cell) or None for cell in set(batch.columns[column])}
        return [known[cell] for cell in batch.columns[column]]


def tick_messages(table: Table, options: ReadOptions) -> Iterator[tuple[int, bytes]]:
    series = price_series(table, [])
    dates = sorted({one.date for one in series})
    layouts = [_tick_columns(table, one, alone=len(series) == 1) for one in series]
    numeric = [column for layout in layouts for column in layout if column is not None]
    reader = cell_reader(table, numeric, dates, options)
    for batch in table.batches():
        times = {column: reader.times(batch, column) for column in dates}
        nothing = [None] * len(batch.lines)
        ticks = [
            map(
                _Tick,
                reader.texts(batch, one.symbol)
                if isinstance(one.symbol, int)
                else [one.symbol or None] * len(nothing),
                times[one.date],
                *(
                    nothing if column is None else reader.numbers(batch, column)
                    for column in layout
                ),
            )
            for one, layout in zip(series, layouts, strict=True)
        ]
        if isinstance(series[0].symbol, int):
            yield from zip(batch.lines, map(_encode, ticks[0]), strict=True)
            continue
        for line, row in zip(batch.lines, zip(*ticks, strict=True), strict=True):
            for tick in row:
                if (tick.price, tick.bid, tick.ask) != (None, None, None):
                    yield line, _encode(tick)


def _tick_columns(table: Table, series: Series, alone: bool) -> tuple[int | None, ...]:
    """The columns of the price, the bid and the ask. One table may hold trades and quotes."""
    if len(series.columns) == 2:
        price = names.find(table.keys, names.CLOSE + names.MAYBE_CLOSE[:2]) if alone else None
        return price, *series.columns
    quotes = [names.find(table.keys, side) for side in (names.BID, names.ASK)]
    return series.columns[0], *(quotes if alone and None not in quotes else (None, None))


def cell_reader(
    table: Table, numeric: list[int], dated: list[int], options: ReadOptions
) -> CellReader:
    decimal = conventions.decimal_mark(table, numeric, options)
    return CellReader(table, decimal, conventions.date_order(table, dated, options))
