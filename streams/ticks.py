"""Decoding ticks, in our own form or as an existing feed sends them."""

from datetime import UTC, datetime
from typing import Any

import msgspec

from streams.errors import Refusal
from streams.fields import (
    LAST_TIME,
    MAX_MAGNITUDE,
    MAX_NESTING,
    as_number,
    as_text,
    as_time,
    check_limits,
    parse_json,
    quoted,
    unix_seconds,
)
from streams.instructions import Watermark, read_watermark

Tick = tuple[str, float, float]
"""Symbol, time and price."""


class FeedFormat(msgspec.Struct, frozen=True):
    """Where a feed keeps each field. A path's steps, keys or list indexes, are joined by dots.

    `items` is the path to a list of ticks, in a feed that sends them in batches. Only messages
    that have the values in `only` are ticks.
    """

    symbol: str = "symbol"
    time: str = "time"
    price: str | None = "price"
    bid: str | None = "bid"
    ask: str | None = "ask"
    items: str | None = None
    only: dict[str, list[str]] = {}


class _Plain(msgspec.Struct, gc=False):
    symbol: str
    time: datetime | int | float
    price: float | str | None = None
    bid: float | str | None = None
    ask: float | str | None = None


_decode_plain = msgspec.json.Decoder(_Plain).decode
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_OWN = FeedFormat()
_TOO_SHORT_TO_NEST = 2 * MAX_NESTING


def decode_plain(raw: Any) -> Tick | None:
    """The hot path: one sound tick in our own form. Anything else is for `decode_ticks`."""
    try:
        if len(raw) > _TOO_SHORT_TO_NEST:
            check_limits(raw)
        tick = _decode_plain(raw)
        stamp, price = tick.time, tick.price
        # Without a zone, the subtraction is a TypeError.
        time = (
            (stamp - _EPOCH).total_seconds() if isinstance(stamp, datetime) else unix_seconds(stamp)
        )
        if not isinstance(price, float):
            price = _price(price, tick.bid, tick.ask, _OWN)
    except (ValueError, TypeError, OverflowError, Refusal):
        return None
    if 0 < time < LAST_TIME and abs(price) < MAX_MAGNITUDE and tick.symbol:
        return tick.symbol, time, price
    return None


def decode_ticks(raw: bytes | None, feed: FeedFormat | None) -> list[Tick | Watermark | Refusal]:
    """Everything in one message. A feed's heartbeats and other news give nothing."""
    try:
        parsed = parse_json(raw)
        if watermark := read_watermark(parsed):
            return [watermark]
    except Refusal as refusal:
        return [refusal]
    batch = _find(parsed, feed.items) if feed else None
    outer = parsed if isinstance(batch, list) else None
    items = batch if isinstance(batch, list) else parsed if isinstance(parsed, list) else [parsed]
    if not items and feed is None:
        return [Refusal("malformed", "the batch is empty")]
    decoded: list[Tick | Watermark | Refusal] = []
    for item in items:
        try:
            if tick := _tick(item, outer, feed):
                decoded.append(tick)
        except Refusal as refusal:
            decoded.append(refusal)
    return decoded


def _tick(item: Any, outer: Any, feed: FeedFormat | None) -> Tick | None:
    if not isinstance(item, dict | list):
        raise Refusal("malformed", f"a tick must be a JSON object, not {quoted(item)}")

    def field(path: str | None) -> Any:
        value = _find(item, path)
        return _find(outer, path) if value is None else value

    form = feed or _OWN
    if feed is not None:
        if field(feed.symbol) is None and field("symbol") is not None:
            form = _OWN  # Tables come in our own form, whatever the desk's feed.
        elif any(_spelled(field(path)) not in values for path, values in feed.only.items()):
            return None
    prices = field(form.price), field(form.bid), field(form.ask)
    if feed is not None and not feed.only and prices == (None, None, None):
        return None
    symbol = as_text(field(form.symbol), form.symbol)
    return symbol, as_time(field(form.time), form.time), _price(*prices, form)


def _price(price: Any, bid: Any, ask: Any, form: FeedFormat) -> float:
    if price is not None or (bid is None and ask is None):
        return as_number(price, form.price or form.bid or "price")
    low, high = as_number(bid, form.bid or "bid"), as_number(ask, form.ask or "ask")
    if low > high:
        raise Refusal("price", f"the quote is crossed: bid {low:.10g} is above ask {high:.10g}")
    # Feeds send 0 for a side that is empty, and half of the other side is no price.
    if (low == 0) != (high == 0):
        raise Refusal("price", f"the quote is one-sided: bid {low:.10g}, ask {high:.10g}")
    return (low + high) / 2


def _find(value: Any, path: str | None) -> Any:
    if path is None:
        return None
    if isinstance(value, dict) and path in value:
        return value[path]
    for step in path.split("."):
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def _spelled(value: Any) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()
