"""`tailwatch prices`: price files as they were understood."""

from monitor.cli import options
from monitor.cli.output import (
    Format,
    FormatOption,
    print_csv,
    print_json,
    print_table,
    print_warnings,
)


def command(
    files: options.PricesArgument,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    duplicates: options.DuplicatesOption = None,
    output: FormatOption = Format.csv,
) -> None:
    """Print price files as they were understood.

    A row for each date, oldest first, and a column for each instrument.
    """
    from monitor.files.prices import read_prices

    table = read_prices(files, options.read_options(date_order, decimal, duplicates))
    print_warnings(table.warnings)
    days = table.days.astype(str).tolist()
    rows = ([day, *closes.tolist()] for day, closes in zip(days, table.closes, strict=True))
    header = ["date", *table.symbols]
    if output is Format.json:
        closes = dict(zip(table.symbols, table.closes.T.tolist(), strict=True))
        print_json({"dates": days, "prices": closes})
    elif output is Format.csv:
        print_csv(rows, header)
    else:
        print_table(([str(cell) if cell == cell else "" for cell in row] for row in rows), header)
