"""Writing tables that are safe to open in a spreadsheet."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from typing import TextIO

# A spreadsheet may split at semicolons or tabs instead, and so start a cell inside our text.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_GUARD = re.compile(r"(^|[;\t\r\n])'(?=[\s\"]*[=+\-@＝＋－＠])")


def write_csv(rows: Iterable[Sequence[object]], header: Sequence[str], stream: TextIO) -> None:
    """Write numbers in full, None and NaN as empty cells, and text so that it stays text."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def unguarded(text: str) -> str:
    """Text as it was before `write_csv` kept it from being a formula."""
    return _GUARD.sub(r"\1", text)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else None
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", value.replace("\r", "\n"))
    return value
