"""A desk with its history read: all that a book needs to open, and the routes to its books."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import NoReturn

import numpy as np
from msgspec.structs import replace

from models.catalogue import parse_spec
from models.core.returns import Floats
from monitor.desk.calendar import Calendar, calendar_for
from monitor.desk.config import BookConfig, Desk, too_many
from monitor.desk.derivatives import Derivatives
from monitor.desk.load import load_desk
from monitor.desk.members import feed_symbol
from monitor.desk.quoting import (
    instrument_in,
    pence_doubts,
    quotation_of,
    unlisted_doubts,
    unpriced,
    with_master_fitted,
)
from monitor.desk.setup import BookSetup
from monitor.desk.shocks import resolved_shocks
from monitor.desk.starting_positions import with_position_files
from monitor.desk.totals import total_setup
from monitor.errors import InputError
from monitor.files.history.factors import factor_returns
from monitor.files.history.prices import PriceTable, read_prices
from monitor.files.history.screening.review import review
from monitor.instruments.caveats import caveats, faults
from monitor.instruments.universe import Universe, conversions
from monitor.instruments.upkeep import last_known, marked_between_quotes, with_fixings
from monitor.instruments.valuer import Valuer
from streams.fields import rfc3339
from streams.jumps import Band
from streams.quotation import Quotation
from streams.routes import Route, Routes
from tailwatch_text.spelling import nearest

CALENDAR_NOTICE_DAYS = 60
MOST_DOUBTS = 20


@dataclass(frozen=True, eq=False)
class DeskSetup:
    desk: Desk
    books: dict[str, BookSetup]
    totals: dict[str, BookSetup] = field(default_factory=dict)

    @cached_property
    def watched(self) -> dict[str, BookSetup]:
        """The books and the totals, which run as books do."""
        return self.books | self.totals

    @property
    def warnings(self) -> list[str]:
        of_books = [f"book {n}: {text}" for n, b in self.watched.items() for text in b.warnings]
        return [*self.desk.warnings, *of_books]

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
                book.digest,
                _quotations(self.desk, name, book, ticking),
                self.desk.intake[name].portfolios_by_account,
            )
            bands |= {s: b for s, b in ticking.items() if s not in bands or b.time > bands[s].time}
        for name, total in self.totals.items():
            ticking, config = _bands(total), total.config
            ticking = {feed_symbol(config, symbol): band for symbol, band in ticking.items()}
            timing = total.calendar, config.grace, total.calendar.close_of(total.days[-1])
            about = name, frozenset(ticking), frozenset[str](), *timing, total.digest
            routes[name] = Route(*about, members=frozenset(config.books))
            bands = {**ticking, **bands}
        desk = self.desk
        return Routes(routes, bands, desk.feed, desk.shared_aliases(bands), desk.feeds, desk.trades)


def set_up(path: Path) -> DeskSetup:
    """Load a desk file and its history, and check them against each other. Raises InputError."""
    return with_history(load_desk(path))


def with_history(desk: Desk, *, bars: bool = False) -> DeskSetup:
    """With `bars`, those are read even if no book keeps any."""
    bars = bars or any(config.keeps_bars for config in (desk.books | desk.totals).values())
    files: dict[tuple[object, ...], PriceTable] = {}
    # By identity, since a DataFrame may stand in for a file, and has no hash.
    keys = {
        name: (source.options, *(p if isinstance(p, Path) else id(p) for p in source.paths))
        for name, source in desk.histories.items()
    }
    for name, source in desk.histories.items():
        if keys[name] not in files:
            try:
                files[keys[name]] = read_prices(source.paths, source.options, bars=bars)
            except InputError as error:
                raise InputError(f"{desk.path}: books.{name}.history: {error}") from None
    tables = {name: files[key] for name, key in keys.items()}
    priced = {symbol for table in files.values() for symbol in table.symbols}
    desk = with_position_files(with_master_fitted(desk, priced), priced)
    books = {name: _book(desk, name, tables[name], priced) for name in desk.books}
    totals = {name: total_setup(desk, name, books, files.values()) for name in desk.totals}
    for name, setup in (books | totals).items():
        _check_groups(desk, name, setup)
    return DeskSetup(desk, books, totals)


def _check_groups(desk: Desk, name: str, setup: BookSetup) -> None:
    """A mistyped tag would leave a limit watching nothing."""
    groups = {"symbol": {*setup.universe.symbols, *desk.declared}}
    sources = {*setup.universe.symbols, *setup.universe.curves}
    for tag, value in (pair for d in desk.declared.values() for pair in d.instrument.tags.items()):
        groups.setdefault(tag, set()).add(value)
    for portfolio, settings in setup.config.portfolios.items():
        place = f"totals.{name}" if name in desk.totals else f"books.{name}.portfolios.{portfolio}"
        for limit in settings.limits:
            if limit.by is not None and limit.by not in groups:
                problem = f"no instrument has the tag {limit.by!r}{nearest(limit.by, groups)}"
            elif limit.by is not None and limit.of and limit.of not in groups[limit.by]:
                hint = nearest(limit.of, groups[limit.by])
                problem = f"no instrument has the {limit.by} {limit.of!r}{hint}"
            elif limit.of and limit.by is None and limit.of not in sources:
                problem = f"there is no symbol or curve {limit.of!r}{nearest(limit.of, sources)}"
            else:
                continue
            raise InputError(f"{desk.path}: {place}.limits: {problem}")


def _book(desk: Desk, name: str, table: PriceTable, priced_somewhere: set[str]) -> BookSetup:
    config, filed = desk.books[name], table

    def fail(key: str, problem: str) -> NoReturn:
        raise InputError(f"{desk.path}: books.{name}.{key}: {problem}")

    def fail_terms(key: str, problem: str) -> NoReturn:
        raise InputError(f"{desk.path}: instruments.{key}: in book {name}, {problem}")

    instrument = lru_cache(2**15)(partial(instrument_in, desk, name))
    derivatives = Derivatives(desk, table, instrument, fail_terms)
    chosen = desk.histories[name].symbols
    for symbol in chosen or ():
        if symbol not in table.symbols and symbol not in desk.declared:
            fail("instruments", f"the history has no {symbol!r}{nearest(symbol, table.symbols)}")
    held: set[str] = set()
    for portfolio, settings in config.portfolios.items():
        held |= settings.positions.keys()
        for symbol in settings.positions:
            if symbol not in table.symbols and symbol not in desk.declared:
                hint = nearest(symbol, table.symbols) or (
                    "; to hold it unmodelled, declare it under [instruments]"
                )
                fail(f"portfolios.{portfolio}.positions", f"the history has no {symbol!r}{hint}")
    held = derivatives.with_needs(held, held=True)
    wanted = held | derivatives.with_needs(table.symbols if chosen is None else chosen, held=False)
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
        wanted.update(rates)
        held.update(rates if symbol in held else ())
    if problem := too_many(map(instrument, wanted)):
        fail("instruments", problem)

    table = _columns(table, {s for s in wanted if instrument(s).kind != "cash"})
    needed, quotes = parse_spec(config.model).min_returns, table
    table = _columns(table, derivatives.modelled(table, needed, config.window))
    if not table.symbols:
        fail("history", "it has no prices for any of the book's instruments")
    table = _without_open_day(table, calendar_for(config.hours))
    differences = {symbol for symbol in table.symbols if not instrument(symbol).logs}
    screened = review(table, differences, desk.histories[name].rulings)
    table = screened.table
    try:
        returns, notes = factor_returns(table, differences, held, needed, window=config.window)
    except InputError as error:
        fail("history", str(error))
    chains = conversions(config.currency, map(instrument, returns.symbols))
    wanted |= unpriced(desk, priced_somewhere)
    usable = {s for s in wanted if instrument(s).currency in (config.currency, *chains)}
    if stranded := sorted({*returns.symbols, *held} - usable):
        fail("history", f"the exchange rate that converts {stranded[0]} has too little history")
    symbols = (*returns.symbols, *sorted(usable - set(returns.symbols)))
    universe = Universe(tuple(map(instrument, symbols)), len(returns.symbols), chains)
    universe = derivatives.completed(universe, held)
    stress, converted = resolved_shocks(config, universe, fail)
    config = replace(config, stress=stress, shares_of_price=tuple(sorted(converted)))
    days: list[date] = table.days.tolist()
    if not date(1970, 1, 10) < days[-1] < date(2199, 1, 1):
        fail("history", f"it ends on {days[-1]}, and a book can only run from 1970 to 2199")
    listed = {symbol for symbol, entry in desk.declared.items() if entry.tags is not None}
    closes, calendar = _closes([quotes, table], universe), calendar_for(config.hours)
    universe = with_fixings(universe, np.array([day.toordinal() for day in days]), closes)
    valuer = Valuer(universe, calendar)
    if valuer.has_models:
        closes = marked_between_quotes(valuer, [calendar.close_of(day) for day in days], closes)
    warnings = (*table.warnings, *notes, *_doubts(config, valuer, days, held, listed))
    warnings += _valuation_doubts(valuer, closes, calendar.close_of(days[-1]), held)
    warnings += (*pence_doubts(desk, name, returns.symbols), *unlisted_doubts(desk, held))
    warnings += tuple(screened.warnings(table.days, desk=True))
    # Older findings touch the past days' stress and the starting record, but no forecast.
    window = table.days[-config.window :]
    findings = {
        f.symbol: f"has a doubtful history. {f.advice(desk=True)}"
        for f in screened.open
        if f.within(window)
    }
    return BookSetup(
        config,
        universe,
        days,
        closes,
        warnings,
        instrument,
        findings,
        screened.unmended,
        bars=screened.mended(filed.bars),
        with_bars=filed.with_bars & set(returns.symbols),
    )


def _columns(table: PriceTable, wanted: set[str]) -> PriceTable:
    keep = [index for index, symbol in enumerate(table.symbols) if symbol in wanted]
    closes = table.closes[:, keep]
    rows = ~np.isnan(closes).all(axis=1)
    symbols = tuple(table.symbols[index] for index in keep)
    return PriceTable(table.days[rows], symbols, closes[rows], table.warnings)


def _without_open_day(table: PriceTable, calendar: Calendar) -> PriceTable:
    """A vendor's download during the session ends in a row that is not yet a close.

    Kept, it would close the day before it is over, and make each of its ticks late.
    """
    now, last = time.time(), table.days[-1].item()
    if len(table.days) < 2 or abs(last - date.fromtimestamp(now)).days > 7:
        return table
    if last != calendar.day_of(now):
        return table
    note = (
        f"the history has a row for today, {last}, which doesn't close until "
        f"{rfc3339(calendar.close_of(last))}: the row is left out, and the day's ticks will give "
        "its close. If the market has closed already, set the book's calendar or close"
    )
    return PriceTable(table.days[:-1], table.symbols, table.closes[:-1], (*table.warnings, note))


def _closes(tables: list[PriceTable], universe: Universe) -> Floats:
    """On the days of the last table, whose prices stand over the others'."""
    days, index = tables[-1].days, {symbol: at for at, symbol in enumerate(universe.symbols)}
    closes = np.full((len(days), len(index)), np.nan)
    for table in tables:
        _, ours, theirs = np.intersect1d(days, table.days, return_indices=True)
        for column, symbol in enumerate(table.symbols):
            if (at := index.get(symbol)) is not None:
                prices = table.closes[theirs, column]
                closes[ours, at] = np.where(
                    (prices <= 0) & universe.instruments[at].logs, np.nan, prices
                )
    return closes


def _valuation_doubts(
    valuer: Valuer, closes: Floats, time: float, held: set[str]
) -> tuple[str, ...]:
    found = faults(valuer, last_known(closes), time, time)
    doubts = [f"{symbol} {why}" for symbol, why in found.items() if symbol in held]
    return *doubts[:MOST_DOUBTS], *caveats(valuer, valuer.vector(dict.fromkeys(held, 1.0)))


def _doubts(
    config: BookConfig, valuer: Valuer, days: list[date], held: set[str], listed: set[str]
) -> list[str]:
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
    today = date.today()
    if calendar.close_of(days[-1]) > time.time():
        doubts.append(
            f"the history ends on {days[-1]}, which has not closed yet: on the wall clock every "
            "tick until then is late"
        )
    known = calendar.holidays_known_until
    if known is not None and (known - max(today, days[-1])).days < CALENDAR_NOTICE_DAYS:
        doubts.append(
            f"the calendar {config.hours.calendar} knows no holidays after {known}. Its week and "
            "hours are kept, but a holiday will count as an outage: list the later ones in the "
            "book's holidays"
        )
    universe = valuer.universe
    for item, covered in zip(universe.instruments, valuer.needs.covered, strict=True):
        if covered or item.symbol in universe.fixings:
            continue
        if item.kind != "cash" and item.symbol in held:
            doubts.append(f"{item.symbol} has no history, so VaR and ES leave it out")
        elif (
            item.kind != "cash"
            and item.symbol not in listed
            and (hint := nearest(item.symbol, universe.symbols[: universe.modelled]))
        ):
            doubts.append(f"[instruments] declares {item.symbol!r}, which has no history{hint}")
    return doubts


def _quotations(
    desk: Desk, name: str, book: BookSetup, bands: Mapping[str, Band]
) -> dict[str, Quotation]:
    closes = {symbol: band.price for symbol, band in bands.items()}
    return {s: quotation_of(desk, name, s, closes.get(s)) for s in book.universe.symbols}


def _bands(book: BookSetup) -> Mapping[str, Band]:
    """Each ticking instrument's filter, starting from its last close."""
    bands, valuer = {}, Valuer(book.universe, book.calendar)
    sizes = valuer.sizes(last_known(book.closes), book.calendar.close_of(book.days[-1]))
    for column in np.flatnonzero(valuer.takes_quotes).tolist():
        item, closes, size = (
            book.universe.instruments[column],
            book.closes[:, column],
            sizes[column],
        )
        priced = np.flatnonzero(~np.isnan(closes))
        if not len(priced):
            bands[item.symbol] = Band(item.max_jump, None if item.logs else float(size) or 1e15)
            continue
        scale = None if item.logs else float(max(np.abs(closes[priced[-250:]]).max(), size)) or 1.0
        closed = book.calendar.close_of(book.days[priced[-1]])
        bands[item.symbol] = Band(item.max_jump, scale, float(closes[priced[-1]]), closed)
    return bands
