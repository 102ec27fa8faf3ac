"""`tailwatch report`: the evening report, or over a period the backtesting pack."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.analysis import arguments
from monitor.cli.desk_options import (
    ArchiveOption,
    BookOption,
    DeskArgument,
    PortfolioOption,
    chosen_books,
    open_desk,
)
from monitor.cli.output import print_warnings, say
from monitor.errors import InputError
from monitor.files.values.options import ReadOptions

if TYPE_CHECKING:
    from monitor.desk.config import Desk
    from monitor.report.document import Document

Day = str | None


def command(
    desk: DeskArgument,
    day: Annotated[
        Day, typer.Option(metavar="DATE", help="The evening report's day. By default, the last.")
    ] = None,
    first: Annotated[
        Day, typer.Option("--from", metavar="DATE", help="The backtesting pack's first day.")
    ] = None,
    last: Annotated[Day, typer.Option("--to", metavar="DATE", help="Its last day.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="FILE.html, or FILE.xlsx for a workbook.")
    ] = None,
    book: BookOption = None,
    portfolio: PortfolioOption = None,
    archive: ArchiveOption = None,
) -> None:
    """Write the evening report from the archive, or over a period the backtesting pack."""
    flags = {"--day": day, "--from": first, "--to": last}
    texts = (arguments.parse_day(flag, text, ReadOptions()) for flag, text in flags.items())
    evening, start, end = (date.fromisoformat(text) if text else None for text in texts)
    if evening and (start or end):
        raise InputError("give --day for the evening report, or --from and --to for the pack")
    if start and end and start > end:
        raise InputError(f"--from {start} is after --to {end}")
    if out is not None and out.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(f"--out {out}: name a file that ends in .html or .xlsx")
    if start or end:
        document = _pack(desk, book, portfolio, archive, (start or date.min, end or date.max))
        out = out or Path("backtesting-pack.html")
    else:
        document, evening = _evening(desk, book, portfolio, archive, evening)
        out = out or Path(f"evening-report-{evening}.html")
    _write(document, out)
    print_warnings(document.warnings)
    say(f"Wrote {out}")


def _books(desk: "Desk", book: str | None, portfolio: str | None) -> list[str]:
    """The widest total first."""
    from monitor.desk.members import gathered

    names = [
        n for n in chosen_books(desk, book) if portfolio in (None, *desk.watched[n].portfolios)
    ]
    if not names:
        raise InputError(f"{desk.path} has no such portfolio: {portfolio!r}")
    return sorted(names, key=lambda name: -len(gathered(desk.watched[name])))


def _evening(
    path: Path, book: str | None, portfolio: str | None, archive: Path | None, day: date | None
) -> tuple["Document", date]:
    from monitor.analysis.reporting.evening import evening_report
    from monitor.analysis.reporting.record import BookRecord, closed_days
    from monitor.desk.load import load_desk

    desk = load_desk(path)
    names = _books(desk, book, portfolio)
    day = day or max(
        (d for name in names for d in closed_days(desk, name, archive)), default=date.min
    )
    records = [BookRecord(desk, name, archive, day) for name in names]
    document = evening_report(records, day, portfolio)
    if not document.chapters:
        days = [each for record in records for each in record.closed_days]
        if not days:
            raise InputError("the archive has no closed day yet")
        raise InputError(
            f"the archive has no close on {day}: its days are from {min(days)} to {max(days)}"
        )
    return document, day


def _pack(
    path: Path,
    book: str | None,
    portfolio: str | None,
    archive: Path | None,
    span: tuple[date, date],
) -> "Document":
    setup = open_desk(path)
    from monitor.analysis.reporting.pack import backtesting_pack
    from monitor.analysis.reporting.record import BookRecord

    records = [
        BookRecord(setup.desk, n, archive, span[1]) for n in _books(setup.desk, book, portfolio)
    ]
    document = backtesting_pack(records, setup.watched, span, portfolio)
    if not document.chapters:
        raise InputError("the archive has no scored day in that period")
    return document


def _write(document: "Document", out: Path) -> None:
    from monitor.files.formats.writing import written

    if out.suffix.lower() == ".xlsx":
        from monitor.report.workbook import workbook

        contents = workbook(document)
    else:
        from monitor.report.desk_page import desk_page

        contents = desk_page(document).encode(errors="replace")
    with written(out) as stream:
        stream.buffer.write(contents)
