"""The options that several commands share, and how their values are read."""

import math
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from monitor.errors import InputError
from monitor.files.dates import is_stamp, parse_stamp
from monitor.files.numbers import is_number, parse_number
from monitor.files.options import ReadOptions

T = TypeVar("T")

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


def _option(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, **more)


def _choice(flag: str, text: str) -> Any:
    return typer.Option(flag, help=text, case_sensitive=False)


Texts = list[str] | None
PricesArgument = Annotated[
    list[Path], typer.Argument(metavar="PRICES...", help="Price files: CSV, Excel or Parquet.")
]
DateOrderOption = Annotated[
    DateOrder | None, _choice("--date-order", "How to read 01/02/2024, if the file doesn't show.")
]
DecimalOption = Annotated[
    DecimalMark | None, _choice("--decimal", "The decimal mark, if the file doesn't show.")
]
DuplicatesOption = Annotated[
    Duplicates | None, _choice("--duplicates", "Which row to keep where a date comes twice.")
]
WeightsOption = Annotated[
    Texts,
    _option("--weights", "A=0.6,B=-0.4", "Money held in each. By default equal, summing to 1."),
]
PositionsOption = Annotated[
    Texts, _option("--positions", "A=100,B=-50", "Quantities held, instead of weights.")
]
InstrumentsOption = Annotated[
    Texts, _option("--instruments", "A,B", "The columns to model, beside any that are held.")
]
ReturnsOfOption = Annotated[
    Texts, _option("--returns-of", "A=difference", "For prices that can reach zero or below.")
]
ModelOption = Annotated[
    Texts, _option("--model", "SPEC", "A model that `tailwatch models` lists.  [default: default]")
]
LevelsOption = Annotated[
    Texts, _option("--level", "L", "Confidence, as 0.99 or 99%. Repeatable.  [default: 0.95, 0.99]")
]
WindowOption = Annotated[int, _option("--window", "N", "Returns in a fit.", min=2, max=MAX_WINDOW)]
HorizonOption = Annotated[int, _option("--horizon", "N", "Days ahead.", min=1, max=MAX_HORIZON)]
EndOption = Annotated[
    str | None, _option("--end", "DATE", "The day to forecast: only earlier prices are used.")
]
LongOnlyOption = Annotated[bool, typer.Option("--long-only", help="Choose no negative weights.")]
ReportOption = Annotated[
    Path | None, _option("--report", "OUT.html", "Also write a report that works offline.")
]


def read_options(
    date_order: DateOrder | None, decimal: DecimalMark | None, duplicates: Duplicates | None
) -> ReadOptions:
    values: list[Any] = [choice and choice.value for choice in (date_order, decimal, duplicates)]
    return ReadOptions(*values)


def parse_levels(texts: Texts) -> tuple[float, ...]:
    """Levels in the order given, each once. One text may list several: 0.95,0.99."""
    levels = []
    for text in texts or ():
        listed = [_level(part) for part in text.split(",")]
        for level in listed if None not in listed else [_level(text.replace(",", "."))]:
            if level is None:
                raise InputError(
                    f"--level {text!r}: a level is a confidence from 0.5 to 0.99999, "
                    "such as 0.99, 99 or 99%"
                )
            levels.append(level)
    if len(set(levels)) > MAX_LEVELS:
        raise InputError(f"--level is given more than the limit of {MAX_LEVELS} times")
    return tuple(dict.fromkeys(levels)) or LEVELS


def only_one(flag: str, values: Texts, default: str) -> str:
    """The value of an option that other commands let repeat."""
    if values and len(values) > 1:
        raise InputError(f"this command takes one {flag}, not {len(values)}")
    return values[0] if values else default


def parse_level(texts: Texts) -> float | None:
    """The level of a command that takes just one, if it is given."""
    levels = parse_levels(texts) if texts else ()
    only_one("--level", [str(level) for level in levels], "")
    return levels[0] if levels else None


def parse_amount(flag: str, text: str) -> float:
    """A number as typed on a command line: 0.6, 60%, 1e6 or 200_000."""
    amount = parse_number(text.replace("_", ""), ".")
    if amount is None or math.isnan(amount):
        raise InputError(f"{flag}: {text!r} is not a number")
    if abs(amount) > _LARGEST_AMOUNT:
        raise InputError(f"{flag}: {text.strip()} is beyond the limit of {_LARGEST_AMOUNT:g}")
    return amount


def parse_pairs(flag: str, texts: Texts, read: Callable[[str, str], T]) -> dict[str, T]:
    """SYMBOL=value pairs. A symbol may itself hold commas and equals signs, as EURUSD=X does."""
    pairs: dict[str, T] = {}
    for text in texts or ():
        start = ""
        for piece in filter(str.strip, text.split(",")):
            symbol, equals, value = (part.strip() for part in (start + piece).rpartition("="))
            if not equals and pairs and is_number(piece):
                raise InputError(
                    f"{flag} {text!r}: commas separate the pairs, so write numbers as 1000.5"
                )
            start = "" if equals else f"{start}{piece},"
            if equals and symbol.casefold() in map(str.casefold, pairs):
                raise InputError(f"{flag} names {symbol} twice")
            if equals:
                pairs[symbol] = read(f"{flag} {symbol}", value)
        if start or "" in pairs or not pairs:
            raise InputError(f"{flag} {text!r}: expected SYMBOL=VALUE, with commas between pairs")
    return pairs


def parse_day(flag: str, text: str | None, options: ReadOptions) -> str | None:
    """A date as YYYY-MM-DD."""
    if text is None:
        return None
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
