"""`tailwatch fit`: a model's parameters and diagnostics."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli import options
from monitor.cli.output import (
    Format,
    FormatOption,
    check_writable,
    print_csv,
    print_json,
    print_table,
    print_warnings,
    say,
    written,
)
from monitor.errors import InputError
from monitor.files.options import ReadOptions

if TYPE_CHECKING:
    from models.returns import Returns
    from monitor.files.prices import Days


def command(
    files: options.PricesArgument,
    model: options.ModelOption = None,
    are_returns: Annotated[
        bool, typer.Option("--returns", help="The columns are returns already; dates are optional.")
    ] = False,
    window: options.WindowOption = options.WINDOW,
    end: options.EndOption = None,
    report: options.ReportOption = None,
    returns_of: options.ReturnsOfOption = None,
    instruments: options.InstrumentsOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    duplicates: options.DuplicatesOption = None,
    output: FormatOption = Format.table,
) -> None:
    """Fit a model to the latest window, and show its parameters and diagnostics."""
    from models.catalogue import parse_spec
    from models.inference import describe
    from monitor.cli.market import load_market
    from monitor.report import fit_summary

    text = options.only_one("--model", model, "default")
    spec = parse_spec(text)
    reading = options.read_options(date_order, decimal, duplicates)
    day = options.parse_day("--end", end, reading)
    check_writable({"--report": report}, files)
    if are_returns and returns_of:
        raise InputError("--returns-of is for prices, and --returns says that these are none")
    if are_returns:
        returns, days = _given_returns(files, reading, instruments, day, window)
    else:
        market = load_market(files, reading, [spec], instruments=instruments, returns_of=returns_of)
        modelled = market.before(day).modelled([spec], window)
        returns = modelled.latest(window)
        days = modelled.table.days[-len(returns) :]
    fitted = spec.fit(returns)
    found = describe(spec, fitted, returns)
    print_warnings(found.warnings)
    summary = fit_summary.summarize(text, found, returns)
    if report:
        from monitor.report.fit import fit_report

        with written(report) as stream:
            stream.write(fit_report(summary, fitted, found, returns, days))
    if output is Format.json:
        print_json(summary)
    elif output is Format.csv:
        print_csv(_long_rows(summary), ["series", "kind", "name", "value", "error", "p_value"])
    else:
        span = "" if days is None else f", {days[0]} to {days[-1]}"
        say(f"Model {text}{span}: {fit_summary.criteria(summary)}.")
        say("\n".join(fit_summary.findings(summary)))
        for title, (header, rows) in fit_summary.grids(summary).items():
            say(f"\n{title}\n")
            print_table(rows, header, left=(0, 1))


def _given_returns(
    files: list[Path],
    reading: ReadOptions,
    instruments: options.Texts,
    end: str | None,
    window: int,
) -> "tuple[Returns, Days | None]":
    import numpy as np

    from models.returns import Returns
    from monitor.cli.market import chosen_symbols, short_history
    from monitor.files.returns import read_returns

    table = read_returns(files, reading)
    symbols = sorted(chosen_symbols(instruments, table.symbols) or table.symbols)
    values = table.values[:, [table.symbols.index(symbol) for symbol in symbols]]
    used = ~np.isnan(values).all(axis=1)
    if end is not None:
        if table.days is None:
            raise InputError("--end needs a file with dates")
        used &= table.days < np.datetime64(end)
    count = int(used.sum())
    cut = f"only the last {window:,} of {count:,} returns are used: --window {count} takes all"
    print_warnings([*table.warnings, *short_history(count, window), *[cut] * (count > window)])
    returns = Returns.from_values(symbols, values[used]).rows(count - window, count)
    return returns, None if table.days is None else table.days[used][-window:]


def _long_rows(summary: dict[str, Any]) -> Iterator[list[object]]:
    """A row for each figure. Those of the whole model have no series."""
    for key in ("observations", "loglik", "aic", "bic", "converged"):
        yield [None, "fit", key, summary[key], None, None]
    for symbol, owner in [(None, summary), *summary["series"].items()]:
        if symbol is not None:
            yield [symbol, "fit", "loglik", owner["loglik"], None, None]
        for name, value in owner["params"].items():
            yield [symbol, "parameter", name, value, owner["errors"].get(name), None]
        groups = {f"{side}_tail": tail for side, tail in owner.get("tails", {}).items()}
        groups |= owner.get("diagnostics") or owner["portmanteau"]
        for kind, figures in groups.items():
            for name, found in figures.items():
                test = found if isinstance(found, dict) else {"statistic": found, "p_value": None}
                label = name if symbol is not None else f"hosking_{name}"
                yield [symbol, kind, label, test["statistic"], None, test["p_value"]]
