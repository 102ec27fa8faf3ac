"""Printing: results on standard output, warnings and progress on standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated

import typer

from monitor.files.tables import write_csv


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


FormatOption = Annotated[
    Format, typer.Option("--format", case_sensitive=False, help="How to print the result.")
]


def print_json(document: object) -> None:
    """Print strict JSON, in which a figure that isn't finite is null."""
    print(json.dumps(_strict(document), indent=2, allow_nan=False))


def print_csv(rows: Iterable[Sequence[object]], header: Sequence[str]) -> None:
    write_csv(rows, header, sys.stdout)


def print_table(
    rows: Iterable[Sequence[str]], header: Sequence[str], *, left: Sequence[int] = (0,)
) -> None:
    """Print aligned text, the same on any terminal and never cut short.

    The columns in `left` are aligned left, and the others, for numbers, right.
    """
    from rich.cells import cell_len

    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = (c + gaps[i] if i in left else gaps[i] + c for i, c in enumerate(line))
        print("  ".join(cells).rstrip())


def print_warnings(warnings: Iterable[str]) -> None:
    """Print each different warning once."""
    for warning in dict.fromkeys(warnings):
        print(f"warning: {printable(warning)}", file=sys.stderr)


def printable(text: str) -> str:
    """A user's text with its control characters spelled out, so that it can't steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Give a function to call with the work done so far.

    A terminal gets a bar. A log gets a line every ten seconds, and so none for quick work.
    """
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    from time import monotonic

    due = monotonic() + 10

    def report(done: int) -> None:
        nonlocal due
        if monotonic() >= due:
            due = monotonic() + 10
            print(f"{label}: {done / total:.0%}", file=sys.stderr)

    yield report


def _strict(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return value
