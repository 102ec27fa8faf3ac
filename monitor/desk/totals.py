"""A total's instruments and history: the union of its members', in its own currency."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import NoReturn

import numpy as np
from msgspec.structs import replace

from models.core.returns import Floats
from monitor.desk.config import BookConfig, Desk, MemberBook, Portfolio, too_many
from monitor.desk.members import feed_symbol, in_terms_of
from monitor.desk.setup import BookSetup
from monitor.desk.shocks import resolved_shocks
from monitor.errors import InputError
from monitor.files.history.daily_bars import DailyBars
from monitor.files.history.prices import PriceTable
from monitor.instruments.listing import Listing
from monitor.instruments.scene import Sources
from monitor.instruments.universe import Universe, conversions
from monitor.instruments.upkeep import with_fixings


@dataclasses.dataclass(frozen=True, eq=False)
class _Column:
    """An instrument of the total, with the history of the `book` whose hours it keeps."""

    item: Listing
    book: str | None
    modelled: bool
    days: list[date]
    closes: Floats
    finding: str | None = None


class _Naming:
    """A symbol's plain name goes to the terms of the first book that holds it, or else has it.

    A book that quotes it otherwise, by its own default currency, gets a name for its terms.
    """

    def __init__(self, config: BookConfig, members: Mapping[str, BookSetup]) -> None:
        self._config, self._members = config, members
        self.owners: dict[str, str] = {}
        for name, book in members.items():
            for portfolio in book.config.portfolios.values():
                self.owners = dict.fromkeys(portfolio.positions, name) | self.owners
        for name, book in members.items():
            self.owners = dict.fromkeys(book.universe.symbols, name) | self.owners
        self._known: dict[tuple[str, str], str] = {}

    def symbol(self, book: str, symbol: str) -> str:
        if known := self._known.get((book, symbol)):
            return known
        terms = self._terms(book, symbol)
        name = symbol
        if terms != self._terms(self._owner(symbol), symbol):
            name = in_terms_of(
                next(b for b in self._members if self._terms(b, symbol) == terms), symbol
            )
        if symbol in self.owners:
            self._known[book, symbol] = name
        return name

    def instrument(self, name: str) -> Listing:
        symbol = feed_symbol(self._config, name)
        named = (book for book in self._members if in_terms_of(book, symbol) == name)
        return self.as_in(next(named, self._owner(symbol)), symbol, name)

    def as_in(self, book: str, symbol: str, name: str) -> Listing:
        item, theirs = self._members[book].instrument(symbol), self._members[book].config
        if item.stale_after is None and theirs.stale_after != self._config.stale_after:
            item = replace(item, stale_after=theirs.stale_after)
        terms = item.terms.renamed(lambda other: self.factor(book, other))
        if isinstance(terms.expiry, date):
            theirs_at = Sources(Universe((), 0, {}), self._members[book].calendar)
            terms = replace(terms, expires=theirs_at.expiry(terms.expiry).time)
        return replace(item, symbol=name, terms=terms)

    def factor(self, book: str, name: str) -> str:
        """As `symbol`, for a name that may be a surface's."""
        return name if name in self._members[book].universe.surfaces else self.symbol(book, name)

    def _owner(self, symbol: str) -> str:
        return self.owners.get(symbol) or next(iter(self._members))

    def _terms(self, book: str, symbol: str) -> tuple[str | None, float]:
        item = self._members[book].instrument(symbol)
        # A rate or a volatility is the same number in any currency.
        return None if item.kind in ("rate", "volatility") else item.currency, item.multiplier


def total_setup(
    desk: Desk, name: str, books: Mapping[str, BookSetup], tables: Iterable[PriceTable]
) -> BookSetup:
    """`tables` are all the desk's histories, where an exchange rate may be that no member needs."""
    config = desk.totals[name]

    def fail(key: str, problem: str) -> NoReturn:
        raise InputError(f"{desk.path}: totals.{name}.{key}: {problem}")

    members = {book: books[book] for book in config.books}
    naming = _Naming(config, members)
    columns = _columns(members, naming)
    for rate in _rates(desk, config, columns, tables, fail):
        columns[rate.item.symbol] = rate
    if problem := too_many(column.item for column in columns.values()):
        fail("members", f"together, {problem}: list each book's own under its instruments")
    ordered = sorted(columns.values(), key=lambda column: not column.modelled)
    factors = [column.item for column in ordered if column.modelled]
    items = tuple(column.item for column in ordered)
    theirs = [book.universe for book in members.values()]
    curves = {key: curve for each in theirs for key, curve in each.curves.items()}
    surfaces = {key: surface for each in theirs for key, surface in each.surfaces.items()}
    rates = conversions(config.currency, factors)
    universe = Universe(items, len(factors), rates, curves, surfaces)
    days = sorted({day for book in members.values() for day in book.days})
    closes, rows = np.full((len(days), len(items)), np.nan), {d: row for row, d in enumerate(days)}
    places: dict[int, list[int]] = {}
    for place, column in enumerate(ordered):
        if id(column.days) not in places:
            places[id(column.days)] = [rows.get(day, -1) for day in column.days]
        found = np.array(places[id(column.days)])
        closes[found[found >= 0], place] = column.closes[found >= 0]
    universe = with_fixings(universe, np.array([day.toordinal() for day in days]), closes)
    config = replace(
        _with_scenarios(config, members, naming, universe, fail),
        books={book: _member(book, setup, naming, ordered) for book, setup in members.items()},
    )
    ends = {book: setup.days[-1] for book, setup in members.items()}
    warnings = tuple(
        f"the history of {book} ends on {end}, before its other members'"
        for book, end in ends.items()
        if members[book].calendar.next_day(end) <= days[-1]
    )
    return BookSetup(
        config,
        universe,
        days,
        closes,
        warnings,
        naming.instrument,
        {column.item.symbol: column.finding for column in ordered if column.finding},
        frozenset(found for book in members.values() for found in book.unmended),
        member_symbol=naming.symbol,
        bars=DailyBars.of(
            (naming.symbol(book, symbol), *history)
            for book, setup in members.items()
            for symbol, history in (setup.bars or DailyBars()).by_symbol.items()
            if symbol in setup.universe.symbols
            and columns[naming.symbol(book, symbol)].book == book
        ),
    )


def _columns(members: Mapping[str, BookSetup], naming: _Naming) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for book, setup in members.items():
        for place, symbol in enumerate(setup.universe.symbols):
            name, modelled = naming.symbol(book, symbol), place < setup.universe.modelled
            known = columns.get(name)
            if known is None or (modelled, naming.owners[symbol] == book) > (known.modelled, False):
                history = setup.days, setup.closes[:, place], setup.findings.get(symbol)
                columns[name] = _Column(naming.as_in(book, symbol, name), book, modelled, *history)
    return columns


def _rates(
    desk: Desk,
    config: BookConfig,
    columns: Mapping[str, _Column],
    tables: Iterable[PriceTable],
    fail: Callable[[str, str], NoReturn],
) -> list[_Column]:
    """The exchange rates that the total needs beside its members'."""
    known = [column.item for column in columns.values() if column.modelled]
    spare: dict[str, _Column] = {}
    for table in tables:
        for place, symbol in enumerate(table.symbols):
            if (
                symbol in desk.declared
                and desk.declared[symbol].instrument.fx
                and symbol not in columns
            ):
                prices = np.where(table.closes[:, place] > 0, table.closes[:, place], np.nan)
                item = desk.declared[symbol].instrument
                spare.setdefault(symbol, _Column(item, None, True, table.days.tolist(), prices))
    have = {config.currency, *conversions(config.currency, known)}
    chains = conversions(config.currency, [*known, *(each.item for each in spare.values())])
    needed: set[str] = set()
    for column in columns.values():
        if (money := column.item.currency or "") not in have:
            if money not in chains:
                fail(
                    "currency",
                    f"{column.item.symbol} is in {money}, and no exchange rate in the books' "
                    f"histories converts that to {config.currency}: add one, declared as "
                    f'{{ fx = "{money}/{config.currency}" }}',
                )
            needed |= chains[money].keys()
    return [spare[symbol] for symbol in sorted(needed & spare.keys())]


def _with_scenarios(
    config: BookConfig,
    members: Mapping[str, BookSetup],
    naming: _Naming,
    universe: Universe,
    fail: Callable[[str, str], NoReturn],
) -> BookConfig:
    """The members' scenarios of one name are one scenario, unless the total has its own."""
    stress: dict[str, dict[str, float]] = {}
    in_percent: set[tuple[str, str]] = set()
    for book, setup in members.items():
        for scenario in setup.config.stress.keys() - config.stress.keys():
            shocks = stress.setdefault(scenario, {})
            for symbol, shock in setup.config.stress[scenario].items():
                if shocks.setdefault(name := naming.symbol(book, symbol), shock) != shock:
                    fail(
                        "stress",
                        f"its members' scenarios {scenario!r} move {symbol} differently: give the "
                        "total its own of that name",
                    )
                if (scenario, symbol) in setup.config.shares_of_price:
                    in_percent.add((scenario, name))
    own, converted = resolved_shocks(config, universe, fail)
    stress, in_percent = stress | own, in_percent | converted
    return replace(
        config, stress=dict(sorted(stress.items())), shares_of_price=tuple(sorted(in_percent))
    )


def _member(book: str, setup: BookSetup, naming: _Naming, columns: list[_Column]) -> MemberBook:
    portfolios = {
        name: Portfolio(
            {naming.symbol(book, s): q for s, q in each.positions.items()}, (), each.as_of
        )
        for name, each in setup.config.portfolios.items()
    }
    symbols = tuple(column.item.symbol for column in columns if column.book == book)
    return MemberBook(setup.config.hours, symbols, portfolios, setup.config.retired)
