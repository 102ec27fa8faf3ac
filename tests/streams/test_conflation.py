"""However a partition is cut into polls, and wherever it restarts, a book hears the same."""

import json
import math
from typing import NamedTuple

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.desk.calendar import calendar_for
from monitor.desk.config import Hours
from streams.errors import TooNew, Unreadable
from streams.frames import MAX_FRAME_BYTES, Entry, Frame, Part, decode_frame, encode_frames
from streams.instructions import Snapshot
from streams.jumps import Band
from streams.routes import Route, Routes
from streams.tick_source import TickSource

START = 1_709_596_800.0  # The midnight that ends 2024-03-04.
HOUR = 3600


class Record(NamedTuple):
    offset: int
    value: bytes


def routes():
    closing = {"midnight": None, "noon": 12.0 * HOUR}
    books = {
        name: Route(
            name, frozenset("AB"), frozenset(), calendar, 600, calendar.close_before(START + 1)
        )
        for name, close in closing.items()
        if (calendar := calendar_for(Hours("daily", None, None, close)))
    }
    return Routes(books, dict.fromkeys("AB", Band(0.15, None, 100.0, START)))


def heard(records, cuts):
    """Each book's last price by symbol and day, its last close passed, and what was rejected."""
    wiring = routes()
    source, prices, passed, rejected = TickSource("ticks/0", wiring), {}, {}, []
    for start, stop in zip([0, *cuts], [*cuts, len(records)], strict=True):
        source.take(records[start:stop])
        parts, rejections = source.collect()
        rejected += rejections
        for book, part in parts.items():
            for symbol, time, price, offset in part.prices:
                assert start <= offset < part.upto and time > passed.get(book, 0)
                key = book, symbol, wiring.books[book].schedule.close_from(time)
                prices[key] = max(prices.get(key, ()), (time, offset, price), key=lambda p: p[:2])
            passed[book] = part.passed
        saved, source = source.save(), TickSource("ticks/0", wiring)
        source.restore(saved)
    return {key: (time, price) for key, (time, _, price) in prices.items()}, passed, rejected


STEPS = st.tuples(
    st.sampled_from("AAB?"),
    st.sampled_from([0, 1, 1, 300, 5 * HOUR, 12 * HOUR, -2, -HOUR, 100 * HOUR]),
    st.sampled_from([100, 101, 102, 99, 70, 71, 1000, 0]),
)


@settings(max_examples=300)
@given(st.lists(STEPS, max_size=40))
def test_one_poll_equals_a_poll_and_a_restart_for_each_message(steps):
    records, time = [], START
    for symbol, step, price in steps:
        stamp = time + step
        time = stamp if 0 < step < 100 * HOUR else time
        records.append(
            Record(
                len(records), json.dumps({"symbol": symbol, "time": stamp, "price": price}).encode()
            )
        )
    assert heard(records, []) == heard(records, list(range(1, len(records))))


def test_a_poll_is_conflated_to_each_symbols_newest_price_in_each_second():
    ticks = (
        {"symbol": "AB"[n % 2], "time": START + 1000 + (n + 1) / 500, "price": 100 + n / 1000}
        for n in range(1000)
    )
    source = TickSource("ticks/0", routes())
    source.take([Record(n, json.dumps(tick).encode()) for n, tick in enumerate(ticks)])
    prices = source.collect()[0]["noon"].prices
    assert len(prices) <= 6 and source.ticks == 1000
    by_second = {(symbol, math.ceil(time - START)): price for symbol, time, price, _ in prices}
    assert (by_second["A", 1001], by_second["B", 1001]) == (100.498, 100.499)
    assert {symbol: price for symbol, _, price, _ in prices} == {"A": 100.998, "B": 100.999}


def test_a_frame_too_large_for_a_message_is_split_and_only_its_last_piece_passes_the_close():
    snapshot = Snapshot("b", START, "p", {f"S{n}": 1.0 for n in range(5000)})
    part = Part(
        "positions/0", 40, START, START, entries=[Entry(n, 0.0, snapshot) for n in range(40)]
    )
    pieces = encode_frames(Frame(1, 1, 1, [part]))
    parts = [decode_frame(piece).parts[0] for piece in pieces]
    assert len(pieces) > 2 and max(map(len, pieces)) <= MAX_FRAME_BYTES
    assert [entry for piece in parts for entry in piece.entries] == part.entries
    assert [piece.upto for piece in parts] == [piece.entries[-1].offset + 1 for piece in parts]
    assert [piece.passed for piece in parts] == [0] * (len(parts) - 1) + [START]


@pytest.mark.parametrize("read", [decode_frame, TickSource("ticks/0", routes()).restore])
def test_what_is_stored_says_when_it_is_corrupt_or_too_new(read):
    with pytest.raises(TooNew, match="newer release"):
        read(msgspec.msgpack.encode({"version": 99}))
    for data in (b"", b"\xc1", msgspec.msgpack.encode({"version": 1})):
        with pytest.raises(Unreadable, match="corrupt"):
            read(data)
