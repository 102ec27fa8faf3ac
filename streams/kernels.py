"""Compiled loops over the bytes of many records.

They are in one file because numba's cache notices a change only to a kernel's own. The JSON that
they read is a strict subset of what `streams.ticks.decode_plain` does, and they read it only to
tell which ticks can be passed over: every price that reaches a book is decoded there.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from streams.fields import LAST_TIME

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

LONGEST_TICK = 1024
_FAILED = -1
_QUOTE, _BACKSLASH, _COLON, _COMMA, _DOT, _MINUS, _PLUS, _ZERO = b'"\\:,.-+0'
_OPEN, _CLOSE, _SPACE, _T, _Z = b"{} TZ"
_SYMBOL, _TIME, _PRICE, _BID, _ASK = (
    int.from_bytes(name) for name in (b"symbol", b"time", b"price", b"bid", b"ask")
)


def _kernel(function: Callable[..., Any]) -> Any:
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(**options)(function)


@_kernel
def _varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A zigzag-coded number, and the place after it: past `end`, if it is cut off."""
    value = shift = 0
    while at < end and shift < 63:
        value |= np.int64(data[at] & 0x7F) << shift  # type: ignore[assignment]
        at += 1
        if data[at - 1] < 0x80:
            return (value >> 1) ^ -(value & 1), at
        shift += 7
    return 0, end + 1


@_kernel
def index_records(data: Bytes, batches: Integers, rows: Integers) -> bool:
    """Fill in the rows of `streams.batches.Records`. False if any record is unsound.

    A batch is its end in `data`, its count of records, its base offset and timestamp, and whether
    its records add their own to that timestamp.
    """
    at = row = np.int64(0)
    for batch in range(len(batches)):
        end = batches[batch, 0]
        for _ in range(batches[batch, 1]):
            length, at = _varint(data, at, end)
            if not 0 < length <= end - at:
                return False
            stop = at + length
            later, at = _varint(data, at + 1, stop)
            further, at = _varint(data, at, stop)
            rows[row, 0] = batches[batch, 2] + further
            rows[row, 1] = batches[batch, 3] + later * batches[batch, 4]
            for column in range(2, 6, 2):
                length, at = _varint(data, at, stop)
                if max(length, 0) > stop - at:
                    return False
                rows[row, column] = at if length >= 0 else -1
                at += max(length, 0)
                rows[row, column + 1] = at
            at, row = stop, row + 1
        if at != end:
            return False
    return True


@_kernel
def _past_spaces(data: Bytes, at: int, end: int) -> int:
    while at < end and data[at] == _SPACE:
        at += 1
    return at


@_kernel
def _text_end(data: Bytes, at: int, end: int) -> int:
    """The closing quote of a string of printable ASCII with no escapes."""
    while at < end and _SPACE <= data[at] < 0x7F and data[at] != _BACKSLASH:
        if data[at] == _QUOTE:
            return at
        at += 1
    return _FAILED


@_kernel
def _digits(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The number that they spell, which is right for up to 18, and the place after them."""
    value = 0
    while at < end and _ZERO <= data[at] <= _ZERO + 9:
        value = 10 * value + (np.int64(data[at]) - _ZERO)  # type: ignore[assignment]
        at += 1
    return value, at


@_kernel
def _number(data: Bytes, at: int, end: int) -> tuple[int, float, int, int]:
    """A number with no sign or exponent: its whole part, fraction, decimals, and where it ends."""
    whole, stop = _digits(data, at, end)
    size = stop - at
    if size == 0 or (size > 1 and data[at] == _ZERO) or size > 18 + (data[at] < _ZERO + 9):
        return 0, 0.0, 0, _FAILED
    if stop == end or data[stop] != _DOT:
        return whole, 0.0, 0, stop
    fraction, after = _digits(data, stop + 1, end)
    places, scale = after - stop - 1, 1.0
    for _ in range(places):
        scale *= 10.0
    return whole, fraction / scale, places, after if 0 < places <= 18 else _FAILED


@_kernel
def _unix_time(whole: int, fraction: float, places: int) -> float:
    """To the last bit what `streams.fields.unix_seconds` gives, or NaN."""
    if 10**8 <= whole < 10**10 and places <= 9:
        return whole + fraction
    if places or whole < 10**11:
        return math.nan
    if whole < 10**14:
        return whole / 1000
    if whole < 10**17:
        return whole / 1e6
    return np.rint(whole // 1000 + whole % 1000 / 1000) / 1e6  # type: ignore[no-any-return]


@_kernel
def _pair(data: Bytes, at: int) -> int:
    """Two digits, or a number too large for any field of a time."""
    value, stop = _digits(data, at, at + 2)
    return value if stop == at + 2 else 1000


@_kernel
def _written_time(data: Bytes, at: int, end: int) -> float:
    """An RFC 3339 time, to the nearest microsecond, or NaN."""
    if end - at < 20 or data[at + 4] != _MINUS or data[at + 7] != _MINUS or data[at + 10] != _T:
        return math.nan
    century, year = _pair(data, at), _pair(data, at + 2)
    month, day = _pair(data, at + 5), _pair(data, at + 8)
    hour, minute, second = _pair(data, at + 11), _pair(data, at + 14), _pair(data, at + 17)
    if data[at + 13] != _COLON or data[at + 16] != _COLON or hour > 23 or max(minute, second) > 59:
        return math.nan
    longest = 28 + (year % 4 == 0) if month == 2 else 30 + (month + month // 8) % 2
    if century != 20 or year > 99 or not 1 <= month <= 12 or not 1 <= day <= longest:
        return math.nan
    # Counted from March, a year has its leap day last. 1 March 2000 is day 11,017 of Unix time.
    year -= month < 3
    days = 11_017 + 365 * year + year // 4 + (153 * ((month + 9) % 12) + 2) // 5 + day - 1
    seconds, nanoseconds, at = 86_400 * days + 3600 * hour + 60 * minute + second, 0, at + 19
    if data[at] == _DOT:
        nanoseconds, stop = _digits(data, at + 1, end)
        if not 0 < stop - at - 1 <= 9:
            return math.nan
        for _ in range(stop - at - 1, 9):
            nanoseconds *= 10
        at = stop
    if end - at == 6 and data[at + 3] == _COLON and (data[at] == _PLUS or data[at] == _MINUS):
        hour, minute = _pair(data, at + 1), _pair(data, at + 4)
        if hour > 23 or minute > 59:
            return math.nan
        seconds -= (3600 * hour + 60 * minute) * (1 if data[at] == _PLUS else -1)
    elif end - at != 1 or data[at] != _Z:
        return math.nan
    return (10**6 * seconds + (nanoseconds + 500) // 1000) / 1e6


@_kernel
def _tick(data: Bytes, at: int, end: int) -> tuple[int, int, float, float]:
    """Where a tick's symbol starts and ends, its time, and its price nearly. Or a time of NaN."""
    unread, symbol, symbol_end = (0, 0, math.nan, math.nan), 0, 0
    time = price = bid = ask = math.nan
    if at < 0 or not 2 < end - at <= LONGEST_TICK or data[at] != _OPEN or data[end - 1] != _CLOSE:
        return unread
    # The closing brace ends every scan below, so that none reads past it.
    end -= 1
    while at < end:
        at = _past_spaces(data, at + 1, end)
        stop = _text_end(data, at + 1, end)
        if data[at] != _QUOTE or stop < 0 or data[stop + 1] != _COLON:
            return unread
        key = 0
        for place in range(at + 1, min(stop, at + 8)):
            key = key << 8 | np.int64(data[place])  # type: ignore[assignment]
        at, value = _past_spaces(data, stop + 2, end), math.nan
        if data[at] == _QUOTE:
            stop = _text_end(data, at + 1, end)
            if stop < 0:
                return unread
            if key == _SYMBOL:
                symbol, symbol_end, value = at + 1, stop, 0.0
            elif key == _TIME:
                value = _written_time(data, at + 1, stop)
            else:
                whole, fraction, _, after = _number(data, at + 1, stop)
                value = whole + fraction if after == stop else math.nan
            stop += 1
        else:
            whole, fraction, places, stop = _number(data, at, end)
            if stop < 0 or key == _SYMBOL:
                return unread
            value = _unix_time(whole, fraction, places) if key == _TIME else whole + fraction
        if key == _TIME:
            time = value
        elif key == _PRICE:
            price = value
        elif key == _BID:
            bid = value
        elif key == _ASK:
            ask = value
        if value != value and (key == _TIME or key == _PRICE or key == _BID or key == _ASK):  # noqa: SIM109
            return unread
        at = _past_spaces(data, stop, end)
        if at < end and data[at] != _COMMA:
            return unread
    if price != price and 0 < bid < ask * (1 - 1e-12) and ask < 1e14:
        price = (bid + ask) / 2
    if symbol < symbol_end and 1e-12 < price < 1e14 and time < LAST_TIME:
        return symbol, symbol_end, time, price
    return unread


@_kernel
def _slot(data: Bytes, at: int, end: int, slots: Integers, places: Integers, barrier: int) -> int:
    """That of a symbol's latest burst from `barrier` on, or else a free one."""
    slot = np.int64(0)
    for place in range(at, end):
        slot = (slot ^ data[place]) * 0x100000001B3
    slot = (slot ^ slot >> 29) & (len(slots) - 1)
    while slots[slot] >= barrier:
        other, same = places[slots[slot], 3], 0
        if places[slots[slot], 4] - other == end - at:
            while at + same < end and data[at + same] == data[other + same]:
                same += 1
        if at + same == end:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return int(slot)


@_kernel
def find_bursts(
    data: Bytes, rows: Integers, slots: Integers, places: Integers, values: Floats
) -> int:
    """Gather ticks into bursts, and return their number.

    A burst is one symbol's ticks within a second, in order of time, with no unread record among
    them. Its `places` are its first and last rows, its count, and where its symbol starts and
    ends; its `values` are its first and last times, and its lowest and highest prices. A record
    that is not read here is a burst with a count of 0. `slots` is a hash table for the symbols:
    all -1, and a power of two that exceeds the rows in length.
    """
    found = barrier = np.int64(0)
    for row in range(len(rows)):
        symbol, symbol_end, time, price = _tick(data, rows[row, 4], rows[row, 5])
        if time != time:
            places[found, 0], places[found, 1], places[found, 2] = row, row, 0
            barrier = found = found + 1
            continue
        slot = _slot(data, symbol, symbol_end, slots, places, barrier)
        burst = slots[slot]
        if burst < barrier or not values[burst, 1] <= time <= np.ceil(values[burst, 1]):
            slots[slot] = burst = found
            found += 1
            places[burst, 0], places[burst, 2] = row, 0
            places[burst, 3], places[burst, 4] = symbol, symbol_end
            values[burst, 0], values[burst, 2], values[burst, 3] = time, price, price
        places[burst, 1], values[burst, 1] = row, time
        places[burst, 2] += 1
        values[burst, 2], values[burst, 3] = (
            min(values[burst, 2], price),
            max(values[burst, 3], price),
        )
    return int(found)
