"""Making a message of one row of a table of trades or positions."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import msgspec

from monitor.files.layout.named_tables import NamedTable
from monitor.files.messages.booking_columns import OWNERS, Kind, is_of_trades
from streams import vocabulary
from streams.instructions import ACTION_KEYS

UNIT = re.compile(r"[(\[](.+)[)\]]$")
"""What a column's name has in brackets at its end."""

_FILLED = re.compile("filled|executed")
_REVERSAL = re.compile(r"(BUY|SELL) \(Ca\.\)")


def price_currency(table: NamedTable, fields: dict[str, int]) -> str | None:
    """The currency in a name such as "Price (GBp)"."""
    unit = UNIT.search(table.header[fields["price"]]) if "price" in fields else None
    return unit[1] if unit and re.fullmatch("[A-Z]{2}[A-Zp]", unit[1]) else None


class Rows:
    """One table's rows, in its order. `fields` has each field's column."""

    def __init__(
        self,
        table: NamedTable,
        fields: dict[str, int],
        kind: Kind | None,
        warn: Callable[[str], None],
    ) -> None:
        self._warn, self._currency = warn, price_currency(table, fields)
        self._unnamed_trades = kind == "trades" or (
            kind is None and "trade_id" not in fields and is_of_trades(table)
        )
        self._kind, self._mixed = kind, kind is None and "book" in fields
        self._sided = "side" in fields
        self._of_orders = "quantity" in fields and bool(
            _FILLED.match(table.keys[fields["quantity"]])
        )
        self._alike = Counter[str]()

    def completed(self, message: dict[str, Any]) -> dict[str, Any] | None:
        if self._currency and "price" in message:
            message["currency"] = self._currency
        if isinstance(version := message.get("version"), float) and version.is_integer():
            message["version"] = int(version)
        if isinstance(snapshot := message.get("positions"), str):
            try:
                message["positions"] = msgspec.json.decode(snapshot, type=dict[str, float])
            except msgspec.MsgspecError:
                message["positions"] = snapshot
        if message.get("dividend") == 0 and "ratio" in message:
            del message["dividend"]
        elif "dividend" in message and message.get("ratio") in (0, 1):
            del message["ratio"]
        if not message.keys() & OWNERS:
            if self._is_tick(message):
                return message
            message |= {} if message.keys() & ACTION_KEYS else {"portfolio": None}
        self._note_doubts(message)
        _apply_side(message)
        if self._unnamed_trades and "trade_id" not in message and "quantity" in message:
            return self._with_id(message)
        return message

    def _is_tick(self, row: dict[str, Any]) -> bool:
        """A table in our own form may have ticks among its rows, which name no book."""
        priced = not row.keys().isdisjoint(("price", "bid"))
        return self._mixed and priced and row.keys().isdisjoint(("trade_id", "side"))

    def _note_doubts(self, row: dict[str, Any]) -> None:
        if (
            self._kind is None
            and "quantity" in row
            and row.keys().isdisjoint(("price", "trade_id"))
        ):
            if vocabulary.is_dealt(row.get("side")):
                self._warn("a buy or a sell with no price sets the position, and adds no trade")
            elif not any(row.get(owner) for owner in OWNERS):
                self._warn("a row with a quantity and no price sets a position")
        if not isinstance(quantity := row.get("quantity"), float) or quantity <= 0:
            return
        if self._sided and "side" not in row:
            self._warn("a row with no side keeps the sign of its quantity")
        if self._of_orders and vocabulary.word(row.get("status")) in vocabulary.CANCELLED:
            self._warn("a cancelled row counts for nothing, although some of it was filled")

    def _with_id(self, trade: dict[str, Any]) -> dict[str, Any] | None:
        """An id that follows from the trade's details, so that a file sent twice counts once."""
        if vocabulary.word(trade.get("status", "")) in vocabulary.CANCELLED:
            self._warn("a cancelled row with no trade id is left out, and cancels no other row")
            return None
        self._warn("trades without an id are told apart by account, time, symbol, size and price")
        details = [
            trade.get(key) for key in (*sorted(OWNERS), "time", "symbol", "quantity", "price")
        ]
        name = hashlib.sha256(msgspec.json.encode(details)).hexdigest()[:16]
        self._alike[name] += 1
        return trade | {"trade_id": f"{name}-{self._alike[name]}"}


def _apply_side(message: dict[str, Any]) -> None:
    """Give the quantity its sign. A side that we don't know stays, to be named in a warning."""
    side, quantity = message.get("side"), message.get("quantity")
    if side is None or not isinstance(quantity, float):
        return
    if reversal := _REVERSAL.fullmatch(side):
        # Interactive Brokers undoes a trade with its opposite, which may bear the same id.
        del message["side"]
        message["quantity"] = abs(quantity) if reversal[1] == "SELL" else -abs(quantity)
        if "trade_id" in message:
            message["trade_id"] += "-reversed"
    elif sign := vocabulary.sign_of(side):
        del message["side"]
        clear = sign < 0 or quantity >= 0
        message["quantity"] = sign * abs(quantity) + 0.0 if clear else f"{quantity:g} on a {side}"
