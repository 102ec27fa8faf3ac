"""Fitting instruments that rest on others into a book: what they need, and what can be modelled."""

from collections.abc import Callable, Collection, Iterable
from typing import NoReturn

import numpy as np
from msgspec.structs import replace

from monitor.desk.config import Desk
from monitor.files.history.prices import PriceTable
from monitor.instruments.kinds import KINDS, inputs_of
from monitor.instruments.listing import Listing
from monitor.instruments.universe import Universe
from tailwatch_text.spelling import nearest

_LEAST_PERCENT = 1.5


class Derivatives:
    """For one book, whose whole history is the `table`. `fail` takes an instrument and a key."""

    def __init__(
        self,
        desk: Desk,
        table: PriceTable,
        instrument: Callable[[str], Listing],
        fail: Callable[[str, str], NoReturn],
    ) -> None:
        self._desk, self._table, self._instrument, self._fail = desk, table, instrument, fail
        self._columns = {symbol: column for column, symbol in enumerate(table.symbols)}
        items = tuple(map(instrument, sorted(table.symbols)))
        self._all = Universe(items, len(items), {}, desk.curves, desk.surfaces)
        self._fixings = {entry.instrument.terms.fixings for entry in desk.declared.values()}
        self._fixings -= {symbol for curve in desk.curves.values() for symbol in curve.symbols}

    def with_needs(self, symbols: Iterable[str], *, held: bool) -> set[str]:
        """The symbols, and all that they rest on. What is `held` must have a history for that."""
        found, waiting = set[str](), sorted(symbols, reverse=True)
        while waiting:
            if (symbol := waiting.pop()) not in found:
                found.add(symbol)
                needs = self._needs(self._instrument(symbol), held=held)
                waiting += [each for each in needs if self._is_known(each)]
        return found

    def modelled(self, table: PriceTable, min_returns: int, window: int) -> set[str]:
        """Those of a table's columns that may be risk factors."""
        counts = (~np.isnan(table.closes[-window - 1 :])).sum(axis=0) - 1
        items = zip(map(self._instrument, table.symbols), counts, strict=True)
        return {
            item.symbol
            for item, count in items
            if not (KINDS[item.kind].pricer or item.terms.factor or item.symbol in self._fixings)
            and not (item.terms.proxy and count < min_returns)
        }

    def completed(self, universe: Universe, held: Collection[str]) -> Universe:
        """With its curves and surfaces, and without what is not held and can't be priced."""
        have, desk = set(universe.symbols[: universe.modelled]), self._desk
        have |= {item.symbol for item in universe.instruments if item.terms.proxy in have}
        universe = replace(
            universe,
            curves={n: each for n, each in desk.curves.items() if have >= set(each.symbols)},
            surfaces={n: each for n, each in desk.surfaces.items() if have >= set(each.symbols)},
        )
        symbols = set(universe.symbols)
        kept = (
            item
            for item in universe.instruments
            if item.symbol in held
            or not KINDS[item.kind].pricer
            or symbols >= set(inputs_of(item, universe) or [""])
        )
        for item in universe.instruments[: universe.modelled]:
            self._check_unit(item)
        return replace(universe, instruments=tuple(kept))

    def _needs(self, item: Listing, *, held: bool) -> list[str]:
        terms, inputs = item.terms, inputs_of(item, self._all)
        if held and terms.pair and inputs is None:
            pair = "/".join(terms.pair)
            self._fail(
                f"{item.symbol}.pair",
                f'no exchange rate in the history gives {pair}: add one, as {{ fx = "{pair}" }}',
            )
        leaders = [symbol for symbol in (terms.factor, terms.proxy) if symbol]
        needs = [*(inputs or ()), *leaders, *filter(None, [terms.fixings])]
        for symbol in needs if held else ():
            borrowing = self._instrument(symbol).terms
            if symbol in leaders and (borrowing.factor or symbol not in self._columns):
                self._lacks(item, symbol, "give it its moves")
            if not self._is_known(symbol):
                self._lacks(item, symbol, "price it")
        return needs

    def _lacks(self, item: Listing, symbol: str, purpose: str) -> NoReturn:
        hint = nearest(symbol, [*self._table.symbols, *self._desk.surfaces])
        self._fail(item.symbol, f"the history has no {symbol!r} to {purpose}{hint}")

    def _is_known(self, symbol: str) -> bool:
        terms = self._instrument(symbol).terms
        return symbol in self._columns or bool(terms.factor or terms.proxy)

    def _check_unit(self, item: Listing) -> None:
        if item.kind == "volatility" and not self._desk.declared[item.symbol].sized:
            usual = np.nanmedian(self._table.closes[:, self._columns[item.symbol]])
            if usual < _LEAST_PERCENT:
                self._fail(
                    item.symbol,
                    f"a volatility is in percent, and its history is around {usual:.3g}. If that "
                    "is a decimal, give it multiplier = 100; if it is in percent, multiplier = 1",
                )
