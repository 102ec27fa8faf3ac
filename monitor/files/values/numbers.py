"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Sequence

from monitor.files.values.options import Decimal

Cell = str | float
"""A float is a number that a workbook or a Parquet file stored as one; all else is text."""

_MISSING = frozenset(
    ("", ".", "..", "...", "-", "--", "---", "—", "?", ":", "na", "n/a", "n.a.", "n.a", "nan")
) | frozenset(("-nan", "nat", "<na>", "null", "none", "nil", "nd", "n/d", "k.a.", "\\n", "missing"))
_SPREADSHEET_ERROR = re.compile(r"#(n/a.*|na|nv|[a-z/0]+[!?])")
_CODES = (
    "USD|EUR|GBP|GBp|GBX|JPY|CHF|CAD|AUD|NZD|CNY|CNH|RMB|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|"
    "RON|TRY|RUB|ZAR|BRL|MXN|ILS|AED|SAR|IRR|THB|TWD|IDR|MYR|PHP|USDT"
)
_CURRENCY = rf"(?:[A-Z]{{0,3}}\$|[€£¥₹₩₽₺₪₫₴₦₱฿₿¢円元]|{_CODES}|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?|TL)"
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?:{_CURRENCY} ?(?P<inner>[-+]?))?(?P<open>\(?)(?:{_CURRENCY} ?)?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]{0,400}[0-9])?[.,]?)(?:[eE](?P<power>[-+]?[0-9]{1,3}))?"
    rf" ?(?P<unit>%|{_CURRENCY})?(?P<close>[-)]?)(?: ?{_CURRENCY})?"
)
_GROUPED = {
    decimal: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?:(?:[{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}}))"
        rf"(?:[{decimal}]([0-9]*))?"
    )
    for decimal, group in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_PLAIN = re.compile(r"[-+0-9.eE]*")
_LOOKALIKES = str.maketrans("−–’٫٬", "--'.,")


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty, or holds a usual mark for no value."""
    if isinstance(cell, float):
        return math.isnan(cell)
    text = plain_text(cell).lower()
    return text in _MISSING or _SPREADSHEET_ERROR.fullmatch(text) is not None


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return not is_missing(cell) and any(parse_number(cell, mark) is not None for mark in _GROUPED)


def parse_number(cell: Cell, decimal: str) -> float | None:
    """A cell's value, correctly rounded; NaN if it is missing, and None if it is no number."""
    if isinstance(cell, float):
        return None if math.isinf(cell) else cell
    found = _NUMBER.fullmatch(plain_text(cell))
    if found is None:
        return math.nan if is_missing(cell) else None
    parts = _GROUPED[decimal].fullmatch(found["digits"])
    signs = found["sign"] + (found["inner"] or "") + found["close"]
    if parts is None or len(signs) > 1 or bool(found["open"]) != (signs == ")"):
        return None
    whole = re.sub("[^0-9]", "", parts[1])
    power = int(found["power"] or 0) - 2 * (found["unit"] == "%")
    value = float(f"{'-' * (signs not in ('', '+'))}0{whole}.{parts[2] or 0}e{power}")
    return None if math.isinf(value) else value


def parse_numbers(cells: Sequence[Cell], decimal: str) -> Sequence[float | None]:
    """`parse_number` for a whole column, quickly where it is plain."""
    try:
        if decimal == "." and _PLAIN.fullmatch("".join(cells)):  # type: ignore[arg-type]
            values = [float(cell or "nan") for cell in cells]
            if math.inf not in values and -math.inf not in values:
                return values
    except (TypeError, ValueError):
        pass
    known = {cell: parse_number(cell, decimal) for cell in set(cells)}
    return [known[cell] for cell in cells]


def decimal_shown(cell: Cell) -> Decimal | None:
    """The one decimal mark under which a cell is a number, if there is just one."""
    point, comma = (parse_number(cell, mark) is not None for mark in ".,")
    return None if point == comma else "." if point else ","


def reads_two_ways(cell: Cell) -> bool:
    """Whether a cell is like 1.234, whose mark could be a decimal or a thousands mark."""
    found = _NUMBER.fullmatch(plain_text(cell)) if isinstance(cell, str) else None
    return found is not None and _EITHER_WAY.fullmatch(found["digits"]) is not None


def plain_text(text: str) -> str:
    """A cell with ASCII digits, signs and spaces, and without what spreadsheets wrap it in."""
    if not text.isascii():
        text = "".join(
            str(unicodedata.decimal(c, c))
            for c in unicodedata.normalize("NFKC", text.replace("²", "^2").replace("³", "^3"))
            if unicodedata.category(c) != "Cf"
        ).translate(_LOOKALIKES)
    text = text.strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.removeprefix("'")
