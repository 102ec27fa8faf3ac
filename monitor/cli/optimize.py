"""`tailwatch optimize`: the weights of least risk."""

from typing import Annotated, Any

import typer

from monitor.analysis.arguments import Measure
from monitor.cli import options
from monitor.cli.output import (
    Format,
    FormatOption,
    print_csv,
    print_json,
    print_table,
    say,
)
from monitor.report.wording import figure, percent


def command(
    files: options.PricesOrDeskArgument = None,
    minimize: Annotated[
        Measure, typer.Option(case_sensitive=False, help="The risk to make least.")
    ] = Measure.variance,
    long_only: options.LongOnlyOption = False,
    target_return: Annotated[
        str | None,
        typer.Option(metavar="R", help="The least expected return over the horizon, as 0.05%."),
    ] = None,
    frontier: Annotated[
        int | None,
        typer.Option(metavar="N", min=2, max=100, help="Also give N portfolios of rising return."),
    ] = None,
    model: options.ModelOption = None,
    level: Annotated[
        options.Texts,
        typer.Option("--level", metavar="L", help="Confidence of VaR and ES.  [default: 0.99]"),
    ] = None,
    window: options.WindowOption = None,
    horizon: options.HorizonOption = 1,
    end: options.EndOption = None,
    desk: options.DeskOption = None,
    book: options.OfBookOption = None,
    portfolio: options.OfPortfolioOption = None,
    returns_of: options.ReturnsOfOption = None,
    instruments: options.InstrumentsOption = None,
    repair: options.RepairOption = False,
    accept: options.AcceptOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    duplicates: options.DuplicatesOption = None,
    output: FormatOption = Format.table,
) -> None:
    """Find the weights, summing to 1, of least variance, VaR or ES."""
    from monitor.analysis.optimize import FIGURES, optimize

    found = optimize(
        files, minimize=minimize, long_only=long_only, target_return=target_return,
        frontier=frontier, model=model, level=level, horizon=horizon, end=end,
        window=window, instruments=instruments, returns_of=returns_of, repair=repair,
        accept=accept, date_order=date_order, decimal=decimal, duplicates=duplicates,
        desk=desk, book=book, portfolio=portfolio,
    )  # fmt: skip
    entries, level_used = found._entries, found.to_dict()["level"]
    if output is Format.json:
        print_json(found.to_dict())
    elif output is Format.csv:
        print_csv(*found._rows())
    else:
        say(f"{found._heading}\n")
        _print_table(list(entries.values()), list(entries), level_used, FIGURES)


def _print_table(
    entries: list[dict[str, Any]], labels: list[str], level: float, figures: tuple[str, ...]
) -> None:
    rows = [
        [symbol, *(f"{entry['weights'][symbol]:z.4f}" for entry in entries)]
        for symbol in entries[0]["weights"]
    ]
    rows.append([""] * (len(entries) + 1))
    titles = "Expected return", "Volatility", f"VaR {percent(level)}", f"ES {percent(level)}"
    for title, key in zip(titles, figures, strict=True):
        rows.append([title, *(figure(entry[key]) for entry in entries)])
    print_table(rows, ["Weights", *(label.capitalize() for label in labels)])
