"""The messages of the positions topic, and the watermark that both input topics take."""

from datetime import date
from typing import Any, Literal

import msgspec

from streams.errors import Refusal
from streams.fields import MAX_TEXT_LENGTH, as_number, as_text, as_time, parse_json, quoted

ACTION_KEYS = frozenset({"ratio", "offset", "dividend"})
BAR_KEYS = ("open", "high", "low", "rv")


class Watermark(msgspec.Struct, frozen=True):
    """Event time has reached `watermark`. With `close`, the day that holds it is over too."""

    watermark: float
    close: bool = False


class _Message(msgspec.Struct, frozen=True, tag=str.lower):
    book: str
    time: float


class Position(_Message, frozen=True):
    portfolio: str
    symbol: str
    quantity: float


class Snapshot(_Message, frozen=True):
    portfolio: str
    positions: dict[str, float]


class Trade(_Message, frozen=True):
    portfolio: str
    symbol: str
    quantity: float
    price: float
    trade_id: str
    version: float


class Adjustment(_Message, frozen=True):
    """A split (each unit becomes `ratio` units), or a roll (prices move by `offset`).

    A `dividend` is paid to holders as the price drops by it, so it too is an offset: minus itself.
    """

    symbol: str
    ratio: float
    offset: float
    dividend: bool = False
    action_id: str | None = None

    def restate(self, price: float) -> float:
        """A price from before the adjustment, in the terms that hold after it."""
        return price / self.ratio + self.offset


class Correction(_Message, frozen=True):
    symbol: str
    day: date
    price: float
    reason: str
    by: str
    bar: dict[str, float] = {}


class Acknowledgement(_Message, frozen=True):
    incident: str
    reason: str
    by: str
    max: float | None = None
    until: float | None = None


class Dismissal(_Message, frozen=True):
    """Someone vouches for the figures in spite of a rejection, by its name or its trade's id."""

    rejection: str
    reason: str
    by: str


class Rejected(_Message, frozen=True):
    """Stands in for a message that could not be used, with as much of it as could be read.

    `name` follows from the message's bytes. `time` is 0 unless it can be believed. `kind` is
    what it tried to change.
    """

    name: str
    cause: str
    reason: str
    kind: Literal["holding", "action", "close"] = "holding"
    portfolio: str | None = None
    symbol: str | None = None
    trade_id: str | None = None
    version: float = 0.0


Instruction = (
    Position | Snapshot | Trade | Adjustment | Correction | Acknowledgement | Dismissal | Rejected
)


def read_watermark(fields: Any) -> Watermark | None:
    if isinstance(fields, dict) and "watermark" in fields and set(fields) <= {"watermark", "close"}:
        return Watermark(as_time(fields["watermark"], "watermark"), fields.get("close") is True)
    return None


def decode_instruction(raw: bytes | None) -> Instruction | Watermark:
    parsed = parse_json(raw)
    return read_watermark(parsed) or read_instruction(given_fields(parsed))


def given_fields(parsed: Any) -> dict[str, Any]:
    """A message's fields, less those that are null."""
    if not isinstance(parsed, dict):
        raise Refusal("malformed", f"a message must be a JSON object, not {quoted(parsed)}")
    return {key: value for key, value in parsed.items() if value is not None}


def read_instruction(fields: dict[str, Any]) -> Instruction:
    """Tell the kind of message from its keys, and check its fields. Raises Refusal."""
    book, time = as_text(fields.get("book"), "book"), as_time(fields.get("time"))
    if "incident" in fields:
        return _acknowledgement(book, time, fields)
    if "rejection" in fields:
        return Dismissal(book, time, as_text(fields["rejection"], "rejection"), *_signature(fields))
    if "positions" in fields:
        return _snapshot(book, time, fields)
    symbol = as_text(fields.get("symbol"), "symbol")
    if fields.keys() & ACTION_KEYS and "quantity" not in fields:
        return _adjustment(book, time, symbol, fields)
    if "day" in fields and "quantity" not in fields:
        return _correction(book, time, symbol, fields)
    portfolio = as_text(fields.get("portfolio"), "portfolio")
    quantity = as_number(fields.get("quantity"), "quantity")
    if "trade_id" in fields:
        return Trade(
            book,
            time,
            portfolio,
            symbol,
            quantity,
            as_number(fields.get("price", None if quantity else 0), "price"),
            as_text(fields["trade_id"], "trade_id"),
            as_number(fields.get("version", 0), "version"),
        )
    if "price" in fields:
        raise Refusal(
            "malformed", 'a trade needs a "trade_id"; to set a position, leave out "price"'
        )
    return Position(book, time, portfolio, symbol, quantity)


def _snapshot(book: str, time: float, fields: dict[str, Any]) -> Snapshot:
    if not isinstance(fields["positions"], dict):
        raise Refusal("malformed", '"positions" must map each symbol to a quantity')
    positions = {
        as_text(symbol, "symbol"): as_number(quantity, f"positions.{quoted(symbol)}")
        for symbol, quantity in fields["positions"].items()
    }
    return Snapshot(book, time, as_text(fields.get("portfolio"), "portfolio"), positions)


def _adjustment(book: str, time: float, symbol: str, fields: dict[str, Any]) -> Adjustment:
    if len(fields.keys() & ACTION_KEYS) > 1:
        raise Refusal(
            "malformed", 'give "ratio" for a split, "offset" for a roll or "dividend", not both'
        )
    name = as_text(fields["action_id"], "action_id") if "action_id" in fields else None
    if "dividend" in fields:
        amount = as_number(fields["dividend"], "dividend")
        if amount <= 0:
            raise Refusal("malformed", f'"dividend" must be above 0, not {amount:g}')
        return Adjustment(book, time, symbol, 1.0, -amount, True, name)
    ratio = as_number(fields.get("ratio", 1), "ratio")
    if not 1e-6 <= ratio <= 1e6:
        raise Refusal("malformed", f'"ratio" must be from 0.000001 to 1000000, not {ratio:g}')
    offset = as_number(fields.get("offset", 0), "offset")
    return Adjustment(book, time, symbol, ratio, offset, False, name)


def _correction(book: str, time: float, symbol: str, fields: dict[str, Any]) -> Correction:
    try:
        day = date.fromisoformat(fields["day"])
    except (TypeError, ValueError):
        raise Refusal(
            "malformed", f'"day" must be a date as YYYY-MM-DD, not {quoted(fields["day"])}'
        ) from None
    price = as_number(fields.get("price"), "price")
    bar = {key: as_number(fields[key], key) for key in BAR_KEYS if key in fields}
    if ("high" in bar) != ("low" in bar) or bar.get("low", 0) > bar.get("high", 0):
        raise Refusal("malformed", 'a bar needs both "high" and "low", and the low no higher')
    if not 0 <= bar.get("rv", 0) < 1:
        raise Refusal("malformed", '"rv" must be the variance of a log return, from 0 to 1')
    return Correction(book, time, symbol, day, price, *_signature(fields), bar)


def _acknowledgement(book: str, time: float, fields: dict[str, Any]) -> Acknowledgement:
    incident = as_text(fields["incident"], "incident", MAX_TEXT_LENGTH)
    if "max" not in fields and "until" not in fields:
        return Acknowledgement(book, time, incident, *_signature(fields))
    limit, until = as_number(fields.get("max"), "max"), as_time(fields.get("until"), "until")
    if until <= time:
        raise Refusal("malformed", '"until" must be after "time"')
    return Acknowledgement(book, time, incident, *_signature(fields), limit, until)


def _signature(fields: dict[str, Any]) -> tuple[str, str]:
    return as_text(fields.get("reason"), "reason", MAX_TEXT_LENGTH), as_text(fields.get("by"), "by")
