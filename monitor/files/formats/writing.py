"""Writing files: whole or not at all, and tables that are safe to open in a spreadsheet."""

import csv
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from monitor.errors import InputError

# A spreadsheet may split at semicolons or tabs instead, and so start a cell inside our text.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def write_csv(rows: Iterable[Sequence[object]], header: Sequence[str], stream: TextIO) -> None:
    """Write numbers in full, None and NaN as empty cells, and text so that it stays text."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


@contextmanager
def written(path: Path) -> Iterator[TextIO]:
    """A text file that replaces an older one only once it is complete."""
    # A device or a link, such as /dev/stdout, must be written through.
    direct = os.path.islink(path) or (os.path.exists(path) and not os.path.isfile(path))
    draft = path if direct else path.with_name(f".{os.getpid()}.tailwatch.part")
    try:
        with draft.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        if not direct:
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} can't be written: {error.strerror}") from None
    finally:
        if not direct:
            draft.unlink(missing_ok=True)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else None
    if isinstance(value, str):
        return _FORMULA.sub(r"\1'", value.replace("\r", "\n"))
    return value
