"""`tailwatch reconcile`: the live positions against another system's."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.analysis import arguments
from monitor.cli import options
from monitor.cli.desk_options import DeskArgument, open_desk
from monitor.cli.output import (
    Format,
    FormatOption,
    print_csv,
    print_json,
    print_table,
    print_warnings,
    say,
)
from monitor.cli.positions import quantity
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.live.running import Difference

QUIET_SECONDS = 30

_COLUMNS = ("book", "portfolio", "symbol", "live", "file", "difference")


def command(
    desk: DeskArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of positions.")],
    output: FormatOption = Format.table,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
) -> None:
    """List where the live positions differ from a file's, and exit 1 if any does."""
    setup = open_desk(desk)
    import asyncio

    from monitor.live.booking_files import BookingFile
    from monitor.live.running import Holdings, differences, kept_books
    from streams.clients import reaching
    from streams.errors import StreamError
    from streams.fields import rfc3339
    from streams.notices import Notices

    stated: dict[str, Holdings] = {}
    reading = arguments.read_options(date_order, decimal, None)
    for (book, name), held in (
        BookingFile(setup, Notices(str(file))).holdings(file, reading).items()
    ):
        stated.setdefault(book, {})[name] = held
    if not stated:
        raise InputError(f"{file} has no positions")
    with reaching(setup.desk.kafka):
        kept = asyncio.run(kept_books(setup.desk.kafka, list(stated)))
    found: list[Difference] = []
    warnings = [
        f"{file} has no row for {book}/{name}, which is not compared"
        for book, config in setup.desk.books.items()
        for name in config.portfolios
        if name not in stated.get(book, ())
    ]
    for book, portfolios in stated.items():
        if book not in kept:
            raise StreamError(f"book {book!r} has not run yet, so it has no live positions")
        if time.time() - (heard := kept[book].heard or 0.0) > QUIET_SECONDS:
            since = f" since {rfc3339(round(heard))}" if heard else " lately"
            warnings.append(f"no worker has run book {book!r}{since}: later trades are not counted")
        found += differences(book, kept[book].holdings(setup.books[book]), portfolios)
    print_warnings(warnings)
    _print(found, output, sum(len(held) for book in stated.values() for held in book.values()))
    if found:
        raise typer.Exit(1)


def _print(found: "list[Difference]", output: Format, compared: int) -> None:
    rows = [(*each, each.live - each.file) for each in found]
    if output is Format.json:
        print_json({"differences": [dict(zip(_COLUMNS, row, strict=True)) for row in rows]})
    elif output is Format.csv:
        print_csv(rows, _COLUMNS)
    elif rows:
        cells = ([*row[:3], *map(quantity, row[3:])] for row in rows)
        print_table(cells, [column.capitalize() for column in _COLUMNS], left=(0, 1, 2))
    else:
        say(f"The live positions agree with the file's {compared:,}.")
