"""From a message's fields to its books' instructions: whose it is, which way, and in what."""

import math
from collections.abc import Callable, Collection, Iterable
from typing import Any

from msgspec.structs import replace

from streams import vocabulary
from streams.errors import Refusal
from streams.fields import as_number, as_text, quoted
from streams.instructions import (
    ACTION_KEYS,
    Adjustment,
    Correction,
    Instruction,
    Position,
    Snapshot,
    Trade,
    given_fields,
    read_instruction,
)
from streams.quotation import Quotation, currency_code
from streams.routes import Route, Routes
from streams.trades import TradeFormat, trade_fields
from tailwatch_text.spelling import nearest

# A cancellation or an amendment often repeats its trade's version, or has none. It must still
# outrank that trade, in whichever order the two arrive, and stay below the next version.
_CANCELLED_RANK, _AMENDED_RANK = 0.5, 0.25
_ADDRESS = frozenset(("book", "portfolio", "account"))
_NOT_OF_A_TICK = ACTION_KEYS.union(
    ("portfolio", "account", "quantity", "trade_id", "positions", "day", "incident", "by")
)
_OF_A_ROLL = frozenset(("symbol", "time", "offset", "action_id", "reason", "by"))
_OF_A_HOLDING = frozenset(("side", "status", "currency", "multiplier"))


class Bookings:
    """Reads messages in our own form. `warn` is told of all that is assumed or left unused."""

    def __init__(self, routes: Routes, warn: Callable[[str], None]) -> None:
        self._routes, self._warn = routes, warn
        self._spellings = {
            book: spellings(route.quotations) for book, route in routes.books.items()
        }

    def fields(
        self, parsed: Any, layout: TradeFormat | None, stamp: float | None
    ) -> dict[str, Any] | None:
        """A message's fields under our names, or None if its layout's `only` leaves it out."""
        if layout is None:
            return given_fields(parsed)
        fields = trade_fields(parsed, layout, stamp, self._warn)
        unowned = fields and not fields.keys() & _ADDRESS and "account" not in layout.paths
        if fields and unowned and (owner := self._routes.sole_owner()):
            return fields | {"book": owner[0], "portfolio": owner[1]}
        return fields

    def read(self, fields: dict[str, Any]) -> list[Instruction]:
        """One instruction, or one a book for a corporate action that names none. Raises Refusal."""
        if is_action(fields) and "book" not in fields:
            return [self._read(fields | {"book": book}) for book in self._holders(fields)]
        if is_holding(fields):
            try:
                book, portfolio = self.owner(fields)
                fields = fields | {"book": book, "portfolio": portfolio}
            except Refusal:
                # The book judges a portfolio's name: it may hold one that this desk file lacks.
                if not {"book", "portfolio"} <= fields.keys():
                    raise
        return [self._read(fields)]

    def owner(self, fields: dict[str, Any]) -> tuple[str, str]:
        """The book and the portfolio that a trade, position or snapshot is for."""
        key = "account" if "account" in fields and "portfolio" not in fields else "portfolio"
        books = [self._book(fields)] if "book" in fields else self._routes.books.values()
        name = as_text(fields.get(key), key)
        found = [(route.book, name) for route in books if name in route.portfolios] or [
            (route.book, portfolio)
            for route in books
            if (portfolio := route.accounts.get(name.casefold()))
            and (key == "account" or portfolio.casefold() != name.casefold())
        ]
        if len(found) > 1:
            names = " and ".join(repr(book) for book, _ in found)
            raise Refusal("conflict", f'{key} {quoted(name)} is in books {names}: give a "book"')
        if not found:
            hint = nearest(name, [each for route in books for each in route.portfolios])
            if key == "account":
                hint = hint or "; add it to a portfolio's accounts"
            raise Refusal("unknown", f"the desk file has no {key} {quoted(name)}{hint}")
        return found[0]

    def _book(self, fields: dict[str, Any]) -> Route:
        name = as_text(fields.get("book"), "book")
        if name not in self._routes.books:
            hint = nearest(name, self._routes.books)
            raise Refusal("unknown", f"the desk file has no book {quoted(name)}{hint}")
        return self._routes.books[name]

    def _holders(self, fields: dict[str, Any]) -> list[str]:
        name = as_text(fields.get("symbol"), "symbol")
        routes = self._routes.books.values()
        books = [route.book for route in routes if self._symbol(route, name) in route.quotations]
        if not books:
            hint = nearest(name, self._routes.bands)
            raise Refusal("unknown", f"no book has the instrument {quoted(name)}{hint}")
        return books

    def _read(self, fields: dict[str, Any]) -> Instruction:
        route = self._book(fields)
        message = read_instruction(self._with_status(fields) if is_holding(fields) else fields)
        used = _ADDRESS.union(message.__struct_fields__)
        if isinstance(message, Snapshot):
            positions: dict[str, float] = {}
            for name, quantity in message.positions.items():
                symbol = self._symbol(route, name)
                positions[symbol] = positions.get(symbol, 0.0) + quantity
            message = replace(message, positions=positions)
        elif isinstance(message, Position | Trade | Adjustment | Correction):
            message = replace(message, symbol=self._symbol(route, message.symbol))
        if isinstance(message, Position | Trade):
            used |= _OF_A_HOLDING
            message = replace(
                message, quantity=signed(message.quantity, fields.get("side"), self._warn)
            )
            if quotation := route.quotations.get(message.symbol):
                message = self._as_quoted(message, quotation, fields)
        if isinstance(message, Position | Snapshot):
            self._note_shared(route, message.portfolio, fields.get("account"))
        for name in sorted(fields.keys() - used):
            if vocabulary.could_change_a_figure(name, fields[name]):
                self._warn(vocabulary.unused_field(name))
        return message

    def _with_status(self, fields: dict[str, Any]) -> dict[str, Any]:
        status = vocabulary.word(fields.get("status", ""))
        if status in vocabulary.CANCELLED:
            if "trade_id" not in fields:
                raise Refusal("malformed", 'a cancellation needs the "trade_id" of its trade')
            version = as_number(fields.get("version", 0), "version") + _CANCELLED_RANK
            return {"symbol": "?"} | fields | {"quantity": 0, "price": 0, "version": version}
        if status in vocabulary.AMENDED:
            return fields if "version" in fields else fields | {"version": _AMENDED_RANK}
        if status and status not in vocabulary.STANDING:
            self._warn(vocabulary.unknown_status(fields["status"]))
        return fields

    def _symbol(self, route: Route, name: str) -> str:
        symbol = self._routes.aliases.get(name, name)
        known = self._spellings[route.book].get(symbol.casefold(), symbol)
        if known == symbol:
            return symbol
        self._warn(f"{quoted(name)} is read as {known!r}")
        return known

    def _as_quoted(
        self, message: Position | Trade, quotation: Quotation, fields: dict[str, Any]
    ) -> Position | Trade:
        """Check what a message says of its instrument against the desk file."""
        symbol = message.symbol
        if "multiplier" in fields and not quotation.has_multiplier(fields["multiplier"]):
            self._warn(
                f"{symbol} comes with the multiplier {quoted(fields['multiplier'])}, which is not "
                f"used: the desk file has {quotation.multiplier:g}"
            )
        stated = currency_code(fields.get("currency", ""))
        if stated in ("", quotation.currency):
            return message
        if {stated, quotation.currency} != {"GBP", "GBp"}:
            self._warn(
                f"{symbol} comes with the currency {quoted(stated)}, which is not used: "
                f"the desk file has it in {quotation.currency}"
            )
        elif isinstance(message, Trade) and message.quantity:
            # Some systems write GBP beside a price in pounds, and others beside one in pence.
            price = message.price * 100 if stated == "GBP" else message.price / 100
            if _distance(price, quotation.close) <= _distance(message.price, quotation.close):
                self._warn(f"prices of {symbol} in {stated} are converted to {quotation.currency}")
                return replace(message, price=price)
            self._warn(
                f"prices of {symbol} are marked {stated}, but are read as {quotation.currency}, "
                "which is near its last close"
            )
        return message

    def _note_shared(self, route: Route, portfolio: str, account: Any) -> None:
        if account is not None and sum(name == portfolio for name in route.accounts.values()) > 2:
            self._warn(
                f"a position or snapshot of account {quoted(account)} sets the whole of portfolio "
                f"{portfolio!r}, which has other accounts too"
            )


def signed(quantity: float, side: Any, warn: Callable[[str], None]) -> float:
    """A sale or a short is negative whatever its sign, and any other quantity keeps its own."""
    if side is None or side == "" or not quantity:
        return quantity
    sign = vocabulary.sign_of(side)
    if sign is None:
        warn(f"the side {quoted(side)} is unknown, so its quantity keeps its sign")
    elif sign > 0 > quantity:
        warn(f"a quantity below zero keeps its sign, although its side is {quoted(side)}")
    return -abs(quantity) if sign == -1 else quantity


def spellings(symbols: Iterable[str]) -> dict[str, str]:
    """Each symbol by its name without case, unless two differ only in that."""
    found: dict[str, list[str]] = {}
    for symbol in set(symbols):
        found.setdefault(symbol.casefold(), []).append(symbol)
    return {folded: alike[0] for folded, alike in found.items() if len(alike) == 1}


def is_booking(fields: Collection[str]) -> bool:
    """Whether a message with these keys is for the topic of positions, and not only a price."""
    keys = set(fields)
    priced = not keys.isdisjoint(("price", "bid"))
    if "book" in keys:
        return not (priced and keys.isdisjoint(_NOT_OF_A_TICK))
    if keys & _ADDRESS:
        return not (priced and keys.isdisjoint(("portfolio", "quantity", "trade_id", "side")))
    if keys & ACTION_KEYS == {"offset"} and not keys <= _OF_A_ROLL:
        return False  # A tick that was saved from Kafka may have its record's offset.
    return "symbol" in keys and is_action(keys) and not priced


def tallied(fields: dict[str, Any]) -> dict[str, int]:
    """What a message counts as, in a summary."""
    if not is_holding(fields):
        return {"other message": 1}
    if "positions" in fields:
        return {"position": len(fields["positions"])}
    return {"trade" if "trade_id" in fields else "position": 1}


def is_action(fields: Collection[str]) -> bool:
    """Whether a message with these keys is a split, a roll or a dividend."""
    return "quantity" not in fields and not ACTION_KEYS.isdisjoint(fields)


def is_holding(fields: Collection[str]) -> bool:
    """Whether a message with these keys is a trade, a position or a snapshot."""
    if "incident" in fields or "rejection" in fields:
        return False
    return (
        "positions" in fields or "quantity" in fields or not (is_action(fields) or "day" in fields)
    )


def _distance(price: float, close: float | None) -> float:
    return abs(math.log(price / close)) if close and price / close > 0 else 0.0
