"""From the arguments that the use cases share to a subject and its settings."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict, TypeVar

import numpy as np

from models.catalogue import Spec, given_spec, parse_spec, reads_bars
from models.contract import Model
from models.core.trading_days import TradingDays, weekdays_of
from monitor.analysis import arguments
from monitor.analysis.arguments import (
    Amounts,
    Names,
    ReturnsUnit,
    listed,
    parse_amount,
    parse_pairs,
)
from monitor.analysis.notes import Notes
from monitor.analysis.subject import Subject
from monitor.errors import InputError
from monitor.files.formats.source import Readable
from monitor.files.history.prices import PriceTable, read_prices
from monitor.files.history.returns import ReturnTable, compounded, read_returns
from monitor.files.history.screening.review import Review, Rulings, review
from monitor.instruments.listing import Listing
from tailwatch_text.spelling import nearest

if TYPE_CHECKING:
    from monitor.analysis.desk_book import DeskBook

T = TypeVar("T")
Prices: TypeAlias = "Readable | Iterable[Readable] | None"
Models = str | type | Model | Iterable[str | type | Model] | None


class Shared(TypedDict, total=False):
    """The keywords of `risk`, `backtest`, `fit` and `optimize` alike."""

    desk: str | os.PathLike[str] | None
    book: str | None
    portfolio: str | None
    window: int | None
    instruments: Names
    returns_of: Mapping[str, str] | Names
    repair: bool
    accept: Names
    date_order: str | None
    decimal: str | None
    duplicates: str | None


class Inputs:
    """The prices or the desk's book, and the settings that hold unless a call gives its own."""

    def __init__(self, prices: Prices, shared: Shared, models: Iterable[Any]) -> None:
        """`models` are all that the call names, which decide whether bars are read."""
        for keyword in sorted(shared.keys() - Shared.__annotations__.keys()):
            hint = nearest(keyword, Shared.__annotations__)
            raise TypeError(f"unexpected keyword argument {keyword!r}{hint}")
        self.prices, self.shared, self.notes = listed(prices), shared, Notes()
        self.reading = arguments.read_options(
            shared.get("date_order"), shared.get("decimal"), shared.get("duplicates")
        )
        self.rulings = Rulings(bool(shared.get("repair")), tuple(listed(shared.get("accept"))))
        if (window := shared.get("window")) is not None:
            window = arguments.parse_count("--window", window, 2, arguments.MAX_WINDOW)
        self.window, self.refit = window or arguments.WINDOW, arguments.REFIT
        self.model, self.levels = "default", tuple[float, ...](arguments.LEVELS)
        self.bars = any(reads_bars(model) for model in models if isinstance(model, str))
        self.book: DeskBook | None = None
        if (desk := shared.get("desk")) is not None:
            from monitor.analysis.desk_book import open_book

            if shared.get("returns_of"):
                raise InputError(
                    "--returns-of is not for --desk, whose file says how each instrument moves"
                )
            self.book = open_book(
                Path(desk),
                shared.get("book"),
                self.prices,
                self.reading,
                self.rulings,
                window,
                self.bars,
            )
            config = self.book.setup.config
            self.window, self.refit = config.window, config.refit
            self.model, self.levels = config.model, config.levels
        elif shared.get("book") or shared.get("portfolio"):
            raise InputError(f"--{'book' if shared.get('book') else 'portfolio'} needs --desk")
        elif not self.prices:
            raise InputError("name at least one price file, or give --desk")

    def specs(self, models: Sequence[Any]) -> dict[str, Spec]:
        """Each model by its name in the results."""
        specs: dict[str, Spec] = {}
        for name, spec in map(named_spec, models or [self.model]):
            if specs.setdefault(name, spec) != spec:
                raise InputError(f"two different models are called {name!r}")
        return specs

    def subject(
        self,
        specs: Iterable[Spec],
        *,
        weights: Amounts = None,
        positions: Amounts = None,
        returns: bool = False,
        returns_in: str | None = None,
        as_held: bool = False,
    ) -> Subject:
        """Weights model only what they name; positions, like a book, model it all.

        With no amounts, `as_held` takes a desk's positions, and otherwise the weights are equal.
        """
        quantities = positions is not None
        if quantities and weights is not None:
            raise InputError("give --weights or --positions, not both")
        if returns:
            self.refuse_with_returns(positions=quantities)
        elif returns_in:
            raise InputError("--returns-in needs --returns")
        flag, given = ("--positions", positions) if quantities else ("--weights", weights)
        amounts = parse_pairs(flag, given, parse_amount)
        if given is not None and not any(amounts.values()):
            raise InputError(f"{flag} holds nothing: every amount is 0")
        if self.book:
            symbols = self.book.setup.universe.symbols
            held = _spelled(flag, amounts, symbols, "the book has")
            named = chosen_symbols(self.shared.get("instruments"), self.book.factors)
            portfolio = self.shared.get("portfolio")
            return self.book.subject(portfolio, held, quantities, named, as_held, self.notes)
        reader: Any = read_returns if returns else partial(read_prices, bars=self.bars)
        read: PriceTable | ReturnTable = reader(self.prices, self.reading)
        self.notes.add(read.warnings)
        held = _spelled(flag, amounts, read.symbols)
        differences = chosen_differences(self.shared.get("returns_of"), read.symbols)
        named = chosen_symbols(self.shared.get("instruments"), read.symbols)
        held = held or dict.fromkeys(named or read.symbols, 1 / len(named or read.symbols))
        drivers = [s for spec in specs for s in str(dict(spec.options).get("exog", "")).split("+")]
        wanted = [*held, *named, *(symbol for symbol in drivers if symbol in read.symbols)]
        columns = list(dict.fromkeys(wanted if named or not quantities else read.symbols))
        if isinstance(read, PriceTable):
            found = review(read.select(columns), differences, self.rulings)
        else:
            unit = returns_in and arguments.parse_choice("--returns-in", returns_in, ReturnsUnit)
            found = Review(compounded(read, columns, unit is ReturnsUnit.percent if unit else None))
            self.notes.add(found.table.warnings)
        table = _on_days_of(found.table, list(held))
        listings = {symbol: Listing(symbol, logs=symbol not in differences) for symbol in columns}
        days = table.days if read.days is None else read.days
        subject = Subject(
            table, held, quantities, list(held), listings, None, found, days, self.notes
        )
        if not isinstance(read, PriceTable):
            return subject
        return replace(subject, bars=found.mended(read.bars), with_bars=read.with_bars)

    def refuse_with_returns(self, *, positions: bool = False) -> None:
        """Refuse the options that mean something only for prices."""
        given = {"positions": positions, **self.shared}
        for keyword in filter(given.get, ("positions", "desk", "returns_of", "repair", "accept")):
            flag = "--" + keyword.replace("_", "-")
            hint = ": give the money in each with --weights" * (keyword == "positions")
            raise InputError(f"{flag} is for prices, and --returns says that these are none{hint}")


def named_spec(model: Any) -> tuple[str, Spec]:
    return (model, parse_spec(model)) if isinstance(model, str) else given_spec(model)


def chosen_differences(
    returns_of: Mapping[str, str] | Names, symbols: Sequence[str]
) -> frozenset[str]:
    """The symbols that --returns-of has move by differences."""
    kinds = _spelled("--returns-of", parse_pairs("--returns-of", returns_of, _kind), symbols)
    return frozenset(symbol for symbol, kind in kinds.items() if kind == "difference")


def _on_days_of(table: PriceTable, held: list[str]) -> PriceTable:
    """Without the days on which nothing held would have traded, which would use up the window."""
    priced, columns = ~np.isnan(table.closes), [table.symbols.index(symbol) for symbol in held]
    if priced[:, columns].any(axis=1).all():
        return table
    spans = TradingDays.of(weekdays_of(table.days), priced).spans
    closed = np.where(priced, 0, spans)[:, columns]
    kept = (priced[:, columns] | (np.diff(closed, axis=0, prepend=0) > 0)).any(axis=1)
    kept = kept | (np.arange(len(priced)) < kept.argmax())
    return replace(table, days=table.days[kept], closes=table.closes[kept])


def chosen_symbols(instruments: Names, symbols: Sequence[str]) -> list[str]:
    """The symbols that --instruments names, as the files spell them."""
    typed = [
        part.strip()
        for text in map(str, listed(instruments))
        for part in ([text] if text in symbols else text.split(","))
    ]
    return list(_spelled("--instruments", dict.fromkeys(filter(None, typed)), symbols))


def _spelled(
    flag: str, values: Mapping[str, T], symbols: Sequence[str], owner: str = "the files have"
) -> dict[str, T]:
    spellings = {symbol.casefold(): symbol for symbol in symbols}
    for typed in values:
        if typed.casefold() not in spellings:
            some = ", ".join(symbols[:12]) + ", ..." * (len(symbols) > 12)
            hint = (
                nearest(typed, symbols)
                or f"; {'it has' if owner.endswith('s') else 'they have'} {some}"
            )
            raise InputError(f"{flag}: {owner} no instrument {typed!r}{hint}")
    return {spellings[typed.casefold()]: value for typed, value in values.items()}


def _kind(flag: str, text: str) -> str:
    kind = str(text).lower().removesuffix("s")
    if kind not in ("log", "difference"):
        raise InputError(f"{flag}: {text!r} must be log or difference")
    return kind
