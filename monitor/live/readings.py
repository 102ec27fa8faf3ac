"""What a desk makes of each message of a file, without running its books."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from monitor.desk.history import DeskSetup
from monitor.files.values.options import NO_OPTIONS
from monitor.live.recordings import file_messages
from streams.bookings import Bookings, is_holding
from streams.errors import Refusal
from streams.fields import parse_json, rfc3339
from streams.instructions import Adjustment, Instruction, Trade, Watermark
from streams.notices import Notices
from streams.pacing import Recorded
from streams.routes import Routes
from streams.ticks import decode_any, why_ignored
from streams.trades import check_trade, why_left_out


class Reading(NamedTuple):
    """`kind` is a kind of message, or else `ignored` or `rejected`, with a `reason`."""

    kind: str
    fields: dict[str, Any]


def readings(setup: DeskSetup, path: Path) -> Iterator[tuple[int, Reading]]:
    """Each with its line. A time that would be Kafka's is now."""
    warn = Notices(str(path))
    bookings = Bookings(setup.routes, warn)
    for message in file_messages(setup, 0, path, NO_OPTIONS, None, warn):
        yield from ((message.origin[1], each) for each in read(message, setup.routes, bookings))


def read(message: Recorded, routes: Routes, bookings: Bookings) -> list[Reading]:
    """As far as that shows without a running book, which may yet find it late or wild."""
    try:
        if message.is_tick:
            return list(_ticks(message.value, routes, time.time()))
        return _bookings(message.value, routes, bookings, time.time())
    except Refusal as refusal:
        return [_rejected(refusal)]


def _rejected(refusal: Refusal) -> Reading:
    return Reading("rejected", {"cause": refusal.cause, "reason": str(refusal)})


def _ticks(value: bytes, routes: Routes, now: float) -> Iterator[Reading]:
    items = decode_any(value, routes.tick_layouts, now)
    if not items:
        reasons = (why_ignored(parse_json(value), feed) for feed in routes.tick_layouts if feed)
        yield Reading("ignored", {"reason": "; ".join(dict.fromkeys(reasons))})
    for item in items:
        if isinstance(item, Refusal):
            yield _rejected(item)
        elif isinstance(item, Watermark):
            yield Reading("watermark", {"time": rfc3339(item.watermark)})
        elif (symbol := routes.aliases.get(item[0], item[0])) not in routes.readers:
            yield Reading("ignored", {"symbol": symbol, "reason": "no book has this symbol"})
        else:
            yield Reading("tick", {"symbol": symbol, "time": rfc3339(item[1]), "price": item[2]})


def _bookings(value: bytes, routes: Routes, bookings: Bookings, now: float) -> list[Reading]:
    parsed = parse_json(value)
    layout = routes.trade_layout(parsed)
    fields = bookings.fields(parsed, layout, now)
    if fields is None:
        assert layout
        return [Reading("ignored", {"reason": why_left_out(parsed, layout)})]
    if layout:
        check_trade(fields, layout)
    messages = bookings.read(fields)
    if is_holding(fields):
        bookings.owner(fields)
    return [_reading(message) for message in messages]


def _reading(message: Instruction) -> Reading:
    fields = msgspec.structs.asdict(message) | {"time": rfc3339(message.time)}
    kind = type(message).__name__.lower()
    if isinstance(message, Trade) and not message.quantity:
        kind, fields = "cancellation", {key: fields[key] for key in ("book", "time", "trade_id")}
    elif isinstance(message, Adjustment):
        kind = "dividend" if message.dividend else "roll" if message.offset else "split"
        terms = {"dividend": -message.offset, "roll": message.offset, "split": message.ratio}
        fields = {key: fields[key] for key in ("book", "time", "symbol")} | {kind: terms[kind]}
    elif "day" in fields:
        fields["day"] = str(fields["day"])
    return Reading(kind, {key: value for key, value in fields.items() if value is not None})
