"""Files of ticks, positions and trades as one paced stream, for `replay` and `feed`."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from itertools import chain
from pathlib import Path

import msgspec

from monitor.desk.history import DeskSetup
from monitor.files.messages import ReadOptions, read_messages
from monitor.live.grouping import by_symbol
from streams.errors import Refusal
from streams.fields import parse_json, rfc3339
from streams.instructions import Watermark
from streams.pacing import Recorded, paced, recorded

log = logging.getLogger("tailwatch")

_BLANK = re.compile(rb"(?:\xef\xbb\xbf)?\s*+(?:[A-Za-z_\" ]++(?:[,;\t][A-Za-z_\" ]++)++)?\s*")


def recordings(
    setup: DeskSetup, paths: Sequence[Path], options: ReadOptions, *, close: bool
) -> Iterator[Recorded | Watermark]:
    """Each message's origin is its file's place in `paths`, and its line.

    A file that can't be read at all raises InputError here, before anything is sent.
    """
    files: list[Iterable[Recorded]] = []
    for place, path in enumerate(paths):
        messages = _messages(setup, place, path, options)
        first = None if _is_blank(path) else next(messages, None)
        if first is None:
            log.warning("%s has no messages", path)
        elif _is_table(path):
            files += by_symbol(chain([first], messages))
        else:
            files.append(chain([first], messages))
    return paced(files, setup.routes, close=close)


def _is_table(path: Path) -> bool:
    """JSON is taken as it went on the wire: in its own order, and with a zone on each time."""
    return not path.name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson", ".json"))


def _is_blank(path: Path) -> bool:
    """A day without trades leaves an empty file or a bare header, which is no mistake."""
    try:
        return (
            path.is_file()
            and path.stat().st_size < 1000
            and bool(_BLANK.fullmatch(path.read_bytes()))
        )
    except OSError:
        return False


def _messages(setup: DeskSetup, place: int, path: Path, options: ReadOptions) -> Iterator[Recorded]:
    routes, warned = setup.routes, False
    table = _is_table(path)
    for line, value in read_messages(path, options):
        message = recorded(value, (place, line), routes)
        if message.time is None and table and (local := _localized(setup, value)):
            message = recorded(local[0], (place, line), routes)
            if not warned:
                log.warning("%s: %s", path, local[1])
                warned = True
        yield message


def _localized(setup: DeskSetup, value: bytes) -> tuple[bytes, str] | None:
    """The message with its zoneless time or bare date read as its book's, and a note of that."""
    try:
        fields = parse_json(value)
        stamp, routes = fields["time"], setup.routes
        symbol = routes.aliases.get(fields.get("symbol"), fields.get("symbol"))
        names = [fields["book"]] if "book" in fields else routes.readers.get(symbol, setup.books)
        calendars = [setup.books[name].calendar for name in names]
        if len(stamp) == len("2024-01-02"):
            time = min(calendar.close_of(date.fromisoformat(stamp)) for calendar in calendars)
            note = "a date without a time is read as that day's close"
        else:
            moment, (zone,) = datetime.fromisoformat(stamp), {c.timezone for c in calendars}
            if moment.tzinfo is not None:
                return None
            time, note = (
                moment.replace(tzinfo=zone).timestamp(),
                f"times without a zone are read as {zone}",
            )
        return msgspec.json.encode(fields | {"time": rfc3339(time)}), note
    except (Refusal, KeyError, TypeError, ValueError, OverflowError, AttributeError):
        return None
