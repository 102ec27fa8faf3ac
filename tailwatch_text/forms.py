"""The forms that a value in a desk file can have. Each reads a value, and describes itself."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, time
from typing import Any, Generic, TypeVar
from urllib.parse import urlsplit

MAX_MAGNITUDE = 1e15

T = TypeVar("T")
Schema = dict[str, Any]

_DURATION = re.compile(r"([0-9]*\.?[0-9]+) *(ms|s|m|min|h|d)")
_UNIT_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_CLOCK = re.compile(r"([0-9]{1,2})(?::([0-5][0-9]))?(?::([0-5][0-9]))? *([ap]m)?")
_NUMERAL = r"^\s*[-+]?[0-9_.]+([eE][-+]?[0-9]+)?\s*"


@dataclass(frozen=True, eq=False)
class Form(Generic[T]):
    """`read` raises ValueError to say what the value must be. `schema` is a JSON Schema."""

    read: Callable[[Any], T]
    schema: Schema

    def __call__(self, value: Any) -> T:
        return self.read(value)

    @property
    def is_numeric(self) -> bool:
        return "number" in self.schema.get("type", ())

    def where(self, holds: Callable[[T], bool], must_be: str) -> "Form[T]":
        def read(value: Any) -> T:
            if not holds(result := self.read(value)):
                raise ValueError(must_be)
            return result

        return Form(read, self.schema)


def form(*types: str, **schema: Any) -> Callable[[Callable[[Any], T]], Form[T]]:
    """Make a function the form of values of these JSON types."""
    return lambda read: Form(read, {"type": list(types), **schema})


@form("string", minLength=1)
def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("text between quotes")
    return value.strip()


@form("string", "integer", minLength=1)
def label(value: Any) -> str:
    """Text that may be all digits, and then needs no quotes."""
    return str(value) if type(value) is int else text(value)


@form("string", "number", "boolean")
def spelled(value: Any) -> str:
    """A value of another system's message, as its JSON spells it."""
    return str(value).lower() if isinstance(value, bool) else str(value)


@form("boolean", "string", pattern="^([tT][rR][uU][eE]|[fF][aA][lL][sS][eE])$")
def flag(value: Any) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise ValueError("true or false")
    return str(value).lower() == "true"


@form("number", "string", pattern=_NUMERAL + "$")
def number(value: Any) -> float:
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("a number, such as 100_000 or 0.5") from None
    if not abs(result) < MAX_MAGNITUDE:
        raise ValueError(f"a number below {MAX_MAGNITUDE:.0e} in size")
    return result


@form("number", "string", pattern=_NUMERAL + r"%?\s*$")
def share(value: Any) -> float:
    """A number, or a percentage as text."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return round(number(value.strip()[:-1]) / 100, 12)
    return number(value)


def above_zero(amount: Form[float]) -> Form[float]:
    checked = amount.where(lambda value: value > 0, "above 0")
    return Form(checked.read, amount.schema | {"exclusiveMinimum": 0})


positive = above_zero(number)


def whole(low: int, high: int) -> Form[int]:
    def read(value: Any) -> int:
        if not (number(value).is_integer() and low <= number(value) <= high):
            raise ValueError(f"a whole number from {low} to {high}")
        return int(number(value))

    return Form(read, number.schema | {"multipleOf": 1, "minimum": low, "maximum": high})


@form("number", "string", minimum=0, pattern=_NUMERAL + r"([mM][sS]|[mM][iI][nN]|[smhdSMHD])?\s*$")
def duration(value: Any) -> float:
    """Seconds."""
    match = _DURATION.fullmatch(value.strip().lower()) if isinstance(value, str) else None
    try:
        seconds = float(match[1]) * _UNIT_SECONDS[match[2]] if match else number(value)
    except ValueError:
        seconds = -1
    if not 0 <= seconds < MAX_MAGNITUDE:
        raise ValueError('seconds, or a duration such as "30s", "15m", "2h" or "1d"')
    return seconds


@form("string", examples=["16:00"])
def time_of_day(value: Any) -> float:
    """Seconds after midnight."""
    if isinstance(value, time):
        return value.hour * 3600.0 + value.minute * 60 + value.second
    match = _CLOCK.fullmatch(value.strip().lower()) if isinstance(value, str) else None
    if match and (match[2] or match[4]) and not (match[4] and int(match[1]) > 12):
        hour = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
        seconds = hour * 3600.0 + int(match[2] or 0) * 60 + int(match[3] or 0)
        if seconds <= 86_400:
            return seconds
    raise ValueError('a time of day such as "16:00"')


@form("string", examples=["2027-01-04"])
def day(value: Any) -> date:
    try:
        return value if type(value) is date else date.fromisoformat(text(value))
    except ValueError:
        raise ValueError("dates such as 2027-01-04") from None


@form("string")
def url(value: Any) -> str:
    try:
        parts = urlsplit(text(value))
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound:
        raise ValueError('an address such as "https://registry.example.com"')
    return text(value)


def one_of(*choices: str) -> Form[Any]:
    """One of a few words, in any letter case."""
    return standing_for({choice: choice for choice in choices})


def standing_for(meanings: dict[str, T]) -> Form[T]:
    """One of a few words, in any letter case, each of which is read as its meaning."""

    def read(value: Any) -> T:
        for choice, meaning in meanings.items():
            if isinstance(value, str) and value.strip().casefold() == choice.casefold():
                return meaning
        raise ValueError(f"one of {', '.join(map(repr, meanings))}")

    # An editor offers the words of `enum`. JSON Schema has no flag for letter case.
    cases = ("".join(f"[{c.lower()}{c.upper()}]" for c in choice) for choice in meanings)
    any_case = {"type": "string", "pattern": f"^({'|'.join(cases)})$"}
    return Form(read, {"anyOf": [{"enum": list(meanings)}, any_case]})


def listed(each: Form[T], into: Callable[[Any], Any] = tuple) -> Form[Any]:
    """A list of such values, or one alone."""
    return Form(
        lambda value: into(map(each.read, value if isinstance(value, list) else [value])),
        {"anyOf": [{"type": "array", "items": each.schema}, each.schema]},
    )


def set_of(each: Form[T]) -> Form[tuple[T, ...]]:
    """A list whose order and repeats mean nothing."""
    return listed(each, lambda values: tuple(sorted(set(values))))
