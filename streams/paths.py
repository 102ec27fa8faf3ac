"""Paths into another system's messages: keys and list indexes, joined by dots."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec

from streams.errors import Refusal
from streams.fields import quoted
from tailwatch_text import forms
from tailwatch_text.keys import Named

KAFKA_TIME = "kafka"
"""In place of a path: the timestamp of the Kafka record."""

VALUES_BY_PATH = Named(forms.listed(forms.spelled, list), dotted=True)

_INDEX = re.compile(r"-?[0-9]{1,9}")


def find(value: Any, path: str | None) -> Any:
    """What is at a path, or None. An index below zero counts from the end."""
    if path is None:
        return None
    if isinstance(value, dict) and path in value:
        return value[path]
    for step in path.split("."):
        if isinstance(value, dict):
            value = value.get(step)
        elif isinstance(value, list) and is_index(step) and -len(value) <= int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def is_index(step: str) -> bool:
    return _INDEX.fullmatch(step) is not None


def spelled(value: Any) -> str:
    """A value as the desk file would have it between quotes."""
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def unmet(only: Mapping[str, Sequence[str]], field: Callable[[str], Any]) -> str | None:
    """The first path at which a message lacks the values wanted, if there is one."""
    for path, values in only.items():
        if spelled(field(path)) not in values:
            return path
    return None


def why_unmet(only: Mapping[str, Sequence[str]], field: Callable[[str], Any]) -> str | None:
    path = unmet(only, field)
    return path and f'"{path}" is {"missing" if field(path) is None else quoted(field(path))}'


def record_time(stamp: float | None) -> float:
    if stamp is None:
        raise Refusal("malformed", 'time = "kafka" is a Kafka record\'s time, which this lacks')
    return stamp
