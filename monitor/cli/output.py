"""Printing: results on standard output, warnings and progress on standard error."""

import io
import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from monitor.errors import InputError
from monitor.files.formats.writing import write_csv


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


FormatOption = Annotated[
    Format, typer.Option("--format", case_sensitive=False, help="How to print the result.")
]


def say(text: str = "") -> None:
    """Print text for people, with a question mark for what the terminal can't show."""
    encoding = sys.stdout.encoding or "utf-8"
    lines = "\n".join(map(printable, text.split("\n")))
    print(lines.encode(encoding, "replace").decode(encoding))


def print_json(document: object) -> None:
    """Print strict JSON, in which a figure that isn't finite is null."""
    print(json.dumps(_strict(document), indent=2, allow_nan=False))


def print_csv(rows: Iterable[Sequence[object]], header: Sequence[str]) -> None:
    """Print a table in UTF-8, whatever the locale, since a program will read it."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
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
        say("  ".join(cells).rstrip())


def print_warnings(warnings: Iterable[str]) -> None:
    """Print each different warning once."""
    for warning in dict.fromkeys(warnings):
        print(f"warning: {printable(warning)}", file=sys.stderr)


def printable(text: str) -> str:
    """A user's text with its control characters spelled out, so that it can't steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Give a function to call with each amount of work that gets done.

    A terminal gets a bar. A log gets a line every ten seconds, and so none for quick work.
    """
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done: bar.advance(task, done)
        return
    from time import monotonic

    due, done = monotonic() + 10, 0

    def report(more: int) -> None:
        nonlocal due, done
        done += more
        if monotonic() >= due:
            due = monotonic() + 10
            print(f"{label}: {done / total:.0%}", file=sys.stderr)

    yield report


def check_writable(
    outputs: Mapping[str, Path | None], inputs: Sequence[Path] | None, desk: Path | None = None
) -> None:
    """Refuse before the work starts an output, by its flag, that would fail or replace an input."""
    read = list(inputs or ())
    if desk and any(outputs.values()):
        from monitor.desk.load import load_desk

        loaded = load_desk(desk)
        read += [desk, *(path for source in loaded.histories.values() for path in source.paths)]
        read += [path for one in loaded.intake.values() for path in one.position_files.values()]
    taken = {path.resolve(): "an input" for path in read}
    for flag, path in outputs.items():
        if path is None:
            continue
        if path.resolve() in taken:
            raise InputError(f"{flag} {path} is also {taken[path.resolve()]}: choose another name")
        taken[path.resolve()] = f"the file of {flag}"
        if os.path.isdir(path) or not os.path.isdir(path.parent):
            fault = "is a folder" if os.path.isdir(path) else "is in a folder that doesn't exist"
            raise InputError(f"{flag} {path} {fault}")
        if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
            raise InputError(f"{flag} {path} can't be written: permission denied")


def _strict(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return value
