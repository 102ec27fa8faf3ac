"""`tailwatch prices`: price files as they were understood."""

from typing import Annotated

import typer

from monitor.analysis.arguments import read_options
from monitor.cli import options
from monitor.cli.output import Format, FormatOption, print_csv, print_json, print_table


def command(
    files: options.PricesArgument,
    bars: Annotated[
        bool,
        typer.Option("--bars", help="A row for each date and symbol, with its range and variance."),
    ] = False,
    repair: options.RepairOption = False,
    accept: options.AcceptOption = None,
    returns_of: options.ReturnsOfOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    duplicates: options.DuplicatesOption = None,
    output: FormatOption = Format.csv,
) -> None:
    """Print price files as they were understood, and what is doubtful in them.

    A row for each date, oldest first, and a column for each instrument.
    """
    from monitor.analysis.prices import BAR_COLUMNS, bar_rows, screened

    reading = read_options(date_order, decimal, duplicates)
    table = screened(files, reading, returns_of, repair, accept, bars)
    days = table.days.astype(str).tolist()
    by_day = ([day, *closes.tolist()] for day, closes in zip(days, table.closes, strict=True))
    rows, header = (bar_rows(table), BAR_COLUMNS) if bars else (by_day, ["date", *table.symbols])
    if output is Format.json and bars:
        print_json([dict(zip(header, row, strict=True)) for row in rows])
    elif output is Format.json:
        closes = dict(zip(table.symbols, table.closes.T.tolist(), strict=True))
        print_json({"dates": days, "prices": closes})
    elif output is Format.csv:
        print_csv(rows, header)
    else:
        print_table(([str(cell) if cell == cell else "" for cell in row] for row in rows), header)
