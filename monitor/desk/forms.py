"""The forms of values that only a book's keys have."""

import re
from datetime import date
from typing import Any

from monitor.instruments.listing import a_currency
from streams.errors import Refusal
from streams.fields import as_time
from streams.quotation import PENCE
from tailwatch_text.forms import Form, form, listed, number, share, text

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TEXTS = listed(text)


def _level(value: Any) -> float:
    level = share(value)
    level = round(level / 100, 12) if level > 1 else level
    if not 0.5 < level <= 0.9999:
        raise ValueError("a confidence above 0.5 and up to 0.9999, such as 0.99")
    return level


def _week(value: Any) -> tuple[int, ...]:
    """Days and runs of days, such as "Sat-Wed" or "Mon-Thu, Sat"."""
    days: set[int] = set()
    for run in ",".join(_TEXTS(value)).lower().split(","):
        ends = [_weekday(word.strip()) for word in re.split(r"[-–—]| to ", run, maxsplit=1)]
        days |= {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    return tuple(sorted(days))


def _weekday(word: str) -> int:
    for place, name in enumerate(_WEEKDAYS):
        if len(word) > 1 and name.startswith(word):
            return place
    raise ValueError('the working days, such as "Mon-Fri", "Sat-Wed" or "Mon-Thu, Sat"')


a_level = Form(_level, share.schema)
a_week = Form(_week, _TEXTS.schema)
a_quote_currency = Form(
    lambda value: "GBp" if value in PENCE else a_currency(value), a_currency.schema
)


@form("string", examples=["2024-07-01T00:00:00Z"])
def a_moment(value: Any) -> float:
    try:
        return as_time(value.isoformat() if isinstance(value, date) else text(value))
    except (Refusal, ValueError):
        raise ValueError("a time with its zone, such as 2024-07-01T00:00:00Z") from None


class OfNav(float):
    """A threshold that was written as a share of NAV."""


class Percentage(float):
    """A threshold that was written as a percentage, with nothing after it."""


@form("number", "string", exclusiveMinimum=0, examples=[100_000, "20% nav"])
def a_threshold(value: Any) -> float:
    if match := re.fullmatch(r"(.*%)\s*((?:of\s+)?nav)?\s*", str(value), re.IGNORECASE):
        threshold: float = (OfNav if match[2] else Percentage)(share(match[1]))
    else:
        threshold = number(value)
    if threshold <= 0:
        raise ValueError("above 0")
    return threshold


class Shock(float):
    """A stress with the `unit` that it was written in: "%", "bp", "pt" or none."""

    unit = ""


@form("number", "string", examples=["-20%", "25bp", "10pt"])
def a_shock(value: Any) -> Shock:
    units = ("%", "bp", "pt")
    unit = next((unit for unit in units if str(value).strip().lower().endswith(unit)), "")
    size = number(value.strip()[:-2]) if unit in units[1:] else share(value)
    shock = Shock(size / 100 if unit == "bp" else size)
    shock.unit = unit
    return shock
