"""Dates and times as people and spreadsheets write them."""

import re
import unicodedata
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import jdatetime

from monitor.files.values.numbers import Cell, plain_text
from monitor.files.values.options import DateOrder


class Stamp(NamedTuple):
    """The parts of an RFC 3339 time. `clock` and `zone` are empty where the cell had none."""

    day: str
    clock: str = ""
    zone: str = ""

    def __str__(self) -> str:
        return f"{self.day}T{self.clock}{self.zone}" if self.clock else self.day


_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cet": 1, "cest": 2, "jst": 9}
_FIRST_YEAR, _LAST_YEAR = 1700, 2200
_PERSIAN_YEARS = range(1300, 1421)
"""From 1921 to 2042. The lunar Hijri calendar, which isn't read, is past them."""
_SERIALS = (10_000, 80_000)

_CLOCK = re.compile(
    r"(?:^|[ t_]|(?<=[0-9]{4}):|(?<=^[0-9]{8})-)(?P<h>[0-9]{1,2}):(?P<m>[0-9]{2})"
    r"(?::(?P<s>[0-9]{2})(?:[.,:](?P<part>[0-9]{1,9}))?)? ?(?:(?P<half>[ap])\.?m\.?|uhr)? ?"
    r"(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[-+])(?P<zh>[0-9]{1,2}):?(?P<zm>[0-9]{2})?)?$"
)
_PACKED = re.compile(r"([0-9]{8})[ t_-]?([0-9]{2})([0-9]{2})([0-9]{2})?\.?([0-9]{3,9})?(z?)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR_FIRST = re.compile(r"([0-9]{4}) ?[-/.年년 ] ?([0-9]{1,2}) ?[-/.月월 ] ?([0-9]{1,2})[.日일]?")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/. ]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})\.?")
_NUMERIC = re.compile(r"[0-9]{1,19}([.,][0-9]{1,20})?")
_WORDS = re.compile(r"([0-9]+)(?:st|nd|rd|th|er)?|([a-z]+)")


def parse_stamp(cell: Cell, order: str | None) -> Stamp | None:
    """A date with or without a time, or None. Day-and-month dates need their `order`.

    A plain number is a spreadsheet's serial day, YYYYMMDD, or a Unix time.
    """
    text = _lowered(cell)
    if len(text) > 64:
        return None
    if (packed := _PACKED.fullmatch(text)) and unix_number(text) is None:
        day, hour, minute, second, part, zone = packed.groups()
        text = f"{day} {hour}:{minute}:{second or '00'}{'.' + part if part else ''}{zone}"
    elif _NUMERIC.fullmatch(text) and not _day(text, None):
        return _from_number(text.replace(",", "."))
    found = _CLOCK.search(text)
    day = _day(text[: found.start()].rstrip(" ,") if found else text, order)
    if day is None or found is None:
        return Stamp(day) if day else None
    clock = _clock(found)
    if clock and clock[0].startswith("24"):
        return Stamp(str(date.fromisoformat(day) + timedelta(1)), "00:00:00", clock[1])
    return Stamp(day, *clock) if clock else None


def is_stamp(cell: Cell) -> bool:
    """Whether a cell is a date in either order."""
    return bool(parse_stamp(cell, "dmy") or parse_stamp(cell, "mdy"))


def is_written_date(cell: Cell) -> bool:
    """Whether a cell is a date that couldn't as well be a price or a volume."""
    return not _NUMERIC.fullmatch(_lowered(cell)) and is_stamp(cell)


def clock_text(cell: Cell) -> str | None:
    """A time of day from a column of its own (16:00, 160000 or 0.6667), to follow a date."""
    text = _lowered(cell)
    if re.fullmatch(r"[0-9]{5,6}|0", text):
        text = ":".join(re.findall("..", text.zfill(6)))
    elif re.fullmatch(r"0[.,][0-9]{1,20}", text):
        text = (datetime.min + _share_of_day(text.replace(",", "."))).time().isoformat()
    return text if _CLOCK.match(text) else None


def unix_number(cell: Cell) -> int | float | None:
    """A cell's value if it is a Unix time, in any unit from seconds to nanoseconds."""
    text = _lowered(cell).replace(",", ".")
    whole, _, part = text.partition(".")
    if not _NUMERIC.fullmatch(text) or len(whole) not in (9, 10, 12, 13, 15, 16, 18, 19):
        return None
    if len(whole) == 12 and whole[:2] in ("19", "20"):
        return None
    return float(text) if part.strip("0") else int(whole)


def day_and_month(cell: Cell) -> tuple[int, int, str] | None:
    """The three fields of a date such as 01/02/2024, whose order the cell may not show."""
    found = _YEAR_LAST.match(_WEEKDAY.sub("", _lowered(cell)))
    return (int(found[1]), int(found[3]), found[4]) if found else None


def order_shown(first: int, second: int) -> DateOrder | None:
    """The order that a date's first two fields leave possible, if there is just one."""
    return "dmy" if first > 12 >= second else "mdy" if second > 12 >= first else None


def _lowered(cell: Cell) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(plain_text(cell).lower().split())


@lru_cache(maxsize=4096)
def _day(text: str, order: str | None) -> str | None:
    text = _WEEKDAY.sub("", text)
    if found := _YEAR_FIRST.fullmatch(text) or re.fullmatch(
        r"([0-9]{4})([0-9]{2})([0-9]{2})", text
    ):
        return _iso(found[1], found[2], found[3])
    if found := _YEAR_LAST.fullmatch(text):
        first, _, second, year = found.groups()
        if order is None and int(first) != int(second):
            return None
        return _iso(year, first, second) if order == "mdy" else _iso(year, second, first)
    words = _WORDS.findall(re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text)))
    numbers = [number for number, _ in words if number]
    names = [name for _, name in words if name not in ("", "de", "of")]
    if len(numbers) != 2 or len(names) != 1 or len(names[0]) < 3:
        return None
    months = [i for i, known in enumerate(_MONTH_NAMES, 1) if f" {names[0]}" in f" {known}"]
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    named = len(months) == 1 and int(year) not in _PERSIAN_YEARS
    return _iso(year, str(months[0]), day) if named else None


def _iso(year: str, month: str, day: str) -> str | None:
    # Two-digit years follow POSIX, so that the result doesn't depend on today's date.
    full = int(year) + (len(year) == 2) * (1900 if int(year) >= 69 else 2000)
    try:
        if full in _PERSIAN_YEARS:
            return str(jdatetime.date(full, int(month), int(day)).togregorian())
        return str(date(full, int(month), int(day))) if _FIRST_YEAR <= full < _LAST_YEAR else None
    except (ValueError, OverflowError):
        return None


def _clock(found: re.Match[str]) -> tuple[str, str] | None:
    hour, minute, second = (int(found[name] or 0) for name in "hms")
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p")
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 59:
        return None
    zone = ""
    if found["sign"]:
        zone = f"{found['sign']}{int(found['zh']):02}:{found['zm'] or '00'}"
    elif found["zone"]:
        # Other abbreviations stand for several zones. They stay, for the reader to refuse.
        hours = _ZONES.get(found["zone"])
        zone = f" {found['zone'].upper()}" if hours is None else f"{hours:+03}:00" if hours else "Z"
    part = f".{found['part']}" if found["part"] else ""
    return f"{hour:02}:{minute:02}:{second:02}{part}", zone


def _from_number(text: str) -> Stamp | None:
    whole, _, part = text.partition(".")
    if (unix := unix_number(text)) is not None:
        per_second = 1000 ** ((len(whole) - 9) // 3)
        moment = datetime(1970, 1, 1) + timedelta(microseconds=unix * 10**6 // per_second)
        return Stamp(str(moment.date()), moment.time().isoformat(), "Z")
    if len(whole) == 8 and not part.strip("0"):
        return Stamp(day) if (day := _day(whole, None)) else None
    if not _SERIALS[0] <= int(whole) < _SERIALS[1]:
        return None
    moment = datetime(1899, 12, 30) + timedelta(int(whole)) + _share_of_day(f"0.{part}")
    return Stamp(str(moment.date()), moment.time().isoformat() if part.strip("0") else "")


def _share_of_day(text: str) -> timedelta:
    """To the millisecond, as spreadsheets keep it; or to the second, if the digits allow that."""
    seconds = float(text) * 86_400
    rounding = min(86_400 * 10.0 ** (2 - len(text)), 0.5)
    whole = abs(seconds - round(seconds)) <= rounding
    return timedelta(seconds=round(seconds, 0 if whole else 3))
