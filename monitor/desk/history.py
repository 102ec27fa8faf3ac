"""A desk with its history read: all that a book needs to open, and the routes to its books."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import msgspec
import numpy as np

from models.catalogue import parse_spec
from models.returns import Floats
from monitor.desk.calendar import Calendar, calendar_for
from monitor.desk.config import BookConfig, Desk, Instrument
from monitor.desk.load import load_desk
from monitor.desk.table import nearest
from monitor.desk.universe import Universe, conversions
from monitor.errors import InputError
from monitor.files.factors import factor_returns
from monitor.files.prices import PriceTable, read_prices
from streams.jumps import Band
from streams.routes import Route, Routes

MAX_INSTRUMENTS = 2000


@dataclass(frozen=True, eq=False)
class BookSetup:
    """`closes` has a column for each instrument of the universe, NaN where there is no price."""

    config: BookConfig
    universe: Universe
    days: list[date]
    closes: Floats
    warnings: tuple[str, ...]

    @property
    def calendar(self) -> Calendar:
        return calendar_for(self.config.hours)

    @cached_property
    def digest(self) -> str:
        """Names the configuration: it changes with any setting that can change a figure."""
        data = msgspec.json.encode([self.config, self.universe], order="deterministic")
        return hashlib.sha256(data).hexdigest()[:12]


@dataclass(frozen=True, eq=False)
class DeskSetup:
    desk: Desk
    books: dict[str, BookSetup]

    @property
    def warnings(self) -> list[str]:
        return [f"book {name}: {text}" for name, b in self.books.items() for text in b.warnings]

    @cached_property
    def routes(self) -> Routes:
        routes, bands = {}, dict[str, Band]()
        for name, book in self.books.items():
            ticking = _bands(book)
            routes[name] = Route(
                name,
                frozenset(ticking),
                frozenset(book.config.portfolios),
                book.calendar,
                book.config.grace,
                book.calendar.close_of(book.days[-1]),
            )
            bands |= {s: b for s, b in ticking.items() if s not in bands or b.time > bands[s].time}
        return Routes(routes, bands, self.desk.feed, self.desk.aliases)


def set_up(path: Path) -> DeskSetup:
    """Load a desk file and its history, and check them against each other. Raises InputError."""
    desk = load_desk(path)
    files: dict[tuple[object, ...], PriceTable] = {}
    for name, source in desk.histories.items():
        if (source.paths, source.options) not in files:
            try:
                files[source.paths, source.options] = read_prices(source.paths, source.options)
            except InputError as error:
                raise InputError(f"{path}: books.{name}.history: {error}") from None
    tables = {name: files[s.paths, s.options] for name, s in desk.histories.items()}
    priced = {symbol for table in files.values() for symbol in table.symbols}
    return DeskSetup(desk, {name: _book(desk, name, tables[name], priced) for name in desk.books})


def _book(desk: Desk, name: str, table: PriceTable, priced_somewhere: set[str]) -> BookSetup:
    config = desk.books[name]

    def fail(key: str, problem: str) -> NoReturn:
        raise InputError(f"{desk.path}: books.{name}.{key}: {problem}")

    def instrument(symbol: str) -> Instrument:
        found = desk.instruments.get(symbol, Instrument(symbol))
        return msgspec.structs.replace(found, currency=found.currency or config.currency)

    chosen = desk.histories[name].symbols
    for symbol in chosen or ():
        if symbol not in table.symbols and symbol not in desk.instruments:
            fail("instruments", f"the history has no {symbol!r}{nearest(symbol, table.symbols)}")
    held: set[str] = set()
    for portfolio, settings in config.portfolios.items():
        held |= settings.positions.keys()
        for symbol in settings.positions:
            if symbol not in table.symbols and symbol not in desk.instruments:
                hint = nearest(symbol, table.symbols) or (
                    "; to hold it unmodelled, declare it under [instruments]"
                )
                fail(f"portfolios.{portfolio}.positions", f"the history has no {symbol!r}{hint}")
    wanted = held | set(table.symbols if chosen is None else chosen)
    chains = conversions(config.currency, map(instrument, sorted(table.symbols)))
    for symbol in sorted(wanted):
        money = instrument(symbol).currency
        if money != config.currency and money not in chains:
            fail(
                "currency",
                f"{symbol} is in {money}, and no exchange rate in the history converts that to "
                f'{config.currency}: add one, declared as {{ fx = "{money}/{config.currency}" }}',
            )
        rates = chains.get(money or "", {}).keys()
        wanted |= rates
        held |= rates if symbol in held else set()
    if len(wanted) > MAX_INSTRUMENTS:
        fail("instruments", f"{len(wanted)} instruments is past the limit of {MAX_INSTRUMENTS}")

    table = _columns(table, {s for s in wanted if instrument(s).kind != "cash"})
    if not table.symbols:
        fail("history", "it has no prices for any of the book's instruments")
    differences = {symbol for symbol in table.symbols if not instrument(symbol).logs}
    try:
        needed = parse_spec(config.model).min_returns
        returns, notes = factor_returns(table, differences, held, needed, window=config.window)
    except InputError as error:
        fail("history", str(error))
    chains = conversions(config.currency, map(instrument, returns.symbols))
    wanted |= {symbol for symbol in desk.instruments if symbol not in priced_somewhere}
    usable = {s for s in wanted if instrument(s).currency in (config.currency, *chains)}
    if stranded := sorted({*returns.symbols, *held} - usable):
        fail("history", f"the exchange rate that converts {stranded[0]} has too little history")
    symbols = (*returns.symbols, *sorted(usable - set(returns.symbols)))
    for scenario, shocks in config.stress.items():
        for symbol, shock in shocks.items():
            if symbol not in returns.symbols:
                hint = nearest(symbol, returns.symbols)
                fail(f"stress.{scenario}", f"the history has no {symbol!r}{hint}")
            if shock <= -1 and instrument(symbol).logs:
                fail(
                    f"stress.{scenario}",
                    f'{symbol} can\'t fall by 100% or more; write a fall of 20% as -0.2 or "-20%"',
                )
    universe = Universe(tuple(map(instrument, symbols)), len(returns.symbols), chains)
    days: list[date] = table.days.tolist()
    if not date(1970, 1, 10) < days[-1] < date(2199, 1, 1):
        fail("history", f"it ends on {days[-1]}, and a book can only run from 1970 to 2199")
    warnings = (*table.warnings, *notes, *_doubts(config, universe, days, held))
    return BookSetup(config, universe, days, _closes(table, universe), warnings)


def _columns(table: PriceTable, wanted: set[str]) -> PriceTable:
    keep = [index for index, symbol in enumerate(table.symbols) if symbol in wanted]
    closes = table.closes[:, keep]
    rows = ~np.isnan(closes).all(axis=1)
    symbols = tuple(table.symbols[index] for index in keep)
    return PriceTable(table.days[rows], symbols, closes[rows], table.warnings)


def _closes(table: PriceTable, universe: Universe) -> Floats:
    columns = {symbol: index for index, symbol in enumerate(table.symbols)}
    closes = np.full((len(table.days), len(universe.instruments)), np.nan)
    for index, item in enumerate(universe.instruments):
        if item.symbol in columns:
            prices = table.closes[:, columns[item.symbol]]
            closes[:, index] = np.where((prices <= 0) & item.logs, np.nan, prices)
    return closes


def _doubts(config: BookConfig, universe: Universe, days: list[date], held: set[str]) -> list[str]:
    doubts = []
    if len(days) <= config.window:
        doubts.append(
            f"the history has {len(days) - 1} returns, fewer than the window of {config.window}"
        )
    calendar = calendar_for(config.hours)
    if sum(not calendar.is_trading_day(day) for day in days[-60:]) > 6:
        doubts.append(
            f"the history has prices on days that the calendar {config.hours.calendar!r} leaves "
            'out; for a market that never closes, set calendar = "daily"'
        )
    for item in universe.instruments[universe.modelled :]:
        if item.kind != "cash" and item.symbol in held:
            doubts.append(f"{item.symbol} has no history, so VaR and ES leave it out")
        elif item.kind != "cash" and (
            hint := nearest(item.symbol, universe.symbols[: universe.modelled])
        ):
            doubts.append(f"[instruments] declares {item.symbol!r}, which has no history{hint}")
    return doubts


def _bands(book: BookSetup) -> Mapping[str, Band]:
    """Each ticking instrument's filter, starting from its last close."""
    bands = {}
    for item, closes in zip(book.universe.instruments, book.closes.T, strict=True):
        if item.kind == "cash":
            continue
        priced = np.flatnonzero(~np.isnan(closes))
        if not len(priced):
            bands[item.symbol] = Band(item.max_jump, None if item.logs else 1e15)
            continue
        scale = None if item.logs else float(np.abs(closes[priced[-250:]]).max()) or 1.0
        time = book.calendar.close_of(book.days[priced[-1]])
        bands[item.symbol] = Band(item.max_jump, scale, float(closes[priced[-1]]), time)
    return bands
