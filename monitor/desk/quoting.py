"""What each instrument is quoted in, as a book sees it."""

import re
from collections.abc import Collection, Iterable

from msgspec.structs import replace

from monitor.desk.config import Declared, Desk
from monitor.errors import InputError
from monitor.instruments.listing import Listing
from streams.bookings import spellings
from streams.quotation import Quotation

MAX_UNPRICED = 2000

_LONDON = re.compile(r".+(\.L|\.LON|[ :]LN( Equity)?|\.XLON)|(LON|LSE):.+", re.IGNORECASE)


def instrument_in(desk: Desk, book: str, symbol: str) -> Listing:
    """The instrument with a currency: its own, or else the book's `quote_currency` or own."""
    item = desk.declared.get(symbol, Declared(Listing(symbol))).instrument
    if item.terms.underlying is not None:
        return _option_in(desk, book, desk.declared[symbol])
    if item.currency is not None:
        return item
    quoted_in = desk.intake[book].quote_currency
    if item.kind == "cash" or (item.kind not in ("spot", "future") and quoted_in == "GBp"):
        quoted_in = None if item.kind == "cash" else "GBP"
    if quoted_in != "GBp":
        return replace(item, currency=quoted_in or desk.books[book].currency)
    if item.multiplier == 0.01:
        raise InputError(
            f"{desk.path}: books.{book}.quote_currency: {symbol} has multiplier = 0.01, so its "
            "pence are counted twice: leave that out"
        )
    return replace(item, currency="GBP", multiplier=item.multiplier / 100)


def _option_in(desk: Desk, book: str, option: Declared) -> Listing:
    """An option is quoted as its underlying is, and by default is on one unit of it."""
    item = option.instrument
    underlying = instrument_in(desk, book, str(item.terms.underlying))
    if item.currency not in (None, underlying.currency):
        raise InputError(
            f"{desk.path}: instruments.{item.symbol}.currency: in book {book} its underlying is in "
            f"{underlying.currency}, and an option must be too"
        )
    pence = quotation_of(desk, book, underlying.symbol).currency == "GBp" and not option.pence
    size = item.multiplier / (100 if pence else 1) if option.sized else underlying.multiplier
    return replace(item, currency=underlying.currency, multiplier=size)


def quotation_of(desk: Desk, book: str, symbol: str, close: float | None = None) -> Quotation:
    item, declared = instrument_in(desk, book, symbol), desk.declared.get(symbol)
    if item.terms.underlying is not None:
        money = quotation_of(desk, book, item.terms.underlying).currency
        return Quotation(money, item.multiplier * (100 if money == "GBp" else 1), close)
    # The book's pence show as a multiplier that the instrument itself lacks.
    scaled = declared is not None and declared.instrument.multiplier != item.multiplier
    if item.currency == "GBP" and (
        item.multiplier == 0.01 or scaled or (declared and declared.pence)
    ):
        return Quotation("GBp", item.multiplier * 100, close)
    return Quotation(item.currency or "", item.multiplier, close)


def pence_doubts(desk: Desk, book: str, symbols: Iterable[str]) -> list[str]:
    """A warning for London's shares that may be in pence. Exports call those GBP as well."""
    quoted_in = desk.intake[book].quote_currency
    config = desk.books[book]
    in_london = config.hours.calendar in ("XLON", "LSE") or config.currency == "GBP"

    def doubtful(symbol: str) -> bool:
        declared = desk.declared.get(symbol, Declared(Listing(symbol)))
        item = declared.instrument
        if declared.typed or item.kind != "spot" or item.multiplier != 1:
            return False
        unsettled = (
            quoted_in != "GBP" if item.currency == "GBP" else not (item.currency or quoted_in)
        )
        return unsettled and bool(in_london or _LONDON.fullmatch(symbol))

    if not (found := list(filter(doubtful, symbols))):
        return []
    return [
        f"the prices of {_named(found)} are not read as pence. If they are in pence, their figures "
        'are 100 times too large: give them the currency "GBp", or the book quote_currency = '
        '"GBp". If they are in pounds, set quote_currency = "GBP"'
    ]


def unlisted_doubts(desk: Desk, held: Iterable[str]) -> list[str]:
    """A desk that has a master most likely means it to have all that is held."""
    unlisted = sorted(symbol for symbol in held if symbol not in desk.declared)
    if not unlisted or all(entry.tags is None for entry in desk.declared.values()):
        return []
    return [f"the instrument master lacks {_named(unlisted)}, so the usual terms are assumed"]


def _named(symbols: list[str]) -> str:
    return ", ".join(symbols[:5]) + f" and {len(symbols) - 5} more" * (len(symbols) > 5)


def with_master_fitted(desk: Desk, priced: Collection[str]) -> Desk:
    """The master's symbols as the history spells them, or its terms would be lost on them."""
    declared, folded, warnings = {}, spellings(priced), list(desk.warnings)
    for symbol, entry in desk.declared.items():
        known = folded.get(symbol.casefold(), symbol)
        if entry.tags is not None and symbol not in priced and known not in desk.declared:
            warnings.append(f"instrument_master: {symbol!r} is read as {known!r}")
            symbol, entry = (
                known,
                replace(entry, instrument=replace(entry.instrument, symbol=known)),
            )
        declared[symbol] = entry
    return replace(desk, declared=declared, warnings=tuple(warnings))


def unpriced(desk: Desk, priced: Collection[str]) -> set[str]:
    """The declared instruments without a history, which every book is ready to hold.

    Of a master that lists a whole market, that would be too many.
    """
    every = {symbol for symbol in desk.declared if symbol not in priced}
    if len(every) <= MAX_UNPRICED:
        return every
    listed = {
        s for s, d in desk.declared.items() if d.tags is not None and d.instrument.kind != "cash"
    }
    return every - listed
