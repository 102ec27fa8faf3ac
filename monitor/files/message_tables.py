"""The rows of a table of ticks, positions or trades, as JSON messages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import msgspec

from monitor.errors import InputError
from monitor.files import conventions, names
from monitor.files.dates import unix_number
from monitor.files.layout import Batch, Table
from monitor.files.numbers import Cell, is_missing, parse_numbers
from monitor.files.observations import price_series
from monitor.files.options import ReadOptions
from monitor.files.series import Series
from monitor.files.stamps import parse_stamps, stamp_cells

Values = Sequence[object]

_POSITION_FIELDS = {
    "book": ("book", "bookname", "bookid"),
    "portfolio": ("portfolio", "portfolioname", "portfolioid", "account"),
    "symbol": names.SYMBOL,
    "quantity": ("quantity", "qty", "position", "shares", "units", "contracts", "lots", "size"),
    "trade_id": ("tradeid", "traderef", "tradeno", "dealid", "execid", "executionid", "fillid"),
    "price": ("price", "tradeprice", "fillprice", "execprice", "px", "settlementprice"),
    "bid": names.BID,
    "ask": names.ASK,
    "side": ("side", "buysell", "direction"),
    **{name: (name,) for name in ("version", "ratio", "offset", "day", "reason", "by")},
    **{name: (name,) for name in ("incident", "max", "until", "positions")},
}
_NUMBERS = ("quantity", "price", "bid", "ask", "version", "ratio", "offset", "max")
_SIGNS = dict.fromkeys(("buy", "b", "bought", "bot", "long"), 1) | dict.fromkeys(
    ("sell", "s", "sold", "sld", "short"), -1
)
_encode = msgspec.json.Encoder().encode


class _Tick(msgspec.Struct, omit_defaults=True, gc=False):
    symbol: object = None
    time: object = None
    price: object = None
    bid: object = None
    ask: object = None


@dataclass(frozen=True)
class _Reader:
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


def table_messages(table: Table, options: ReadOptions) -> Iterator[tuple[int, bytes]]:
    assert table.date is not None
    fields = {
        field: column
        for field, known in _POSITION_FIELDS.items()
        if (column := names.find(table.keys, known)) not in (None, table.date, table.clock)
        and column is not None
    }
    # Exchanges' trade prints have a quantity too, and are ticks.
    holdings = "quantity" in fields and "symbol" in fields and not _has_prices(table)
    if fields.keys() & {"book", "portfolio"} or holdings:
        return _positions(table, fields, table.date, options)
    return _ticks(table, price_series(table, []), options)


def _has_prices(table: Table) -> bool:
    return names.find(table.keys, names.CLOSE + names.MAYBE_CLOSE + names.BID) is not None


def _ticks(table: Table, series: list[Series], options: ReadOptions) -> Iterator[tuple[int, bytes]]:
    dates = sorted({one.date for one in series})
    layouts = [_tick_columns(table, one, alone=len(series) == 1) for one in series]
    numeric = [column for layout in layouts for column in layout if column is not None]
    reader = _reader(table, numeric, dates, options)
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


def _positions(
    table: Table, fields: dict[str, int], date: int, options: ReadOptions
) -> Iterator[tuple[int, bytes]]:
    if not fields.keys() & {*_NUMBERS, "incident", "positions"}:
        raise InputError(f"{table.sheet.name} has no column 'quantity' or 'price'")
    dated = [date, *(fields[name] for name in ("day", "until") if name in fields)]
    reader = _reader(table, [fields[name] for name in _NUMBERS if name in fields], dated, options)
    for batch in table.batches():
        columns = {"time": reader.times(batch, date)}
        for field, column in fields.items():
            read = reader.times if column in dated else reader.texts
            columns[field] = (reader.numbers if field in _NUMBERS else read)(batch, column)
        for line, row in zip(batch.lines, zip(*columns.values(), strict=True), strict=True):
            message = {k: v for k, v in zip(columns, row, strict=True) if v is not None}
            yield line, _encode(_completed(message))


def _completed(message: dict[str, object]) -> dict[str, object]:
    """Apply a side to the quantity, and give the version and a snapshot their JSON types."""
    side, quantity = message.pop("side", None), message.get("quantity")
    if side is not None and isinstance(quantity, float):
        sign = _SIGNS.get(names.key(str(side)))
        clear = sign is not None and (sign < 0 or quantity >= 0)
        message["quantity"] = sign * abs(quantity) + 0.0 if sign and clear else f"{side} {quantity}"
    if isinstance(version := message.get("version"), float) and version.is_integer():
        message["version"] = int(version)
    if isinstance(snapshot := message.get("positions"), str):
        try:
            message["positions"] = msgspec.json.decode(snapshot, type=dict[str, float])
        except msgspec.MsgspecError:
            message["positions"] = snapshot
    return message


def _reader(table: Table, numeric: list[int], dated: list[int], options: ReadOptions) -> _Reader:
    decimal = conventions.decimal_mark(table, numeric, options)
    return _Reader(table, decimal, conventions.date_order(table, dated, options))
