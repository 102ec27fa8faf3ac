"""`tailwatch risk`: the next day's VaR and ES, with attribution."""

from pathlib import Path
from typing import Annotated, Any

import typer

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
from monitor.files.formats.writing import write_csv, written
from monitor.report.wording import amounts, counted, figure, percent


def command(
    files: options.PricesOrDeskArgument = None,
    weights: options.WeightsOption = None,
    positions: options.PositionsOption = None,
    model: options.ModelOption = None,
    level: options.LevelsOption = None,
    window: options.WindowOption = None,
    horizon: options.HorizonOption = 1,
    end: options.EndOption = None,
    scenarios: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Also write each scenario's P&L.")
    ] = None,
    desk: options.DeskOption = None,
    book: options.OfBookOption = None,
    portfolio: options.OfPortfolioOption = None,
    returns_of: options.ReturnsOfOption = None,
    instruments: options.InstrumentsOption = None,
    are_returns: options.ReturnsOption = False,
    returns_in: options.ReturnsInOption = None,
    repair: options.RepairOption = False,
    accept: options.AcceptOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    duplicates: options.DuplicatesOption = None,
    output: FormatOption = Format.table,
) -> None:
    """Forecast the next day's VaR and ES, and split them by instrument."""
    from monitor.analysis.risk import SCENARIO_COLUMNS, risk

    check_writable({"--scenarios": scenarios}, files, desk)
    found = risk(
        files, weights=weights or None, positions=positions or None, model=model, level=level,
        horizon=horizon, end=end, returns=are_returns, returns_in=returns_in,
        window=window, instruments=instruments, returns_of=returns_of, repair=repair,
        accept=accept, date_order=date_order, decimal=decimal, duplicates=duplicates,
        desk=desk, book=book, portfolio=portfolio,
    )  # fmt: skip
    if scenarios:
        rows = found._scenarios()
        with written(scenarios) as stream:
            write_csv(rows, SCENARIO_COLUMNS, stream)
    entries = found.to_dict()["risk"]
    if output is Format.json:
        print_json(found.to_dict())
    elif output is Format.csv:
        _print_csv(entries)
    else:
        say(found._heading())
        for name in dict.fromkeys(entry["model"] for entry in entries):
            say(f"\nModel {name}, fitted on {counted(found.observations, 'return')}\n")
            _print_table([entry for entry in entries if entry["model"] == name])
        if found._sensitivities:
            say("\nSensitivities\n")
            _print_sensitivities(found.to_dict()["sensitivities"])


def _print_csv(entries: list[dict[str, Any]]) -> None:
    """The portfolio's row, which has no symbol, and then its contributions."""
    header = ["model", "level", "symbol", "var", "es", "var_error", "es_error"]
    rows = []
    for entry in entries:
        rows.append([entry.get(key) for key in header])
        for symbol, parts in entry["contributions"].items():
            rows.append([entry["model"], entry["level"], symbol, *parts.values(), None, None])
    print_csv(rows, header)


def _print_table(entries: list[dict[str, Any]]) -> None:
    measures = [(entry, measure) for entry in entries for measure in ("var", "es")]
    header = [f"{'VaR' if m == 'var' else 'ES'} {percent(e['level'])}" for e, m in measures]
    symbols = list(entries[0]["contributions"])
    columns = [amounts([e[m], *(e["contributions"][s][m] for s in symbols)]) for e, m in measures]
    labels = ["Portfolio", *(f"  {symbol}" for symbol in symbols)]
    rows = [list(row) for row in zip(labels, *columns, strict=True)]
    errors = [entry[f"{measure}_error"] for entry, measure in measures]
    if any(errors):
        rows.append(["Simulation error", *(figure(error, 2) for error in errors)])
    print_table(rows, ["", *header])
    if factors := list(entries[0].get("factor_contributions", ())):
        parts = [(entry["factor_contributions"], measure) for entry, measure in measures]
        columns = [amounts([own[factor][measure] for factor in factors]) for own, measure in parts]
        say("")
        print_table(map(list, zip(factors, *columns, strict=True)), ["By factor", *header])


def _print_sensitivities(found: dict[str, dict[str, Any]]) -> None:
    found = {measure: each for measure, each in found.items() if each["by"]}
    names = list(dict.fromkeys(name for each in found.values() for name in each["by"]))
    columns = [
        amounts([each["total"], *(each["by"].get(name, 0.0) for name in names)])
        for each in found.values()
    ]
    labels = ["Portfolio", *(f"  {name}" for name in names)]
    print_table(map(list, zip(labels, *columns, strict=True)), ["", *found])
