"""Reading the JSON of a message and its fields, within stated limits."""

import math
import re
from datetime import UTC, datetime
from typing import Any

import msgspec

from streams.errors import Refusal
from tailwatch_text.forms import MAX_MAGNITUDE

MAX_MESSAGE_BYTES = 256 * 1024
MAX_NESTING = 64
MAX_NAME_LENGTH = 256
MAX_TEXT_LENGTH = 2000
LAST_TIME = 7_258_118_400.0  # the year 2200

_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)
_BRACKET = re.compile(rb"[\[\]{}]")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def parse_json(raw: bytes | None) -> Any:
    if not raw:
        raise Refusal("malformed", "the message is empty")
    check_limits(raw)
    try:
        return msgspec.json.decode(raw.removeprefix(b"\xef\xbb\xbf"))
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Refusal("malformed", f"not valid JSON: {error}") from None


def check_limits(raw: bytes) -> None:
    if len(raw) > MAX_MESSAGE_BYTES:
        raise Refusal("oversized", f"{len(raw)} bytes is past the limit of {MAX_MESSAGE_BYTES}")
    if raw.count(b"[") + raw.count(b"{") <= MAX_NESTING:
        return
    depth = 0
    for bracket in _BRACKET.findall(_STRING.sub(b"", raw)):
        depth += 1 if bracket in b"[{" else -1
        if depth > MAX_NESTING:
            raise Refusal("oversized", f"nested deeper than the limit of {MAX_NESTING}")


def quoted(value: Any) -> str:
    """A value for a one-line reason: short, and with control characters escaped."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def _wrong(key: str, value: Any, expected: str) -> Refusal:
    if value is None:
        return Refusal("malformed", f'"{key}" is missing')
    return Refusal("malformed", f'"{key}" must be {expected}, not {quoted(value)}')


def as_text(value: Any, key: str, limit: int = MAX_NAME_LENGTH) -> str:
    if type(value) is int:
        value = str(value)
    if not isinstance(value, str) or not 0 < len(value.strip()) <= limit:
        raise _wrong(key, value, f"text of 1 to {limit} characters")
    return value.strip()


def as_number(value: Any, key: str, limit: float = MAX_MAGNITUDE) -> float:
    spelled = isinstance(value, str) and len(value) < 100 and _NUMBER.fullmatch(value.strip())
    numeric = type(value) in (int, float) and abs(value) < limit
    number = float(value) if spelled or numeric else math.nan
    if not abs(number) < limit:
        raise _wrong(key, value, f"a number below {limit:.0e} in size")
    return number


def as_time(value: Any, key: str = "time") -> float:
    """Unix seconds, from RFC 3339 or from a Unix time in any unit down to nanoseconds."""
    expected = "an RFC 3339 time or a Unix time, from 1970 to 2199"
    if isinstance(value, str) and not _NUMBER.fullmatch(value.strip()):
        try:
            moment = datetime.fromisoformat(value.strip().upper())
        except ValueError:
            raise _wrong(key, value, expected) from None
        if moment.tzinfo is None:
            raise Refusal("malformed", f'"{key}" has no time zone: add Z or an offset to {value!r}')
        seconds = moment.timestamp()
    else:
        try:
            seconds = unix_seconds(as_number(value, key, 1e20))
        except Refusal:
            raise _wrong(key, value, expected) from None
    if not 0 < seconds < LAST_TIME:
        raise _wrong(key, value, expected)
    return seconds


def unix_seconds(count: float) -> float:
    """The unit shows in the size, for any time from 1973 on."""
    if count < 1e11:
        return float(count)
    if count < 1e14:
        return count / 1000
    return count / 1_000_000 if count < 1e17 else round(count / 1000) / 1_000_000


def rfc3339(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
