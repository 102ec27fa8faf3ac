"""`tailwatch export`: the live results, as a table that `validate` reads."""

from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.analysis import arguments
from monitor.cli import options
from monitor.cli.desk_options import (
    ArchiveOption,
    BookOption,
    DeskArgument,
    PortfolioOption,
    chosen_books,
)
from monitor.cli.output import Format, FormatOption, print_csv, print_json, print_warnings
from monitor.errors import InputError

_COLUMNS = (
    *("date", "book", "portfolio", "model", "level", "pnl", "var", "es"),
    *("gross", "actual_pnl", "degraded", "revision"),
)


def command(
    desk: DeskArgument,
    book: BookOption = None,
    portfolio: PortfolioOption = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="SPEC", help="A challenger, or `all`. By default, the book's model."),
    ] = None,
    level: Annotated[
        options.Texts, typer.Option("--level", metavar="L", help="Only this level. Repeatable.")
    ] = None,
    bars: Annotated[
        bool, typer.Option("--bars", help="Instead, one book's closes, ranges and variances.")
    ] = False,
    archive: ArchiveOption = None,
    output: FormatOption = Format.csv,
) -> None:
    """Print every scored day from the archive, at its latest revision."""
    from msgspec.structs import asdict

    from monitor.desk.load import load_desk
    from monitor.engine.archive import Results, parse_name, unpack
    from monitor.live.archives import visit_archive

    loaded, levels = load_desk(desk), arguments.parse_levels(level) if level else None
    if bars:
        return _print_bars(loaded, book, archive, output)
    rows: list[dict[str, Any]] = []
    for name in chosen_books(loaded, book):
        entries: dict[tuple[Any, ...], tuple[str, bytes]] = {}

        def keep(entry: str, data: bytes, entries: Any = entries) -> None:
            kind, *order = parse_name(entry)
            if kind == "results":
                entries[tuple(order)] = entry, data

        visit_archive(loaded, name, archive, keep)
        spec = model or loaded.watched[name].model
        for day, (entry, data) in {order[0]: entries[order] for order in sorted(entries)}.items():
            for result in unpack(data, Results, entry).results:
                row = asdict(result.described(day)) | {
                    "date": str(day),
                    "book": name,
                    "gross": result.gross,
                }
                if (
                    result.scored
                    and portfolio in (None, row["portfolio"])
                    and spec in ("all", row["model"])
                    and (levels is None or row["level"] in levels)
                ):
                    rows.append({column: row[column] for column in _COLUMNS})
    print_warnings([] if rows else ["the archive has no such scored day"])
    if output is Format.json:
        print_json({"results": rows})
    else:
        print_csv((list(row.values()) for row in rows), _COLUMNS)


def _print_bars(desk: Any, book: str | None, archive: Path | None, output: Format) -> None:
    from monitor.analysis.prices import BAR_COLUMNS
    from monitor.live.archived_bars import archived_bars

    name, *others = chosen_books(desk, book)
    if others:
        raise InputError(
            f"--bars are one book's: choose with --book among {name}, {', '.join(others)}"
        )
    rows = archived_bars(desk, name, archive)
    print_warnings([] if rows else [f"the archive has no bars: no model of {name} has read any"])
    if output is Format.json:
        print_json({"bars": rows})
    else:
        print_csv((list(row.values()) for row in rows), BAR_COLUMNS)
