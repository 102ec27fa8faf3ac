"""Files of ticks, positions and trades as one paced stream, for `replay` and `feed`."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import msgspec

from monitor.desk.history import DeskSetup
from monitor.files.formats.source import Readable, name_of
from monitor.files.messages.reader import Booking, Kind, ReadOptions, read_messages
from monitor.live.booking_files import BookingFile, Row
from monitor.live.grouping import by_symbol
from monitor.live.local_times import localized
from streams.errors import Refusal
from streams.fields import parse_json, rfc3339
from streams.instructions import Watermark
from streams.notices import Notices
from streams.pacing import Recorded, paced, recorded
from streams.routes import Routes
from streams.ticks import decode_any, why_ignored

Warn = Callable[[str], None]

_BLANK = re.compile(rb"(?:\xef\xbb\xbf)?\s*+(?:[A-Za-z_\" ]++(?:[,;\t][A-Za-z_\" ]++)++)?\s*")


def recordings(
    setup: DeskSetup,
    paths: Sequence[Readable],
    options: ReadOptions,
    *,
    close: bool,
    trades: Sequence[Readable] = (),
    snapshots: Sequence[Readable] = (),
    undated: float | None = None,
) -> Iterator[Recorded | Watermark]:
    """Each message's origin is its file's place among `paths`, `trades` and `snapshots`, and its
    line. A snapshot without dates holds from `undated`, or else from the end of the history.

    A file that can't be read at all raises InputError here, before anything is sent.
    """
    files: list[Iterable[Recorded]] = []
    undated = undated or max(route.start for route in setup.routes.books.values()) + 1
    kinds: list[tuple[Sequence[Readable], Kind | None]]
    kinds = [(paths, None), (trades, "trades"), (snapshots, "snapshot")]
    for place, (path, kind) in enumerate((path, kind) for some, kind in kinds for path in some):
        warn = Notices(name_of(path))
        if kind == "snapshot":
            messages = _snapshots(setup, place, path, options, undated, warn)
        else:
            messages = file_messages(setup, place, path, options, kind, warn)
        first = None if _is_blank(path) else next(messages, None)
        if first is None:
            Notices()(f"{name_of(path)} has no messages")
        elif _is_table(path):
            files += by_symbol(chain([first], messages))
        else:
            files.append(_watched(chain([first], messages), setup.routes, warn))
    return paced(files, setup.routes, close=close)


def _is_table(path: Readable) -> bool:
    """JSON is taken as it went on the wire: in its own order, and with a zone on each time."""
    return not name_of(path).lower().removesuffix(".gz").endswith((".jsonl", ".ndjson", ".json"))


def _is_blank(path: Readable) -> bool:
    """A day without trades leaves an empty file or a bare header, which is no mistake."""
    try:
        return (
            isinstance(path, Path)
            and path.is_file()
            and path.stat().st_size < 1000
            and bool(_BLANK.fullmatch(path.read_bytes()))
        )
    except OSError:
        return False


def _snapshots(
    setup: DeskSetup, place: int, path: Readable, options: ReadOptions, undated: float, warn: Warn
) -> Iterator[Recorded]:
    for line, snapshot in BookingFile(setup, warn).snapshots(path, options, undated):
        fields = msgspec.structs.asdict(snapshot) | {"time": rfc3339(snapshot.time)}
        yield recorded(msgspec.json.encode(fields), (place, line), setup.routes)


def file_messages(
    setup: DeskSetup,
    place: int,
    path: Readable,
    options: ReadOptions,
    kind: Kind | None,
    warn: Warn,
) -> Iterator[Recorded]:
    routes, table = setup.routes, _is_table(path)
    messages = read_messages(path, options, kind, warn)
    if kind == "trades":
        messages = ((line, _as_trade(value, routes)) for line, value in messages)
    for booked, run in groupby(messages, lambda message: type(message[1]) is Booking):
        if booked:
            rows = (Row(line, msgspec.json.decode(value)) for line, value in run)
            for line, fields in BookingFile(setup, warn).rows(rows):
                yield recorded(msgspec.json.encode(fields), (place, line), routes)
            continue
        for line, value in run:
            message = recorded(value, (place, line), routes)
            if message.time is None and table and (fields := _fields(value)):
                local = msgspec.json.encode(localized(setup, fields, warn))
                message = recorded(local, (place, line), routes)
            yield message


def _as_trade(value: bytes, routes: Routes) -> bytes:
    """A line of JSON that names no owner, and fits no layout, is read as a table's row is."""
    fields = _fields(value)
    if type(value) is Booking or not fields or routes.trade_layout(fields):
        return value
    return Booking(msgspec.json.encode({"portfolio": None} | fields))


def _fields(value: bytes) -> dict[str, Any]:
    with contextlib.suppress(Refusal):
        if isinstance(parsed := parse_json(value), dict):
            return parsed
    return {}


def _watched(messages: Iterator[Recorded], routes: Routes, warn: Warn) -> Iterator[Recorded]:
    """The same messages, with a warning if they seem to be taken for what they are not."""
    last = None
    for last in messages:
        yield last
        if last.time is not None:
            mapped = any(routes.tick_layouts)
            if (
                last.is_tick
                and not mapped
                and {"trade_id", "quantity"} <= _fields(last.value).keys()
            ):
                warn("with no account it is read as ticks. If these are your trades, use --trades")
            yield from messages
            return
    if last and last.is_tick and not decode_any(last.value, routes.tick_layouts):
        reasons = (why_ignored(parse_json(last.value), f) for f in routes.tick_layouts if f)
        warn(f"no tick was found: the feed ignores every message. In the last, {next(reasons)}")
