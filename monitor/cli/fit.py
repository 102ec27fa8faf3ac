"""`tailwatch fit`: a model's parameters and diagnostics."""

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


def command(
    files: options.PricesOrDeskArgument = None,
    model: options.ModelOption = None,
    are_returns: options.ReturnsOption = False,
    window: options.WindowOption = None,
    end: options.EndOption = None,
    report: options.ReportOption = None,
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
    """Fit a model to the latest window, and show its parameters and diagnostics."""
    from monitor.analysis.fit import FIGURE_COLUMNS, figure_rows, fit
    from monitor.report.fit_summary import grids

    check_writable({"--report": report}, files, desk)
    found = fit(
        files, model=model, end=end, returns=are_returns,
        window=window, instruments=instruments, returns_of=returns_of, repair=repair,
        accept=accept, date_order=date_order, decimal=decimal, duplicates=duplicates,
        desk=desk, book=book, portfolio=portfolio,
    )  # fmt: skip
    if report:
        found.report(report)
    if output is Format.json:
        print_json(found.to_dict())
    elif output is Format.csv:
        print_csv(figure_rows(found.to_dict()), FIGURE_COLUMNS)
    else:
        say("\n".join(found._sentences()))
        for title, (header, rows) in grids(found.to_dict()).items():
            say(f"\n{title}\n")
            print_table(rows, header, left=(0, 1))
