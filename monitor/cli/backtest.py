"""`tailwatch backtest`: rolling forecasts, their tests and the ranking."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli import options
from monitor.cli.output import Format, FormatOption, check_writable, written
from monitor.errors import InputError


class Loss(StrEnum):
    quantile = "quantile"
    fz0 = "fz0"
    lopez = "lopez"
    sener = "sener"


def command(
    files: options.PricesArgument,
    weights: Annotated[
        options.Texts,
        typer.Option(
            metavar="A=0.6,B=-0.4",
            help="Money held in each, rebalanced daily; or min-variance. By default equal.",
        ),
    ] = None,
    positions: options.PositionsOption = None,
    model: Annotated[
        options.Texts,
        typer.Option(metavar="SPEC", help="Repeatable; also all or mgarch28.  [default: default]"),
    ] = None,
    level: options.LevelsOption = None,
    window: options.WindowOption = options.WINDOW,
    refit: Annotated[
        int, typer.Option(metavar="N", min=1, max=options.MAX_WINDOW, help="Days between fits.")
    ] = options.REFIT,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first day to forecast.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last day to forecast.")
    ] = None,
    horizon: options.HorizonOption = 1,
    rank_by: Annotated[
        Loss, typer.Option(case_sensitive=False, help="The loss that orders the models.")
    ] = Loss.quantile,
    weights_model: Annotated[
        str | None,
        typer.Option(metavar="SPEC", help="With min-variance: one model sets all the weights."),
    ] = None,
    long_only: options.LongOnlyOption = False,
    forecasts: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Also write every day's forecast.")
    ] = None,
    report: options.ReportOption = None,
    returns_of: options.ReturnsOfOption = None,
    instruments: options.InstrumentsOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    duplicates: options.DuplicatesOption = None,
    output: FormatOption = Format.table,
) -> None:
    """Forecast each past day from the days before it, then test and rank the models."""
    from models.catalogue import parse_spec
    from monitor.cli import backtest_output, backtest_run
    from monitor.cli.market import load_market

    specs = backtest_run.expand_specs(model or ["default"])
    levels = options.parse_levels(level)
    rolled = [text.strip().lower() for text in weights or ()] == ["min-variance"]
    if (weights_model or long_only) and not rolled:
        flag = "--weights-model" if weights_model else "--long-only"
        raise InputError(f"{flag} needs --weights min-variance")
    if rolled and positions:
        raise InputError("give --weights or --positions, not both")
    chooser = (weights_model, parse_spec(weights_model)) if weights_model else None
    reading = options.read_options(date_order, decimal, duplicates)
    days = options.parse_day("--start", start, reading), options.parse_day("--end", end, reading)
    check_writable({"--forecasts": forecasts, "--report": report}, files)
    market = load_market(
        files, reading, list(specs.values()), weights=None if rolled else weights,
        positions=positions, instruments=instruments, returns_of=returns_of,
    )  # fmt: skip
    strategy = backtest_run.Strategy(long_only, chooser) if rolled else None
    timing = backtest_run.Timing(*days, window, refit, horizon)
    comparison = backtest_run.compare(market, specs, levels, timing, strategy, rank_by.value)
    if forecasts:
        with written(forecasts) as stream:
            backtest_output.write_forecasts(comparison, stream)
    if report:
        from monitor.report.backtest import backtest_report

        with written(report) as stream:
            stream.write(backtest_report(comparison))
    backtest_output.print_comparison(comparison, output)
