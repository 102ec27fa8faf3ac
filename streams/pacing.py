"""Putting recorded messages in time order, with the watermarks that a live feed's clock gives.

`replay` and `feed` both send what comes out of here, so that they close the same days.
"""

import heapq
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from streams.bookings import is_booking
from streams.clock import EventClock
from streams.errors import Refusal
from streams.fields import as_time, parse_json
from streams.instructions import Watermark
from streams.paths import find
from streams.routes import Routes
from streams.ticks import decode_any, decode_plain

_OF_A_BOOKING = re.compile(rb'"(?:book|portfolio|account|ratio|offset|dividend)"')
_OF_A_HOLDING = re.compile(rb'"(?:book|portfolio|account)"')


class Recorded(NamedTuple):
    """A message from a file. `time` is None if it has none that can be read or believed."""

    time: float | None
    is_tick: bool
    key: str | None
    value: bytes
    origin: Any


def recorded(value: bytes, origin: Any, routes: Routes) -> Recorded:
    """Work out a message's topic, key and time. What is wrong with it is found downstream."""
    if (routes.trades or _OF_A_BOOKING.search(value)) and (found := _booking(value, routes)):
        return Recorded(found[0], False, found[1], value, origin)
    tick = decode_plain(value) if routes.feed is None else None
    if tick is None:
        ticks = [item for item in decode_any(value, routes.tick_layouts) if isinstance(item, tuple)]
        if not ticks:
            return Recorded(None, True, None, value, origin)
        tick = ticks[0]
    return Recorded(tick[1], True, routes.aliases.get(tick[0], tick[0]), value, origin)


def _booking(value: bytes, routes: Routes) -> tuple[float | None, str | None] | None:
    """The time and the book of a message for the topic of positions, as far as they show."""
    try:
        parsed = parse_json(value)
    except Refusal:
        # A trade that is cut short must not pass for a mere bad tick.
        return (None, None) if _OF_A_HOLDING.search(value) else None
    if layout := routes.trade_layout(parsed):
        stamp, book = find(parsed, layout.path("time")), None
    elif isinstance(parsed, dict) and is_booking(parsed):
        unowned = parsed.keys().isdisjoint(("book", "portfolio", "account"))
        if unowned and any(type(item) is tuple for item in decode_any(value, routes.tick_layouts)):
            return None  # A feed's quote may well state the share's dividend.
        stamp, book = parsed.get("time"), str(parsed["book"]) if "book" in parsed else None
    else:
        return None
    try:
        return as_time(stamp), book
    except Refusal:
        return None, book


def paced(
    files: Sequence[Iterable[Recorded]], routes: Routes, *, close: bool
) -> Iterator[Recorded | Watermark]:
    """Merge the files, each in its own order, with a watermark wherever a day ends.

    With `close`, the last watermark also closes the day of the last message.
    """
    if len(files) == 1:
        merged: Iterable[Recorded] = files[0]
    else:
        ordered = heapq.merge(*(_keyed(file, routes) for file in files), key=lambda pair: pair[0])
        merged = (message for _, message in ordered)
    clock: EventClock[Recorded] = EventClock(routes)
    for message in _believed(merged, routes):
        if message.time is not None:
            if message.time > clock.next_pass or not clock.started:
                yield Watermark(max(message.time, clock.watermark))
            clock.started = True
            clock.advance(message.time)
        yield message
    if clock.started:
        yield Watermark(clock.watermark, close)


def _believed(messages: Iterable[Recorded], routes: Routes) -> Iterator[Recorded]:
    """The same messages, with no time on those that are stamped in the future."""
    clock: EventClock[Recorded] = EventClock(routes)
    horizon = 0.0
    for message in messages:
        if message.time is None:
            yield message
        elif message.time <= horizon and not clock.held:
            clock.advance(message.time)
            yield message
        else:
            yield from (held._replace(time=None) for held in clock.offer(message.time, message))
            yield from _released(clock, ending=False)
            horizon = clock.horizon
    yield from _released(clock, ending=True)
    yield from (held._replace(time=None) for held in clock.disbelieve())


def _released(clock: EventClock[Recorded], *, ending: bool) -> Iterator[Recorded]:
    while believed := clock.believed(ending=ending):
        clock.advance(believed[0])
        yield believed[1]


def _keyed(messages: Iterable[Recorded], routes: Routes) -> Iterator[tuple[float, Recorded]]:
    """Give each message a place in the merge, so that a misdated one doesn't stall its file.

    Whether its time is believed is decided after the merge: a file of trades may be sparse.
    """
    clock: EventClock[Recorded] = EventClock(routes)
    horizon = 0.0
    for message in messages:
        if message.time is None or (message.time <= horizon and not clock.held):
            clock.advance(message.time or 0.0)
            yield clock.watermark, message
        else:
            yield from ((clock.watermark, held) for held in clock.offer(message.time, message))
            yield from ((clock.watermark, held) for held in _released(clock, ending=False))
            horizon = clock.horizon
    yield from ((held.time or 0.0, held) for held in clock.disbelieve())
