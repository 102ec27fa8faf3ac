"""`tailwatch replay`: the live engine on files."""

import contextlib
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import options
from monitor.cli.desk_options import DeskArgument, FilesArgument, open_desk
from monitor.cli.output import print_warnings, printable

MAX_SHOWN = 1000
"""Rejections of each cause that are printed; the rest are counted."""


def command(
    desk: DeskArgument,
    files: FilesArgument,
    archive: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also write the archive that `explain` and `export` read."
        ),
    ] = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
) -> None:
    """Run the monitor on files, and print its events as JSON lines.

    The end of the input closes the last day.
    """
    setup = open_desk(desk)
    from monitor.engine.book import Book
    from monitor.live.archives import append_entry, start_archive_file
    from monitor.live.recordings import recordings
    from monitor.live.replay import Replay

    messages = recordings(setup, files, options.read_options(date_order, decimal, None), close=True)
    books = {name: Book(book, archiving=archive is not None) for name, book in setup.books.items()}
    replay, rejected = Replay(setup.routes, books, len(files)), Counter[str]()
    with start_archive_file(archive) if archive else contextlib.nullcontext() as kept:
        for book, output in replay.run(messages):
            sys.stdout.buffer.writelines(event + b"\n" for event in output.events)
            for name, data in output.archive:
                assert kept and book
                append_entry(kept, book, name, data)
            for rejection in output.rejections:
                rejected[rejection.cause] += 1
                if rejected[rejection.cause] <= MAX_SHOWN:
                    place, line = replay.origin(rejection)
                    where = f"{files[place]}, line {line}"
                    print(printable(f"rejected: {where}: {rejection.reason}"), file=sys.stderr)
    sys.stdout.buffer.flush()
    print_warnings(_summary(rejected, sorted(replay.ticks.unknown_symbols)))


def _summary(rejected: Counter[str], unknown: list[str]) -> list[str]:
    lines = []
    if unknown:
        lines.append(
            f"no book has these symbols, so their ticks were ignored: {', '.join(unknown)}"
        )
    if rejected:
        counts = ", ".join(f"{count:,} {cause}" for cause, count in rejected.most_common())
        lines.append(f"messages rejected: {counts}")
    if rejected["late"] > 10:
        lines.append("each file must be in time order or by symbol, and start after the history")
    return lines
