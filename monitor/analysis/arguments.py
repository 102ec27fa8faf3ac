"""Reading the use cases' arguments, whether typed on a command line or passed from Python."""

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from enum import StrEnum
from numbers import Integral
from typing import Any, TypeVar

from monitor.errors import InputError
from monitor.files.values.dates import is_stamp, parse_stamp
from monitor.files.values.numbers import is_number, parse_number
from monitor.files.values.options import ReadOptions

T = TypeVar("T")
Choice = TypeVar("Choice", bound=StrEnum)
Names = str | Iterable[str] | None
Levels = float | str | Iterable[float | str] | None
Amounts = Mapping[str, float] | Names
Day = str | date | None

LEVELS = (0.95, 0.99)
WINDOW, REFIT = 1000, 20
MAX_WINDOW, MAX_HORIZON, MAX_LEVELS = 100_000, 250, 20
_LARGEST_AMOUNT = 1e30


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"


class DecimalMark(StrEnum):
    point = "."
    comma = ","


class Duplicates(StrEnum):
    first = "first"
    last = "last"


class ReturnsUnit(StrEnum):
    decimals = "decimals"
    percent = "percent"


class Loss(StrEnum):
    quantile = "quantile"
    fz0 = "fz0"
    lopez = "lopez"
    sener = "sener"


class Measure(StrEnum):
    variance = "variance"
    var = "var"
    es = "es"


def listed(given: Any) -> list[Any]:
    """An argument that may be absent, single or several. A DataFrame is one."""
    if given is None:
        return []
    single = isinstance(given, str | type) or hasattr(given, "to_csv")
    return [given] if single or not isinstance(given, Iterable) else list(given)


def parse_choice(flag: str, given: str, choices: type[Choice]) -> Choice:
    try:
        return choices(str(given).lower())
    except ValueError:
        raise InputError(
            f"{flag} {given!r} must be {' or '.join(map(repr, map(str, choices)))}"
        ) from None


def parse_count(flag: str, given: object, least: int, most: int) -> int:
    if (
        isinstance(given, bool)
        or not isinstance(given, Integral)
        or not least <= int(given) <= most
    ):
        raise InputError(f"{flag} {given!r} must be a whole number from {least} to {most:,}")
    return int(given)


def read_options(
    date_order: str | None, decimal: str | None, duplicates: str | None
) -> ReadOptions:
    values: list[Any] = [
        date_order and parse_choice("--date-order", date_order, DateOrder).value,
        decimal and parse_choice("--decimal", decimal, DecimalMark).value,
        duplicates and parse_choice("--duplicates", duplicates, Duplicates).value,
    ]
    return ReadOptions(*values)


def parse_levels(given: Levels) -> tuple[float, ...]:
    """Levels in the order given, each once. One text may list several: 0.95,0.99."""
    levels = []
    for text in map(str, listed(given)):
        parts = [_level(part) for part in text.split(",")]
        for level in parts if None not in parts else [_level(text.replace(",", "."))]:
            if level is None:
                raise InputError(
                    f"--level {text!r}: a level is a confidence from 0.5 to 0.99999, "
                    "such as 0.99, 99 or 99%"
                )
            levels.append(level)
    if len(set(levels)) > MAX_LEVELS:
        raise InputError(f"--level is given more than the limit of {MAX_LEVELS} times")
    return tuple(dict.fromkeys(levels))


def only_one(flag: str, values: list[T]) -> T | None:
    """The value of an option that other commands let repeat, if it is given."""
    if len(values) > 1:
        raise InputError(f"this command takes one {flag}, not {len(values)}")
    return values[0] if values else None


def parse_level(given: Levels) -> float | None:
    return only_one("--level", list(parse_levels(given)))


def parse_amount(flag: str, given: object) -> float:
    """A number as typed on a command line: 0.6, 60%, 1e6 or 200_000."""
    text = str(given)
    amount = parse_number(text.replace("_", ""), ".")
    if amount is None or math.isnan(amount):
        raise InputError(f"{flag}: {text!r} is not a number")
    if abs(amount) > _LARGEST_AMOUNT:
        raise InputError(f"{flag}: {text.strip()} is beyond the limit of {_LARGEST_AMOUNT:g}")
    return amount


def parse_pairs(flag: str, given: Any, read: Callable[[str, Any], T]) -> dict[str, T]:
    """SYMBOL=value pairs. A symbol may itself hold commas and equals signs, as EURUSD=X does."""
    pairs: dict[str, T] = {}

    def add(symbol: str, value: Any) -> None:
        if symbol.casefold() in map(str.casefold, pairs):
            raise InputError(f"{flag} names {symbol} twice")
        pairs[symbol] = read(f"{flag} {symbol}", value)

    if hasattr(given, "items"):
        for symbol, value in given.items():
            add(str(symbol), value)
        return pairs
    for text in map(str, listed(given)):
        start = ""
        for piece in filter(str.strip, text.split(",")):
            symbol, equals, value = (part.strip() for part in (start + piece).rpartition("="))
            if not equals and pairs and is_number(piece):
                raise InputError(
                    f"{flag} {text!r}: commas separate the pairs, so write numbers as 1000.5"
                )
            start = "" if equals else f"{start}{piece},"
            if equals:
                add(symbol, value)
        if start or "" in pairs or not pairs:
            raise InputError(f"{flag} {text!r}: expected SYMBOL=VALUE, with commas between pairs")
    return pairs


def parse_day(flag: str, day: Day, options: ReadOptions) -> str | None:
    """A date as YYYY-MM-DD."""
    if day is None:
        return None
    text = str(day)
    stamp = parse_stamp(text, options.date_order) if len(text.strip()) > 5 else None
    if stamp is None:
        fault = "could be day or month first" if "/" in text and is_stamp(text) else "is not a date"
        raise InputError(f"{flag} {text!r} {fault}: write it as YYYY-MM-DD")
    return stamp.day


def _level(text: str) -> float | None:
    level = parse_number(text, ".")
    if level is not None and level > 1 and "%" not in text:
        level = parse_number(f"{text}%", ".")
    return level if level is not None and 0.5 <= level <= 0.99999 else None
