"""A table's times without a zone, and its bare dates, read on its books' calendars."""

from collections.abc import Callable, Iterable
from datetime import date, datetime
from typing import Any

from monitor.desk.history import DeskSetup
from streams.fields import rfc3339


def localized(
    setup: DeskSetup, fields: dict[str, Any], warn: Callable[[str], None]
) -> dict[str, Any]:
    """The message with a zone on its time, if it lacks one and its books agree on which."""
    stamp = fields.get("time")
    if not isinstance(stamp, str):
        return fields
    books = list(_books(setup, fields))
    calendars = [setup.books[name].calendar for name in books or setup.books]
    try:
        if len(stamp) != len("2024-01-02"):
            moment, zones = datetime.fromisoformat(stamp), {c.timezone for c in calendars}
            # What belongs to no book must get as far as being told so.
            if moment.tzinfo is not None or (len(zones) > 1 and books):
                return fields
            time = moment.replace(tzinfo=calendars[0].timezone).timestamp()
            note = f"times without a zone are read as {calendars[0].timezone}"
        elif fields.keys() & {"ratio", "dividend"} and "quantity" not in fields:
            day = date.fromisoformat(stamp)
            time = max(each.close_before(each.close_of(day)) for each in calendars) + 1
            note = "a split or dividend with a date and no time holds from the start of that day"
        else:
            time = min(each.close_of(date.fromisoformat(stamp)) for each in calendars)
            note = "a date without a time is read as that day's close"
        fields = fields | {"time": rfc3339(time)}
    except (ValueError, OverflowError):
        return fields
    if books:
        warn(note)
    return fields


def _books(setup: DeskSetup, fields: dict[str, Any]) -> Iterable[str]:
    routes, book, symbol = setup.routes, fields.get("book"), str(fields.get("symbol"))
    if book is not None:
        return [book] * (isinstance(book, str) and book in setup.books)
    return routes.readers.get(routes.aliases.get(symbol, symbol), ())
