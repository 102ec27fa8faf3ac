"""Working out what a position message that can't be used was meant for."""

import contextlib
import hashlib
import re
from collections.abc import Callable, Mapping
from typing import Any, Literal

from streams.errors import Refusal
from streams.fields import MAX_MESSAGE_BYTES, as_number, as_text, as_time, parse_json
from streams.instructions import ACTION_KEYS, Rejected
from streams.routes import Routes
from tailwatch_text.spelling import closest

_NAMED = re.compile(rb"""["'](book|portfolio|symbol|trade_id)["']\s*:\s*["']([^"']{1,256})["']""")


def name_of(message: bytes) -> str:
    """The same for the same message, in a file or in Kafka, and however often it is sent."""
    return "r-" + hashlib.sha256(message.strip()).hexdigest()[:10]


def legible_fields(message: bytes) -> dict[str, Any]:
    """A message's fields; or if it is cut short or isn't JSON, the names that still show in it."""
    with contextlib.suppress(Refusal):
        if isinstance(parsed := parse_json(message), dict):
            return {key: value for key, value in parsed.items() if value is not None}
    found: dict[str, set[str]] = {}
    for key, value in _NAMED.findall(message[: 2 * MAX_MESSAGE_BYTES]):
        found.setdefault(key.decode(), set()).add(value.decode(errors="replace"))
    return {key: values.pop() for key, values in found.items() if len(values) == 1}


def stand_ins(
    fields: Mapping[str, Any], key: str | None, name: str, refusal: Refusal, routes: Routes
) -> list[Rejected]:
    """One for each book whose figures the message may have changed."""
    if fields.keys() & {"incident", "rejection", "watermark"}:
        return []

    def read(field: str, how: Callable[[Any, str], Any] = as_text) -> Any:
        with contextlib.suppress(Refusal):
            return how(fields.get(field), field)

    kind: Literal["holding", "action", "close"] = "holding"
    if "quantity" not in fields:
        kind = "action" if fields.keys() & ACTION_KEYS else "close" if "day" in fields else kind
    symbol, portfolio = read("symbol"), read("portfolio")
    time = None if refusal.cause == "future" else read("time", as_time)
    details = (
        *(time or 0.0, name, refusal.cause, str(refusal), kind, portfolio),
        *(routes.aliases.get(symbol, symbol), read("trade_id"), read("version", as_number) or 0.0),
    )
    named = read("book") or (key if key in routes.books else None)
    return [Rejected(book, *details) for book in _books(named, portfolio, routes)]


def _books(named: str | None, portfolio: str | None, routes: Routes) -> list[str]:
    if named is not None and named in routes.books:
        return [named]
    books = [book for book, route in routes.books.items() if not route.members]
    holders = [book for book, route in routes.books.items() if portfolio in route.portfolios]
    if named is None:
        return holders or books
    near = closest(named, books)
    # Another worker's desk file may have the book that this one lacks.
    return [named, *([near] if near else holders)]
