"""A book of a desk file as the subject of an offline use case."""

import os
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from dataclasses import replace as with_fields
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from monitor.analysis.notes import Notes
from monitor.analysis.subject import Subject
from monitor.desk.history import BookSetup, with_history
from monitor.desk.load import load_desk
from monitor.errors import InputError
from monitor.files.history.prices import PriceTable, ReadOptions
from monitor.files.history.screening.review import Review, Rulings, review
from monitor.instruments.caveats import caveats
from monitor.instruments.valuer import Valuer
from tailwatch_text.spelling import nearest

_ASSETS = ("spot", "future")


@dataclass(frozen=True, eq=False)
class DeskBook:
    """`accepted` are the findings that the user has passed as the market's own moves."""

    setup: BookSetup
    accepted: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def factors(self) -> tuple[str, ...]:
        return self.setup.universe.symbols[: self.setup.universe.modelled]

    def subject(
        self,
        portfolio: str | None,
        held: dict[str, float],
        quantities: bool,
        named: list[str],
        as_held: bool,
        notes: Notes,
    ) -> Subject:
        """The model is of all the book's factors, as it is live, unless some are `named`."""
        setup, valuer = self.setup, Valuer(self.setup.universe, self.setup.calendar)
        config, listings = setup.config, {one.symbol: one for one in setup.universe.instruments}
        if held and portfolio is not None:
            flag = "--positions" if quantities else "--weights"
            raise InputError(f"give --portfolio or {flag}, not both")
        if not held and (as_held or portfolio is not None):
            name = _chosen(f"book {config.name}", "portfolio", portfolio, config.portfolios)
            held, quantities = dict(config.portfolios[name].positions), True
            if not as_held:
                held = {
                    symbol: size
                    for symbol, size in held.items()
                    if size and valuer.needs.covered[valuer.index[symbol]]
                }
        elif not held:
            bought = (x for x in map(listings.__getitem__, self.factors) if x.kind in _ASSETS)
            assets = [item.symbol for item in bought if item.fx is None]
            held = dict.fromkeys(named or assets or self.factors, 1.0)
        if not as_held and held:
            held, quantities = dict.fromkeys(held, 1 / len(held)), False
        needed = valuer.depends_on(valuer.vector(held))
        factors = [symbol for symbol in self.factors if needed[valuer.index[symbol]]]
        if not factors:
            raise InputError(f"book {config.name}: nothing that is held has a price history")
        notes.add([*self.warnings, *caveats(valuer, valuer.vector(held))])
        notes.add(
            f"{symbol} has no history, so VaR and ES leave it out"
            for symbol, covered in zip(valuer.symbols, valuer.needs.covered, strict=True)
            if needed[valuer.index[symbol]] and not covered
        )
        days = np.array(setup.days, dtype="datetime64[D]")
        table = PriceTable(days, self.factors, setup.closes[:, : len(self.factors)])
        if named:
            table = table.select(list(dict.fromkeys([*factors, *named])))
        differences = [symbol for symbol in table.symbols if not listings[symbol].logs]
        found = Review(table, review(table, differences, Rulings(False, self.accepted)).open)
        return Subject(
            table,
            held,
            quantities,
            factors,
            listings,
            config.currency,
            found,
            days,
            notes,
            setup,
            setup.bars,
            setup.with_bars,
        )


def open_book(
    path: Path,
    name: str | None,
    prices: Sequence[Any],
    reading: ReadOptions,
    rulings: Rulings,
    window: int | None,
    bars: bool,
) -> DeskBook:
    """The book as the desk file has it, but for the prices and the options that are given."""
    desk = load_desk(path)
    name = _chosen(os.fspath(path), "book", name, desk.books)
    source, config = desk.histories[name], desk.books[name]
    rulings = Rulings(
        rulings.repair or source.rulings.repair, source.rulings.accept + rulings.accept
    )
    source = replace(
        source,
        paths=tuple(prices) or source.paths,
        options=with_fields(source.options, **{k: v for k, v in asdict(reading).items() if v}),
        rulings=rulings,
    )
    config = replace(config, window=window or config.window)
    desk = replace(
        desk, histories=desk.histories | {name: source}, books=desk.books | {name: config}
    )
    setup = with_history(desk, bars=bars)
    book = setup.books[name]
    return DeskBook(book, rulings.accept, (*setup.desk.warnings, *book.warnings))


def _chosen(owner: str, noun: str, name: str | None, names: Collection[str]) -> str:
    if name is None and len(names) == 1:
        return next(iter(names))
    if name is None:
        raise InputError(f"{owner} has the {noun}s {', '.join(names)}: choose one with --{noun}")
    if name not in names:
        hint = nearest(name, names) or f"; it has {', '.join(names)}"
        raise InputError(f"{owner} has no {noun} {name!r}{hint}")
    return name
