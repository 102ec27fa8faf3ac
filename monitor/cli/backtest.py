"""`tailwatch backtest`: rolling forecasts, their tests and the ranking."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.analysis.arguments import MAX_WINDOW, REFIT, Loss
from monitor.cli import options
from monitor.cli.desk_options import use_one_thread
from monitor.cli.output import Format, FormatOption, check_writable, progress
from monitor.files.formats.writing import write_csv, written


def command(
    files: options.PricesOrDeskArgument = None,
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
    window: options.WindowOption = None,
    refit: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=MAX_WINDOW, help=f"Days between fits.  [default: {REFIT}]"
        ),
    ] = None,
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
    """Forecast each past day from the days before it, then test and rank the models."""
    use_one_thread()
    from models.numerics.cores import usable_cores
    from monitor.analysis.backtest import FORECAST_COLUMNS, backtest
    from monitor.cli.backtest_output import print_backtest

    check_writable({"--forecasts": forecasts, "--report": report}, files, desk)
    found = backtest(
        files, weights=weights or None, positions=positions or None, model=model, level=level,
        refit=refit, start=start, end=end, horizon=horizon, rank_by=rank_by,
        weights_model=weights_model, long_only=long_only, returns=are_returns,
        returns_in=returns_in, cores=usable_cores(), progress=progress,
        window=window, instruments=instruments, returns_of=returns_of, repair=repair,
        accept=accept, date_order=date_order, decimal=decimal, duplicates=duplicates,
        desk=desk, book=book, portfolio=portfolio,
    )  # fmt: skip
    if forecasts:
        with written(forecasts) as stream:
            write_csv(found._forecasts(), FORECAST_COLUMNS, stream)
    if report:
        found.report(report)
    print_backtest(found, output)
