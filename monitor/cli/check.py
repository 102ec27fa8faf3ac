"""`tailwatch check`: validate a desk file and its history, and print the first forecast."""

from typing import Any

from monitor.cli.desk_options import DeskArgument, open_desk
from monitor.cli.output import (
    Format,
    FormatOption,
    print_csv,
    print_json,
    print_table,
    print_warnings,
)
from monitor.report.wording import figure

_COLUMNS = ("book", "portfolio", "day", "model", "level", "var", "es", "currency")


def command(desk: DeskArgument, output: FormatOption = Format.table) -> None:
    """Check a desk file and its history, and print the first forecast."""
    setup = open_desk(desk)
    from monitor.engine.book import Book

    rows: list[dict[str, Any]] = []
    warnings = []
    for name, book_setup in setup.books.items():
        state = Book(book_setup, seeding=False).state
        for standing in state.lineup.models.values():
            notes = standing.state.fitted.warnings if standing.state else ()
            warnings += [f"book {name}: {note}" for note in notes]
        for forecast in state.official.values():
            place = {"book": name, "currency": state.config.currency, "day": str(state.today.day)}
            rows.append(forecast.described(state.today.day) | place)
            warnings += [f"book {name}: {doubt}" for doubt in forecast.doubts]
        warnings += [
            f"book {name}: {incident.portfolio} starts past the {incident.severity} threshold "
            f"of its limit {incident.limit.name}"
            for incident in state.today.incidents.open.values()
        ]
    print_warnings(warnings)
    if output is Format.json:
        print_json({"forecasts": rows})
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
