"""Declaring that a struct's field is a key of the desk file.

    window: Annotated[int, Key("returns in a fit", whole(2, 20_000))] = 1000

The loader and the JSON Schema both follow from these. The loader fills any other field.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

import msgspec

from tailwatch_text import forms
from tailwatch_text.forms import Form

REQUIRED: Any = object()
INLINE = object()
"""Marks a field that is a struct, whose keys stand in the same table as its parent's."""


class Nested:
    """A table with the keys of all these structs. It is read as the first."""

    def __init__(self, *structs: type) -> None:
        self.structs = structs


class Many(NamedTuple):
    """An array of tables, or one alone. It is read as a tuple."""

    each: Nested


class Named(NamedTuple):
    """A table whose keys are names that the user chose. It is read as a dict.

    With `dotted`, a name such as VOD.L needs no quotes, although TOML takes it for two tables.
    """

    each: "Shape"
    dotted: bool = False


class Either(NamedTuple):
    """A table, or a plain value in its place."""

    table: "Shape"
    plain: Form[Any]


Shape = Form[Any] | Nested | Many | Named | Either


@dataclass(frozen=True, eq=False)
class Key:
    """`about` is for an editor to show. `shape` can be left out for text, flags and Literals.

    `name` and `default` are the field's own, unless they are given.
    """

    about: str
    shape: Shape | None = None
    name: str | None = None
    default: Any = REQUIRED


class Field(NamedTuple):
    """A key as it stands in its struct."""

    field: str
    about: str
    shape: Shape
    default: Any


@functools.cache
def own_keys(struct: type) -> dict[str, Field]:
    """By the names that the file has for them."""
    defaults, found = _defaults(struct), {}
    for field, hint in get_type_hints(struct, include_extras=True).items():
        for key in getattr(hint, "__metadata__", ()):
            if isinstance(key, Key):
                default = defaults.get(field, REQUIRED) if key.default is REQUIRED else key.default
                shape = key.shape or _shape_of(hint.__origin__)
                found[key.name or field] = Field(field, key.about, shape, default)
    return found


@functools.cache
def inlined(struct: type) -> dict[str, type]:
    hints = get_type_hints(struct, include_extras=True).items()
    return {f: hint.__origin__ for f, hint in hints if INLINE in getattr(hint, "__metadata__", ())}


@functools.cache
def keys_of(*structs: type) -> dict[str, Field]:
    """Every key of a table that is read into these structs."""
    found: dict[str, Field] = {}
    for struct in structs:
        found |= own_keys(struct) | keys_of(*inlined(struct).values())
    return found


def _defaults(struct: type) -> dict[str, Any]:
    fields: Any = dataclasses.fields if dataclasses.is_dataclass(struct) else msgspec.structs.fields
    missing = (dataclasses.MISSING, msgspec.NODEFAULT)
    return {
        field.name: field.default if field.default_factory in missing else field.default_factory()
        for field in fields(struct)
        if field.default not in missing or field.default_factory not in missing
    }


def _shape_of(kind: Any) -> Form[Any]:
    if type(None) in get_args(kind):
        (kind,) = set(get_args(kind)) - {type(None)}
    if get_origin(kind) is Literal:
        return forms.one_of(*get_args(kind))
    plain: dict[type, Form[Any]] = {str: forms.text, bool: forms.flag, float: forms.number}
    return plain[kind]
