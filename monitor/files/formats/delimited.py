"""Text tables: finding the separator, and splitting the lines."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from monitor.errors import InputError
from monitor.files.formats.sheets import Row, Sheet
from monitor.files.formats.source import Source
from monitor.files.values import limits
from monitor.files.values.dates import is_stamp, is_written_date
from monitor.files.values.numbers import is_number

# A tie goes to the earlier one: commas also occur inside numbers and dates.
_SEPARATORS = "\t;|,"
_NO_SEPARATOR = "\x1f"
_SAMPLE_LINES, _SAMPLE_WIDTH = 120, 400


def text_sheet(source: Source, separator: str | None = None) -> Sheet:
    lines = islice(source.lines(), 100_000)
    sample = list(islice((line[:_SAMPLE_WIDTH] for line in lines if line.strip()), _SAMPLE_LINES))
    _check_is_text(source.name, sample)
    separator = separator or _separator(sample)
    rows = partial(_rows, source, separator)
    return Sheet(source.name, source.stem, rows, separator, source.length)


def _check_is_text(name: str, sample: list[str]) -> None:
    if not sample:
        raise InputError(f"{name} is empty")
    if sum(line.count("\0") for line in sample) > 1 or "\0" in sample[0]:
        raise InputError(f"{name} is not text, an Excel workbook or Parquet, plain or gzipped")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", sample[0], re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML, not a table: save it as CSV or .xlsx")
    if re.match(r'\s*(\[\s*)?\{\s*("|$)|\s*\[\s*$', sample[0]):
        raise InputError(f"{name} is JSON, not a table: save it as CSV, Excel or Parquet")


def _separator(sample: list[str]) -> str:
    if declared := re.match(r'"?sep=([^"\n])', sample[0], re.IGNORECASE):
        return declared[1]

    lines = sample[-30:]
    dated = {separator: _dated_lines(lines, separator) for separator in _SEPARATORS}
    best = max(_SEPARATORS, key=dated.__getitem__)
    if dated[best]:
        return best
    if 2 * _dated_lines(lines, " ") > len(lines):
        return " "
    # With no dates, a comma may be the decimal mark of a single column. The names tell.
    names = "".join(line for line in sample if not is_number(line))
    used = {s: sum(s in line for line in lines) for s in _SEPARATORS if s in names}
    return max(used, key=used.__getitem__, default=_NO_SEPARATOR)


def _dated_lines(lines: list[str], separator: str) -> int:
    """How many lines a separator splits into a date and more."""
    rows = (next(csv.reader([line.strip()], delimiter=separator))[:12] for line in lines)
    return sum(len(r) > 1 and (is_stamp(r[0]) or any(map(is_written_date, r))) for r in rows)


def _rows(source: Source, separator: str) -> Iterator[Row]:
    lines = chain.from_iterable(_checked_blocks(source))
    reader = csv.reader(
        (line.strip() for line in lines) if separator == " " else lines,
        delimiter=separator,
        skipinitialspace=True,
    )
    line = 0
    try:
        for cells in reader:
            first, line = line + 1, reader.line_num
            if line > first:
                _check_quotes(f"{source.name}, line {first}", cells, separator)
            yield first, cells  # type: ignore[misc]
    except csv.Error:
        raise InputError(
            f"{source.name}, line {line + 1}: a cell is longer than {csv.field_size_limit():,} "
            "characters, or a quote is never closed"
        ) from None


def _checked_blocks(source: Source) -> Iterator[list[str]]:
    number = 1
    for lines in source.blocks():
        if lines and len(lines[0]) > limits.MAX_LINE:
            raise InputError(f"{source.name}, line {number}: longer than the limit of 1 MiB")
        if "\0" in "".join(lines):
            number += next(i for i, line in enumerate(lines) if "\0" in line)
            raise InputError(f"{source.name}, line {number}: a NUL character; the file is damaged")
        number += len(lines)
        yield lines


def _check_quotes(place: str, cells: list[str], separator: str) -> None:
    """A stray quote swallows the lines after it, whose prices would be lost without a sign."""
    for cell in cells:
        for line in cell.split("\n")[1:4]:
            parts = line.split(separator)
            if len(parts) > 1 and any(map(is_stamp, parts[:12])):
                raise InputError(f"{place}: a quote opens here and is not closed on this line")
