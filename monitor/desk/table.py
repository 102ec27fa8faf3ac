"""Reading a TOML table key by key, so that every mistake is named with its file and key."""

import codecs
import difflib
import math
import re
import tomllib
from collections.abc import Callable, Collection, Iterator
from datetime import time
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from monitor.errors import InputError
from streams.fields import MAX_MAGNITUDE, MAX_NAME_LENGTH, quoted

MAX_DESK_BYTES = 8 * 1024 * 1024
MAX_KEY_DEPTH = 64

T = TypeVar("T")

_DURATION = re.compile(r"([0-9]*\.?[0-9]+) *(ms|s|m|min|h|d)")
_UNIT_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
_CLOCK = re.compile(r"([0-9]{1,2})(?::([0-5][0-9]))?(?::([0-5][0-9]))? *([ap]m)?")
_DEEP_KEY = re.compile(rf"^[ \t\[]*+(?:[^.=#\n]++\.){{{MAX_KEY_DEPTH}}}", re.MULTILINE)


def nearest(name: str, known: Collection[str]) -> str:
    """A suggestion to end a message with, or nothing."""
    folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name[:80].casefold(), folded, 1)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""


def read_toml(path: Path) -> "Table":
    try:
        with path.open("rb") as file:
            data = file.read(MAX_DESK_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_DESK_BYTES:
        raise InputError(f"{path}: a desk file can be {MAX_DESK_BYTES >> 20} MiB at most")
    text = _decoded(data).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    try:
        if any("," not in key and "[" not in key[3:] for key in _DEEP_KEY.findall(text)):
            raise RecursionError
        return Table(tomllib.loads(text.rstrip("\x1a")), path, "")
    except RecursionError:
        raise InputError(f"{path}: nested far deeper than a desk file can be") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _hint(text: str, error: str) -> str:
    place = re.search(r"line ([0-9]+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if re.search("[“”‘’]", line):
        return '. Use straight quotes (") rather than curly ones'
    if "\\" in line:
        return ". Write a path with forward slashes, or between single quotes"
    if re.search(r"[0-9],[0-9]", line):
        return ". Write numbers with a decimal point and no commas, as in 100_000.5"
    if re.search(r"= *[A-Za-z]|= *[0-9]+(:[0-9]+|%|[a-z])", line):
        return ". Text, times of day and percentages go between quotes"
    return ""


class Table:
    """A table and its place in the file."""

    def __init__(self, values: dict[str, Any], path: Path, place: str) -> None:
        self.values = values
        self.path = path
        self.place = place

    def fail(self, key: str | None, problem: str) -> NoReturn:
        where = self.place if key is None else self._place_of(key)
        raise InputError(f"{self.path}: {where}: {problem}" if where else f"{self.path}: {problem}")

    def allow(self, *keys: str) -> "Table":
        for key in self.values:
            if key not in keys:
                hint = nearest(key, keys) or f"; the keys here are {', '.join(keys)}"
                self.fail(key, f"unknown key{hint}")
        return self

    def get(self, key: str, read: Callable[[Any], T], default: Any = ...) -> T:
        """A value through `read`, which raises ValueError to say what it must be."""
        if key not in self.values:
            if default is ...:
                self.fail(key, "this key is missing")
            return default
        try:
            return read(self.values[key])
        except ValueError as error:
            self.fail(key, f"must be {error}, not {quoted(self.values[key])}")

    def table(self, key: str) -> "Table":
        return Table(self.get(key, _table, {}), self.path, self._place_of(key))

    def tables(self, key: str) -> Iterator["Table"]:
        """The tables of an array; a lone table is an array of one."""
        for index, values in enumerate(self.get(key, listed(_table), ()), 1):
            yield Table(values, self.path, f"{self._place_of(key)}[{index}]")

    def names(self) -> list[str]:
        """The keys, where they are names that the user chose."""
        for key in self.values:
            if not 0 < len(key) <= MAX_NAME_LENGTH or key != key.strip() or not key.isprintable():
                self.fail(
                    key,
                    f"a name must be 1 to {MAX_NAME_LENGTH} printable characters, "
                    "with no space at either end",
                )
        return list(self.values)

    def undotted(self, is_value: Callable[[Any], bool]) -> "Table":
        """With keys such as VOD.L, which TOML takes for a table in a table, joined up again."""
        flat: dict[str, Any] = {}
        pending = list(self.values.items())[::-1]
        while pending:
            key, value = pending.pop()
            if isinstance(value, dict) and value and not is_value(value):
                pending += [(f"{key}.{inner}", item) for inner, item in value.items()][::-1]
            elif key in flat:
                self.fail(key, "this is given twice")
            else:
                flat[key] = value
        return Table(flat, self.path, self.place)

    def _place_of(self, key: str) -> str:
        shown = key if re.fullmatch(r"[\w-]{1,80}", key) else quoted(key)
        return f"{self.place}.{shown}" if self.place else shown


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("a table")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError("text between quotes")
    return value.strip()


def flag(value: Any) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise ValueError("true or false")
    return str(value).lower() == "true"


def number(value: Any) -> float:
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("a number, such as 100_000 or 0.5") from None
    if not abs(result) < MAX_MAGNITUDE:
        raise ValueError(f"a number below {MAX_MAGNITUDE:.0e} in size")
    return result


def positive(value: Any) -> float:
    if number(value) <= 0:
        raise ValueError("above 0")
    return number(value)


def share(value: Any) -> float:
    """A number, or a percentage as text."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return round(number(value.strip()[:-1]) / 100, 12)
    return number(value)


def whole(low: int, high: int) -> Callable[[Any], int]:
    def read(value: Any) -> int:
        if not (number(value).is_integer() and low <= number(value) <= high):
            raise ValueError(f"a whole number from {low} to {high}")
        return int(number(value))

    return read


def duration(value: Any) -> float:
    match = _DURATION.fullmatch(value.strip().lower()) if isinstance(value, str) else None
    try:
        seconds = float(match[1]) * _UNIT_SECONDS[match[2]] if match else number(value)
    except ValueError:
        seconds = -1
    if not 0 <= seconds < MAX_MAGNITUDE:
        raise ValueError('seconds, or a duration such as "30s", "15m", "2h" or "1d"')
    return seconds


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


def one_of(*choices: str) -> Callable[[Any], str]:
    def read(value: Any) -> str:
        for choice in choices:
            if isinstance(value, str) and value.strip().casefold() == choice.casefold():
                return choice
        raise ValueError(f"one of {', '.join(map(repr, choices))}")

    return read


def listed(read: Callable[[Any], T]) -> Callable[[Any], tuple[T, ...]]:
    """A list of such values, or one alone."""
    return lambda value: tuple(map(read, value if isinstance(value, list) else [value]))
