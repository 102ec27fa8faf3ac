"""`tailwatch validate`: test another system's forecasts."""

from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.analysis.score_rows import score_row
from monitor.cli import options
from monitor.cli.output import (
    Format,
    FormatOption,
    check_writable,
    print_csv,
    print_json,
    print_table,
    say,
)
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
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first day to test.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last day to test.")] = None,
    report: options.ReportOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    duplicates: options.DuplicatesOption = None,
    output: FormatOption = Format.table,
) -> None:
    """Test VaR and ES forecasts that were made elsewhere.

    Each row has a day's P&L and the VaR that was forecast for that same day. An actual
    P&L beside a hypothetical one is tested too.
    """
    from monitor.analysis.validate import validate

    check_writable({"--report": report}, [file])
    found = validate(
        file, level=level, gross=gross, book=book, portfolio=portfolio, model=model, start=start,
        end=end, date_order=date_order, decimal=decimal, duplicates=duplicates,
    )  # fmt: skip
    if report:
        found.report(report)
    first, *actual = found._scores.values()
    if output is Format.json:
        print_json(found.to_dict())
    elif output is Format.csv:
        row = {"level": found._table.level, **score_row(first)}
        row |= {f"actual_{key}": cell for one in actual for key, cell in score_row(one).items()}
        print_csv([list(row.values())], list(row))
    else:
        for kind, one in found._scores.items():
            say("\n" * (one is not first) + "\n".join(found._verdict(kind)) + "\n")
            _print_score(one)
        if not found._has_gross:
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
