"""Files of ticks, positions and trades, as a stream of JSON messages."""

import re
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain, islice, pairwise

import msgspec

from monitor.errors import InputError
from monitor.files.formats.source import Readable, Source, name_of, open_source
from monitor.files.layout.tables import NoTable, Table, find_tables
from monitor.files.messages.booking_columns import Kind
from monitor.files.messages.booking_tables import booking_messages, find_bookings
from monitor.files.messages.message_tables import tick_messages
from monitor.files.values import limits
from monitor.files.values.dates import parse_stamp
from monitor.files.values.options import NO_OPTIONS, ReadOptions
from streams.notices import Notices

__all__ = ["Booking", "Kind", "ReadOptions", "read_messages"]

Message = tuple[int, bytes]
_BLOCK = 10_000
_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')


class Booking(bytes):
    """A message made from a row of a table that is not just of ticks."""


def read_messages(
    path: Readable,
    options: ReadOptions = NO_OPTIONS,
    kind: Kind | None = None,
    warn: Callable[[str], None] | None = None,
) -> Iterator[Message]:
    """Each message with its line number, in the file's order unless that is newest first.

    JSON lines pass through untouched. A table's bad cell is passed on as text, so that only
    its row is rejected. A fault of the whole file raises InputError. Warnings go to `warn`,
    or else to the log.
    """
    warn = warn or Notices(name_of(path))
    with open_source(path, streamed=True) as source:
        if _is_json(source):
            # A log may well start with a late message or two, which must stay late.
            yield from _oldest_first(_json_messages(source), least_steps=3)
            return
        bookings = find_bookings(source, kind, warn)
        for table in chain.from_iterable(bookings.values()):
            rows = _oldest_first(booking_messages(table, options, kind, warn), least_steps=1)
            yield from ((line, Booking(message)) for line, message in rows)
        if kind is None and source.name not in bookings:
            for ticks in _tick_tables(source, bookings):
                yield from _oldest_first(tick_messages(ticks, options), least_steps=1)


def _tick_tables(source: Source, taken: Collection[str]) -> list[Table]:
    try:
        tables = find_tables(source, streamed=True)[0]
    except NoTable:
        if taken:
            return []
        raise
    return [table for table in tables if table.sheet.name not in taken]


def _is_json(source: Source) -> bool:
    if source.kind != "text":
        return False
    starts = [line.lstrip()[:2] for line in islice(source.lines(), 50) if line.strip()]
    if any(start[0] == "{" or start in ("[{", "[\n") for start in starts):
        return True
    named = source.name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson", ".json"))
    return named and not any(start[0].isdigit() for start in starts)


def _json_messages(source: Source) -> Iterator[Message]:
    lines = _json_lines(source)
    first = next(lines, None)
    if first is None:
        raise InputError(f"{source.name} is empty")
    if first[1] != b"[":
        return chain([first], lines)
    # An array with an item on each line, or spread over several, as JSON tools print it.
    return _array_items(source.name, lines)


def _json_lines(source: Source) -> Iterator[Message]:
    for number, line in enumerate(source.lines("surrogateescape"), 1):
        if text := line.lstrip("\ufeff").strip():
            yield number, text.encode("utf-8", "surrogateescape")


def _array_items(name: str, lines: Iterator[Message]) -> Iterator[Message]:
    start, depth, item = 0, 0, bytearray()
    for number, line in lines:
        if not item and line == b"]":
            continue
        start = start if item else number
        item += line
        bare = _STRINGS.sub(b"", line)
        depth += bare.count(b"{") - bare.count(b"}")
        if depth <= 0:
            yield start, bytes(item.removesuffix(b","))
            depth, item = 0, bytearray()
        elif len(item) > limits.MAX_LINE:
            raise InputError(f"{name}, line {start}: the object that starts here never ends")
    if item:
        yield start, bytes(item)


def _oldest_first(messages: Iterator[Message], least_steps: int) -> Iterable[Message]:
    head: list[Message] = []
    times: list[tuple[str, str]] = []
    # A wide book's first thousands of rows may all have one time.
    while len(set(times)) < 4 and len(head) < _BLOCK * 2 and (more := list(islice(messages, 500))):
        head += more
        times += [time for _, message in more if (time := _time(message))]
    back = sum(later < earlier for earlier, later in pairwise(times))
    forward = sum(later > earlier for earlier, later in pairwise(times))
    whole = chain(head, messages)
    newest_first = back >= max(least_steps, 9 * forward) and times[-1] < times[0]
    return _reversed(whole) if newest_first else whole


def _time(message: bytes) -> tuple[str, str] | None:
    try:
        stamp = parse_stamp(str(msgspec.json.decode(message)["time"]), None)
    except (ValueError, TypeError, KeyError, RecursionError, msgspec.MsgspecError):
        return None
    # A bare date stands for that day's close, after the day's other messages.
    return (stamp.day, stamp.clock or "24") if stamp else None


def _reversed(messages: Iterator[Message]) -> Iterator[Message]:
    """Last to first, through a temporary file so that memory stays flat."""
    with tempfile.TemporaryFile() as spool:
        blocks = []
        while block := list(islice(messages, _BLOCK)):
            blocks.append((spool.tell(), spool.write(msgspec.msgpack.encode(block))))
        for offset, size in reversed(blocks):
            spool.seek(offset)
            yield from reversed(msgspec.msgpack.decode(spool.read(size), type=list[Message]))
