"""Prices as they are understood, with what is doubtful in them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from models.core.bars import FIELDS, in_prices
from monitor.analysis.arguments import Names, listed, read_options
from monitor.analysis.inputs import Prices, chosen_differences
from monitor.analysis.notes import Notes
from monitor.files.history import prices as price_files
from monitor.files.history.daily_bars import ordinals
from monitor.files.history.screening.review import Rulings, review
from monitor.files.values.options import ReadOptions

if TYPE_CHECKING:
    from pandas import DataFrame

BAR_COLUMNS = ["date", "symbol", "close", *FIELDS]


def read_prices(
    *prices: Prices,
    bars: bool = False,
    repair: bool = False,
    accept: Names = None,
    returns_of: Mapping[str, str] | Names = None,
    date_order: str | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
) -> "DataFrame":
    """Read, merge and screen prices: a row for each date, and a column for each instrument.

    With `bars` there is a row for each date and symbol, with all that `intraday` reads.
    """
    from pandas import DataFrame, DatetimeIndex

    reading = read_options(date_order, decimal, duplicates)
    table = screened(
        [one for some in prices for one in listed(some)], reading, returns_of, repair, accept, bars
    )
    if bars:
        rows = DataFrame(list(bar_rows(table)), columns=BAR_COLUMNS)
        return rows.astype({"date": "datetime64[s]"})
    return DataFrame(table.closes, DatetimeIndex(table.days, name="date"), list(table.symbols))


def screened(
    prices: Prices,
    reading: ReadOptions,
    returns_of: Mapping[str, str] | Names,
    repair: bool,
    accept: Names,
    bars: bool = False,
) -> price_files.PriceTable:
    table = price_files.read_prices(listed(prices), reading, bars=bars)
    differences = chosen_differences(returns_of, table.symbols)
    found = review(table, differences, Rulings(repair, tuple(listed(accept))))
    Notes().add([*table.warnings, *found.warnings(table.days, most=len(table.days))])
    return replace(found.table, bars=found.mended(table.bars))


def bar_rows(table: price_files.PriceTable) -> Iterator[list[Any]]:
    """In the order of BAR_COLUMNS, by date. They read back as the same bars."""
    assert table.bars is not None
    bars = in_prices(table.bars.on(ordinals(table.days), table.symbols), table.closes)
    days = table.days.astype(str).tolist()
    for row, column in np.argwhere(~np.isnan(table.closes)).tolist():
        close = float(table.closes[row, column])
        yield [days[row], table.symbols[column], close, *bars[row, column].tolist()]
