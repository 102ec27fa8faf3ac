"""`tailwatch check`: validate a desk file and its history, and print the first forecast."""

from pathlib import Path
from typing import Annotated, Any

import typer

from models.catalogue import reads_bars
from monitor.cli import positions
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
from monitor.cli.sample import print_sample
from monitor.report.wording import figure, intraday_advice

_COLUMNS = ("book", "portfolio", "day", "model", "level", "var", "es", "currency")


def command(
    desk: DeskArgument,
    sample: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Instead, show what the desk makes of these messages."),
    ] = None,
    output: FormatOption = Format.table,
) -> None:
    """Check a desk file and its history, and print its positions and the first forecast."""
    setup = open_desk(desk)
    if sample is not None:
        print_sample(setup, sample, output)
        return
    from msgspec import to_builtins

    from monitor.engine.book import Book

    rows: list[dict[str, Any]] = []
    warnings, held = [], []
    for name, book_setup in setup.watched.items():
        state = Book(book_setup, seeding=False).state
        held += positions.described(setup, name, state.market) if name in setup.books else []
        for standing in state.models.lineup.models.values():
            notes = standing.state.fitted.warnings if standing.state else ()
            warnings += [f"book {name}: {note}" for note in notes]
        for forecast in state.published.forecasts.values():
            place = {"book": name, "currency": book_setup.config.currency}
            rows.append(to_builtins(forecast.described(state.market.today.day)) | place)
            warnings += [f"book {name}: {doubt}" for doubt in forecast.doubts]
        if not any(map(reads_bars, book_setup.config.models)):
            advice = intraday_advice(book_setup.with_bars, 'challengers = ["intraday"]')
            warnings += [f"book {name}: {text}" for text in advice]
        warnings += [
            f"book {name}: {incident.portfolio} starts past the {incident.severity} threshold "
            f"of its limit {incident.limit.name}"
            for incident in state.alarms.incidents.open.values()
        ]
    ignored, note = positions.ignored_by_running_books(setup)
    print_warnings(warnings + ignored)
    if output is Format.json:
        print_json({"forecasts": rows, "positions": held})
    elif output is Format.csv:
        print_csv(([row[column] for column in _COLUMNS] for row in rows), _COLUMNS)
    else:
        print_table(
            (
                [
                    *(row[column] for column in _COLUMNS[:4]),
                    *(f"{row['level'] * 100:g}%", figure(row["var"]), figure(row["es"])),
                    row["currency"],
                ]
                for row in rows
            ),
            ["Book", "Portfolio", "Day", "Model", "Level", "VaR", "ES", "In"],
            left=(0, 1, 2, 3, 7),
        )
        if held:
            say()
            positions.print_positions(held)
            if note:
                say(f"\nNote: {note}")
