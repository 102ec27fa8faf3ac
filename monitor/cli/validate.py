"""`tailwatch validate`: test another system's forecasts."""

from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.cli import options
from monitor.cli.output import (
    Format,
    FormatOption,
    print_csv,
    print_json,
    print_table,
    print_warnings,
    say,
)
from monitor.cli.score_rows import score_row
from monitor.errors import InputError
from monitor.report.wording import LOSSES, TESTS, chance, figure


def _selector(name: str) -> Any:
    text = f"Which {name} to test, if the file has a column with several."
    return typer.Option(f"--{name}", metavar="NAME", help=text)


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Columns date, pnl, var and optionally es.")
    ],
    level: Annotated[
        options.Texts, typer.Option("--level", metavar="L", help="The VaR's confidence, as 0.99.")
    ] = None,
    gross: Annotated[
        str | None,
        typer.Option(metavar="AMOUNT", help="Gross exposure, for the Lopez and Sener losses."),
    ] = None,
    book: Annotated[str | None, _selector("book")] = None,
    portfolio: Annotated[str | None, _selector("portfolio")] = None,
    model: Annotated[str | None, _selector("model")] = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    duplicates: options.DuplicatesOption = None,
    output: FormatOption = Format.table,
) -> None:
    """Test VaR and ES forecasts that were made elsewhere.

    Each row has a day's P&L and the VaR that was forecast for that same day.
    """
    from models.backtest.score import score, verdict
    from monitor.files.forecasts import read_forecasts

    wanted = options.parse_level(level)
    size = None if gross is None else options.parse_amount("--gross", gross)
    if size is not None and size <= 0:
        raise InputError("--gross must be above 0")
    chosen = {"book": book, "portfolio": portfolio, "model": model}
    table = read_forecasts(
        file, wanted, chosen, options.read_options(date_order, decimal, duplicates)
    )
    print_warnings(table.warnings)
    exposure = size or table.gross
    if exposure is None and max(abs(table.pnl).max(), table.var.max()) < 1:
        print_warnings(
            ["every amount is below 1, so the losses take gross exposure as 1 (--gross)"]
        )
        exposure = 1.0
    found = score(table.pnl, table.var, table.es, table.level, gross=exposure)
    if output is Format.json:
        print_json(found)
    elif output is Format.csv:
        row = {"level": table.level, **score_row(found)}
        print_csv([list(row.values())], list(row))
    else:
        say(verdict(found, table.level))
        say(f"From {table.days[0]} to {table.days[-1]}. Basel traffic light: {found['zone']}.\n")
        _print_score(found)
        if exposure is None:
            say("\nThe Lopez and Şener losses need the gross exposure: give --gross.")


def _print_score(found: dict[str, Any]) -> None:
    rows = [
        [
            TESTS[name][0],
            figure(test["statistic"]),
            chance(test["p_value"]),
            chance(test.get("simulated_p_value")),
            test.get("reason") or TESTS[name][1],
        ]
        for name, test in found["tests"].items()
    ]
    print_table(
        rows, ["Test", "Statistic", "p-value", "Simulated", "A small p says no"], left=(0, 4)
    )
    say()
    print_table([[LOSSES[k], figure(v)] for k, v in found["losses"].items()], ["Loss", "Value"])
