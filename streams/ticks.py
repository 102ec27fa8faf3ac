"""Decoding ticks, in our own form or as an existing feed sends them."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any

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
from streams.paths import KAFKA_TIME, VALUES_BY_PATH, find, is_index, record_time, unmet, why_unmet
from tailwatch_text import forms
from tailwatch_text.keys import Key, Named

Tick = tuple[str, float, float]
"""Symbol, time and price."""


class FeedFormat(msgspec.Struct, frozen=True):
    """Where a feed keeps each field. A path's steps, keys or list indexes, are joined by dots.

    `items` is the path to a list of ticks, in a feed that sends them in batches. A path is
    tried on the item and then on the message; one that starts with `$.` on the message alone.
    Only messages that have the values in `only` are ticks.
    """

    symbol: Annotated[str, Key("the path to a tick's symbol", forms.label)] = "symbol"
    time: Annotated[str, Key('the path to its time, or "kafka"', forms.label)] = "time"
    price: Annotated[str | None, Key("the path to its price", forms.label)] = "price"
    bid: Annotated[str | None, Key("the path to its bid", forms.label)] = "bid"
    ask: Annotated[str | None, Key("the path to its ask", forms.label)] = "ask"
    items: Annotated[str | None, Key("the path to a list of ticks", forms.label)] = None
    only: Annotated[dict[str, list[str]], Key("what makes a message a tick", VALUES_BY_PATH)] = {}
    aliases: Annotated[
        dict[str, str], Key("our symbols, by the feed's", Named(forms.text, dotted=True))
    ] = {}


class _Plain(msgspec.Struct, gc=False):
    symbol: str
    time: datetime | int | float
    price: float | str | None = None
    bid: float | str | None = None
    ask: float | str | None = None


_decode_plain = msgspec.json.Decoder(_Plain).decode
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_OWN = FeedFormat()
_OWN_KEYS = frozenset(_Plain.__struct_fields__)
_ROOT = "$."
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


def decode_ticks(
    raw: bytes | None,
    feed: FeedFormat | None,
    stamp: float | None = None,
    decode: Callable[[bytes | None], Any] = parse_json,
) -> list[Tick | Watermark | Refusal]:
    """Everything in one message. A feed's heartbeats and other news give nothing.

    `stamp` is the time of its Kafka record.
    """
    try:
        parsed = decode(raw)
        if watermark := read_watermark(parsed):
            return [watermark]
    except Refusal as refusal:
        return [refusal]
    items = _items(parsed, feed)
    if not items and feed is None:
        return [Refusal("malformed", "the batch is empty")]
    decoded: list[Tick | Watermark | Refusal] = []
    for item in items:
        try:
            if tick := _tick(item, parsed, feed, stamp):
                decoded.append(tick)
        except Refusal as refusal:
            decoded.append(refusal)
    return decoded


def decode_any(
    raw: bytes | None,
    feeds: Sequence[FeedFormat | None],
    stamp: float | None = None,
    decode: Callable[[bytes | None], Any] = parse_json,
) -> list[Tick | Watermark | Refusal]:
    """A message by the first of several layouts that fits it, as one from a file may have any."""
    unfit = []
    for feed in feeds:
        items = decode_ticks(raw, feed, stamp, decode)
        if len(feeds) == 1 or not all(isinstance(item, Refusal) for item in items):
            return items
        unfit.append(items)
    named = (items for items in unfit if any(getattr(item, "symbol", None) for item in items))
    return next(named, min(unfit, key=len))


def why_ignored(parsed: Any, feed: FeedFormat) -> str:
    """Why a message gives no tick."""
    for item in _items(parsed, feed):
        if reason := why_unmet(feed.only, partial(_field, item, parsed, feed)):
            return reason
        prices = (f'"{path}"' for path in (feed.price, feed.bid, feed.ask) if path)
        return f"it has no {' or '.join(prices)}"
    return "its list of ticks is empty"


def _items(parsed: Any, feed: FeedFormat | None) -> list[Any]:
    if feed is not None and isinstance(batch := find(parsed, feed.items), list):
        return batch
    if not isinstance(parsed, list):
        return [parsed]
    # A feed whose paths start with an index sends arrays, and a batch of those holds only arrays.
    positional = feed is not None and is_index(feed.symbol.removeprefix(_ROOT).partition(".")[0])
    return [parsed] if positional and not all(type(item) is list for item in parsed) else parsed


def _field(item: Any, message: Any, feed: FeedFormat | None, path: str | None) -> Any:
    value = find(item, path)
    if value is not None or feed is None or path is None:
        return value
    if path.startswith(_ROOT):
        return find(message, path.removeprefix(_ROOT))
    return find(message, path) if feed.items else None


def _tick(item: Any, message: Any, feed: FeedFormat | None, stamp: float | None) -> Tick | None:
    field = partial(_field, item, message, feed)
    if not isinstance(item, dict | list):
        if feed is not None and feed.items and item is not message and unmet(feed.only, field):
            return None
        raise Refusal("malformed", f"a tick must be a JSON object, not {quoted(item)}")
    form = feed or _OWN
    if feed is not None:
        if _is_ours(item, feed) or (field(feed.symbol) is None and field("symbol") is not None):
            form = _OWN  # Tables come in our own form, whatever the desk's feed.
        elif unmet(feed.only, field):
            return None
    prices = field(form.price), field(form.bid), field(form.ask)
    if feed is not None and not feed.only and prices == (None, None, None):
        return None
    name = as_text(field(form.symbol), form.symbol)
    symbol = form.aliases.get(name, name)
    try:
        if form.time != KAFKA_TIME:
            return symbol, as_time(field(form.time), form.time), _price(*prices, form)
        time = field("time") if stamp is None else None
        return symbol, as_time(time or record_time(stamp)), _price(*prices, form)
    except Refusal as refusal:
        refusal.symbol = symbol
        raise


def _is_ours(item: Any, feed: FeedFormat) -> bool:
    """Whether an item has our fields alone, where the feed's own would have another."""
    if type(item) is not dict or not {"symbol", "time"} < item.keys() <= _OWN_KEYS:
        return False
    paths = {feed.symbol, feed.time, feed.price, feed.bid, feed.ask, *feed.only}
    return feed.items is None and not paths <= {*_OWN_KEYS, KAFKA_TIME, None}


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
