"""Portfolios' starting positions from their files, under the history's names for the symbols."""

from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from msgspec.structs import replace

from monitor.desk.config import Declared, Desk
from monitor.desk.quoting import quotation_of
from monitor.errors import InputError
from monitor.files.messages.positions import Lot, read_lots
from monitor.instruments.listing import Listing, a_currency
from streams.bookings import spellings
from streams.quotation import currency_code
from tailwatch_text.forms import positive
from tailwatch_text.spelling import nearest

Warn = Callable[[str], None]


def with_position_files(desk: Desk, priced: Collection[str]) -> Desk:
    """The desk as if its files' positions were in it. `priced` are the symbols with a history."""
    books, declared = dict(desk.books), dict(desk.declared)
    desk = replace(desk, books=books, declared=declared)
    warnings = list(desk.warnings)
    known = {*priced, *declared}
    aliases = desk.shared_aliases(known)
    folded, read = spellings(known), dict[tuple[object, ...], list[Lot]]()
    for book, intake in desk.intake.items():
        options = desk.histories[book].options
        for name, path in intake.position_files.items():

            def note(text: str, path: Path = path) -> None:
                warnings.append(f"{path}: {text}")

            try:
                if (path, options) not in read:
                    read[path, options] = read_lots(path, options, note)
                positions: dict[str, float] = {}
                for lot in _own_lots(desk, book, name, read[path, options], note):
                    symbol = _symbol(lot, aliases, known, folded, note)
                    _take_quotation(desk, book, lot._replace(symbol=symbol), note)
                    positions[symbol] = positions.get(symbol, 0.0) + lot.quantity
            except _BadLot as error:
                raise InputError(f"{path}, line {error.args[0].line}: {error.args[1]}") from None
            except InputError as error:
                key = f"books.{book}.portfolios.{name}.positions"
                raise InputError(f"{desk.path}: {key}: {error}") from None
            portfolios = books[book].portfolios
            held = {symbol: quantity for symbol, quantity in positions.items() if quantity}
            changed = {name: replace(portfolios[name], positions=held)}
            books[book] = replace(books[book], portfolios=portfolios | changed)
    return replace(desk, warnings=tuple(dict.fromkeys([*warnings, *_counted_twice(desk)])))


def _counted_twice(desk: Desk) -> Iterator[str]:
    for book, config in desk.books.items() if desk.trades else ():
        for name, portfolio in config.portfolios.items():
            if portfolio.positions and portfolio.as_of is None:
                yield (
                    f"book {book}: {name} has no positions_as_of, so every trade still on the "
                    "topics of [[trades]] is added to its positions, even if they include it"
                )


class _BadLot(Exception):
    """Its arguments are the lot and what is wrong with it."""


def _own_lots(desk: Desk, book: str, portfolio: str, lots: list[Lot], warn: Warn) -> list[Lot]:
    """Those of a file's lots that are this portfolio's."""
    intake = desk.intake[book]
    path, accounts = intake.position_files[portfolio], intake.portfolios_by_account
    sharing = sum(path == p for each in desk.intake.values() for p in each.position_files.values())
    owners = {_owner(lot) for lot in lots}
    unknown = {
        owner
        for owner in owners
        if not any(owner.casefold() in each.portfolios_by_account for each in desk.intake.values())
    }
    if not lots:
        warn("it has no positions")
        return lots
    if owners == {""} or (
        len(owners) == len(unknown) == sharing == 1 and not intake.accounts[portfolio]
    ):
        own = lots
    else:
        if "" in owners:
            raise _BadLot(next(lot for lot in lots if not _owner(lot)), "the account is missing")
        own = [lot for lot in lots if accounts.get(_owner(lot).casefold()) == portfolio]
        if unknown and own:
            warn(f"no portfolio has these accounts, so they are left out: {_listed(unknown)}")
    own = [
        lot
        for lot in own
        if lot.fields.get("book") in (book, None) or lot.fields["book"] not in desk.books
    ]
    if not own:
        raise InputError(
            f"{path} has no row for {portfolio!r}, only for {_listed(owners)}: "
            "name its own in the portfolio's accounts"
        )
    first: dict[str, Lot] = {}
    for lot in own:
        earlier = first.setdefault(lot.symbol, lot)
        if earlier.fields.get("time") != lot.fields.get("time"):
            raise _BadLot(
                lot,
                f"{lot.symbol} is also on line {earlier.line}, with another date. Keep one day's "
                'positions; if these are lots, call their dates "Opened"',
            )
    return own


def _owner(lot: Lot) -> str:
    fields = lot.fields
    return str(fields.get("portfolio") or fields.get("account") or fields.get("book") or "")


def _listed(names: Collection[str]) -> str:
    return ", ".join(sorted(names)[:10]) + " and more" * (len(names) > 10)


def _symbol(
    lot: Lot, aliases: dict[str, str], known: set[str], folded: dict[str, str], warn: Warn
) -> str:
    symbol = aliases.get(lot.symbol, lot.symbol)
    if symbol in known:
        return symbol
    if symbol.casefold() not in folded:
        hint = nearest(symbol, known) or "; to hold it unmodelled, declare it under [instruments]"
        raise _BadLot(lot, f"the history has no {symbol!r}{hint}")
    warn(f"{lot.symbol!r} is read as {folded[symbol.casefold()]!r}")
    return folded[symbol.casefold()]


def _take_quotation(desk: Desk, book: str, lot: Lot, warn: Warn) -> None:
    """Use a lot's currency and multiplier where the desk states none; else say if they differ."""
    symbol, quotation = lot.symbol, quotation_of(desk, book, lot.symbol)
    before = declared = desk.declared.get(symbol) or Declared(Listing(symbol))
    item = declared.instrument
    stated = currency_code(lot.fields.get("currency", quotation.currency))
    size = lot.fields.get("multiplier", quotation.multiplier)
    try:
        # A position in pounds may well be of a share whose prices are in pence.
        if stated == quotation.currency or (stated, quotation.currency) == ("GBP", "GBp"):
            pass
        elif item.currency is not None or (stated == "GBp" and item.multiplier == 0.01):
            warn(f"{symbol} is in {stated} here, but the desk file's {quotation.currency} is used")
        elif stated == "GBp":
            item = replace(item, currency="GBP", multiplier=item.multiplier / 100)
            declared = replace(declared, pence=True)
        else:
            item = replace(item, currency=a_currency(stated))
        if quotation.has_multiplier(size):
            pass
        elif declared.sized:
            warn(f"{symbol} has the multiplier {size} here, but {quotation.multiplier:g} is used")
        elif not (declared.pence and positive(size) == 0.01):
            item = replace(item, multiplier=item.multiplier * positive(size))
            declared = replace(declared, sized=True)
    except ValueError as error:
        raise _BadLot(lot, f"the currency or the multiplier must be {error}") from None
    if item != before.instrument:
        desk.declared[symbol] = replace(declared, instrument=item)
