"""Daily closes from any number of price files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from monitor.errors import InputError
from monitor.files.formats.source import Readable, open_source
from monitor.files.history.actions import Stated, adjusted
from monitor.files.history.bars import bars_of
from monitor.files.history.daily_bars import DailyBars, ordinals
from monitor.files.history.observations import Observations, read_observations
from monitor.files.layout.cells import one_a_day
from monitor.files.layout.tables import find_tables
from monitor.files.values import limits
from monitor.files.values.options import NO_OPTIONS, ReadOptions, settle_with

__all__ = ["PriceTable", "ReadOptions", "read_prices"]

Days = NDArray[np.datetime64]
_FEW_TICKS = 24


class DuplicateDate(InputError):
    """An instrument has two different prices on one date."""


@dataclass(frozen=True, eq=False)
class PriceTable:
    """Closes with a row for each day, ascending, and a column for each symbol; NaN if missing.

    Every day has at least one price. `bars` are there only in a table as it was read, and only if
    they were asked for; `with_bars` are the symbols whose files have what it takes.
    """

    days: Days
    symbols: tuple[str, ...]
    closes: Floats
    warnings: tuple[str, ...] = ()
    bars: DailyBars | None = None
    with_bars: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls, columns: Mapping[str, tuple[Days, Floats]], warnings: tuple[str, ...]
    ) -> "PriceTable":
        """From each symbol's own days and prices."""
        days = np.unique(np.concatenate([days for days, _ in columns.values()]))
        if len(days) * len(columns) > limits.MAX_CELLS:
            raise InputError(
                f"the files hold {len(columns):,} instruments on {len(days):,} days, more than the "
                f"limit of {limits.MAX_CELLS:,} closes"
            )
        closes = np.full((len(days), len(columns)), np.nan)
        for column, (own_days, prices) in enumerate(columns.values()):
            closes[days.searchsorted(own_days), column] = prices
        return cls(days, tuple(columns), closes, warnings)

    def select(self, symbols: Sequence[str]) -> "PriceTable":
        """These instruments, on the days when one of them has a price."""
        closes = self.closes[:, [self.symbols.index(symbol) for symbol in symbols]]
        priced = ~np.isnan(closes).all(axis=1)
        return PriceTable(self.days[priced], tuple(symbols), closes[priced], self.warnings)

    def rows(self, stop: int) -> "PriceTable":
        """The first `stop` days."""
        return replace(self, days=self.days[:stop], closes=self.closes[:stop])


def read_prices(
    paths: Iterable[Readable], options: ReadOptions = NO_OPTIONS, *, bars: bool = False
) -> PriceTable:
    """Read and merge price files, or raise InputError. docs/files.md says what they may hold."""
    warnings: list[str] = []
    by_symbol: dict[str, list[Observations]] = {}
    for path in paths:
        for found in _read_file(path, options, warnings, bars):
            by_symbol.setdefault(found.symbol.casefold(), []).append(found)
    if not by_symbol:
        raise InputError("no price file is given")
    columns, entries, with_bars = {}, [], set()
    for parts in by_symbol.values():
        symbol = parts[0].symbol
        if other := next((part.symbol for part in parts if part.symbol != symbol), None):
            warnings.append(f"{symbol} and {other} are taken as one instrument")
        days, prices = _daily_closes(parts, options, warnings)
        if any(part.bars or len(part.prices) > _FEW_TICKS * len(days) for part in parts):
            with_bars.add(symbol)
        if bars:
            entries.append((symbol, ordinals(days), bars_of(parts, days, prices, warnings)))
        if stated := _stated(parts):
            prices = adjusted(symbol, days, prices, stated, warnings)
        columns[symbol] = days, prices
    table = PriceTable.of(columns, tuple(dict.fromkeys(warnings)))
    return replace(
        table, bars=DailyBars.of(entries) if bars else None, with_bars=frozenset(with_bars)
    )


def _read_file(
    path: Readable, options: ReadOptions, warnings: list[str], bars: bool
) -> list[Observations]:
    with open_source(path) as source:
        tables, skipped = find_tables(source)
        warnings += skipped
        found = [
            one
            for table in tables
            for one in read_observations(table, options, warnings, bars=bars)
        ]
    empty = [one for one in found if np.isnan(one.prices).all()]
    if len(empty) == len(found):
        raise InputError(f"{source.name} holds no prices")
    if empty:
        listed = ", ".join(one.symbol for one in empty)
        warnings.append(f"{source.name}: left out for having no prices: {listed}")
    return [one for one in found if one not in empty]


def _daily_closes(
    parts: list[Observations], options: ReadOptions, warnings: list[str]
) -> tuple[Days, Floats]:
    """One price a day from all of an instrument's observations."""
    closing = [_closing_rows(part, warnings) for part in parts]
    pairs = list(zip(parts, closing, strict=True))
    days = np.concatenate([part.moments[rows] for part, rows in pairs]).astype("datetime64[D]")
    prices = np.concatenate([part.prices[rows] for part, rows in pairs])
    order = np.argsort(days, kind="stable")
    days, prices = days[order], prices[order]
    again = days[1:] == days[:-1]
    clashes = np.flatnonzero(again & (prices[1:] != prices[:-1]))
    if clashes.size and options.duplicates is None:
        places = [(part.sheet, line) for part, rows in pairs for line in part.lines[rows]]
        one, other = (
            f"{float(prices[i])!r} ({places[order[i]][0].at(places[order[i]][1])})"
            for i in (clashes[0], clashes[0] + 1)
        )
        raise DuplicateDate(
            f"{parts[0].symbol} has two prices for {days[clashes[0]]}: {one} and {other}. "
            + settle_with("duplicates", "first", "last")
        )
    keep = one_a_day(again, options)
    return days[keep], prices[keep]


def _stated(parts: list[Observations]) -> Stated:
    """What the files state beside an instrument's prices, once each, though they may overlap."""
    found = {}
    for kind in {kind for part in parts for kind in part.stated}:
        own = [part for part in parts if kind in part.stated]
        days = np.concatenate([part.moments for part in own]).astype("datetime64[D]")
        values = np.concatenate([part.stated[kind] for part in own])
        said = ~np.isnat(days) & (np.abs(values) > 0)
        entries = np.unique(np.column_stack([days[said].astype(np.int64), values[said]]), axis=0)
        found[kind] = entries[:, 0].astype(np.int64).astype("datetime64[D]"), entries[:, 1]
    return found


def _closing_rows(part: Observations, warnings: list[str]) -> NDArray[np.intp]:
    """The rows with a price; of ticks or bars, only each date's last."""
    rows = np.flatnonzero(~np.isnan(part.prices))
    moments = part.moments[rows]
    if (moments == moments.astype("datetime64[D]")).all():
        return rows
    # Of ticks with the same stamp the later one is the newer, unless the file is newest first.
    ordered = rows[::-1] if moments[0] > moments[-1] else rows
    ordered = ordered[np.argsort(part.moments[ordered], kind="stable")]
    moments = part.moments[ordered]
    days = moments.astype("datetime64[D]")
    same_day = days[1:] == days[:-1]
    if not (same_day & (moments[1:] != moments[:-1])).any():
        return rows
    warnings.append(
        f"{part.sheet.name} has several times on one date: the last price of each date, as the "
        "file writes it, is taken as the close"
    )
    return ordered[np.append(~same_day, True)]
