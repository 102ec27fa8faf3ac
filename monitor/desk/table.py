"""Reading a TOML table into the structs that declare its keys, so that a mistake has its place."""

import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from monitor.errors import InputError
from monitor.files.formats.source import decoded
from streams.fields import MAX_NAME_LENGTH, quoted
from tailwatch_text.forms import Form, form, listed
from tailwatch_text.keys import (
    REQUIRED,
    Either,
    Many,
    Named,
    Nested,
    Shape,
    inlined,
    keys_of,
    own_keys,
)
from tailwatch_text.spelling import nearest

MAX_DESK_BYTES = 8 * 1024 * 1024
MAX_KEY_DEPTH = 64

T = TypeVar("T")

_DEEP_KEY = re.compile(rf"^[ \t\[]*+(?:[^.=#\n]++\.){{{MAX_KEY_DEPTH}}}", re.MULTILINE)


Locate = Callable[[str, Path], Path]
_locate: ContextVar[Locate] = ContextVar("locate", default=lambda name, path: path)


@contextmanager
def locating(locate: Locate) -> Iterator[None]:
    """Meanwhile, each file that a desk names is where `locate` says, given its name and path."""
    token = _locate.set(locate)
    try:
        yield
    finally:
        _locate.reset(token)


def read_toml(path: Path) -> "Table":
    try:
        with path.open("rb") as file:
            data = file.read(MAX_DESK_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_DESK_BYTES:
        raise InputError(f"{path}: a desk file can be {MAX_DESK_BYTES >> 20} MiB at most")
    text = decoded(data).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    try:
        if any("," not in key and "[" not in key[3:] for key in _DEEP_KEY.findall(text)):
            raise RecursionError
        return Table(tomllib.loads(text.rstrip("\x1a")), path, "")
    except RecursionError:
        raise InputError(f"{path}: nested far deeper than a desk file can be") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None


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

    def allow(self, *structs: type) -> "Table":
        """Refuse any key that none of these structs has."""
        keys = keys_of(*structs)
        for key in self.values:
            if key not in keys:
                hint = nearest(key, keys) or f"; the keys here are {', '.join(keys)}"
                self.fail(key, f"unknown key{hint}")
        return self

    def read(self, struct: type[T], /, **given: Any) -> T:
        """The struct, with each field that isn't `given` from its key."""
        kind: type = struct
        fields: dict[str, Any] = {
            f: self.read(part) for f, part in inlined(kind).items() if f not in given
        }
        for name, key in own_keys(kind).items():
            if key.field in given:
                continue
            if name not in self.values and key.default is not REQUIRED:
                fields[key.field] = copy(key.default)
            else:
                fields[key.field] = self.shaped(name, key.shape)
        return struct(**fields, **given)

    def shaped(self, key: str, shape: Shape) -> Any:
        if isinstance(shape, Form):
            return self.get(key, shape)
        if isinstance(shape, Either):
            is_plain = not isinstance(self.values.get(key), dict | list)
            return self.shaped(key, shape.plain if is_plain else shape.table)
        if isinstance(shape, Many):
            structs = shape.each.structs
            return tuple(each.allow(*structs).read(structs[0]) for each in self.tables(key))
        if isinstance(shape, Nested):
            return self.table(key).allow(*shape.structs).read(shape.structs[0])
        entries = self.entries(key, shape)
        return {name: entries.shaped(name, shape.each) for name in entries.names()}

    def get(self, key: str, read: Callable[[Any], T], default: Any = REQUIRED) -> T:
        """A value through `read`, which raises ValueError to say what it must be."""
        if key not in self.values:
            if default is REQUIRED:
                self.fail(key, "this key is missing")
            return default
        try:
            return read(self.values[key])
        except ValueError as error:
            self.fail(key, f"must be {error}, not {quoted(self.values[key])}")

    def entries(self, key: str, shape: Named) -> "Table":
        """A table of the user's names, with any dotted ones joined up again."""
        if not shape.dotted:
            return self.table(key)
        if not isinstance(shape.each, Nested):
            return self.table(key).undotted(lambda _: False)
        keys = keys_of(*shape.each.structs)
        return self.table(key).undotted(
            lambda values: (
                bool(values.keys() & keys)
                or not any(isinstance(value, dict) for value in values.values())
            )
        )

    def file(self, name: str) -> Path:
        """A path that this table gives, which is relative to the desk file."""
        path = Path(name.replace("\\", "/"))
        path = self.path.parent / (path.expanduser() if name.startswith("~/") else path)
        return _locate.get()(name, path)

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


@form("object")
def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("a table")
    return value
