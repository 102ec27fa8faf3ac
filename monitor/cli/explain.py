"""`tailwatch explain`: compute a past forecast again, and say why it moved."""

from datetime import date
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli import options
from monitor.cli.desk_options import (
    ArchiveOption,
    BookOption,
    DeskArgument,
    PortfolioOption,
    chosen_books,
)
from monitor.cli.output import (
    Format,
    FormatOption,
    print_csv,
    print_json,
    print_table,
    print_warnings,
)
from monitor.errors import InputError
from monitor.files.options import ReadOptions
from monitor.report.wording import figure

if TYPE_CHECKING:
    from pathlib import Path

    from monitor.desk.config import Desk

_AMOUNTS = ("var", "previous_var", "change", "market", "refit", "positions")
_COLUMNS = (
    "book",
    "portfolio",
    "day",
    "model",
    "level",
    *_AMOUNTS,
    "recomputed_var",
    "revision",
    "fit",
    "config",
)


def command(
    desk: DeskArgument,
    day: Annotated[str, typer.Option(metavar="DATE", help="The day that was forecast.")],
    book: BookOption = None,
    portfolio: PortfolioOption = None,
    archive: ArchiveOption = None,
    output: FormatOption = Format.table,
) -> None:
    """Compute a past forecast again from the archive, and split its change from the day before."""
    from monitor.desk.load import load_desk

    wanted = date.fromisoformat(options.parse_day("--day", day, ReadOptions()) or "")
    loaded = load_desk(desk)
    rows, spans = [], []
    for name in chosen_books(loaded, book):
        found, span = _explained(loaded, name, wanted, archive)
        rows += [row for row in found if portfolio in (None, row["portfolio"])]
        spans.append(f"book {name} has {span}")
    if not rows:
        whose = f" of portfolio {portfolio!r}" if portfolio else ""
        raise InputError(f"the archive has no forecast{whose} for {wanted}: {'; '.join(spans)}")
    print_warnings(
        f"{row['portfolio']}, {row['model']}: release {row['release']} published {row['var']}, "
        f"and this one computes {row['recomputed_var']}"
        for row in rows
        if not row["matches"]
    )
    if output is Format.json:
        print_json({"forecasts": rows})
    elif output is Format.csv:
        print_csv(([row[column] for column in _COLUMNS] for row in rows), _COLUMNS)
    else:
        _print_table(rows)


def _explained(
    desk: "Desk", book: str, day: date, path: "Path | None"
) -> tuple[list[dict[str, Any]], str]:
    from monitor.engine.archive import Forecasts, parse_name, unpack
    from monitor.engine.explanation import explain
    from monitor.live.archives import visit_archive

    days: set[date] = set()
    kept: dict[bool, tuple[tuple[date, int], str, bytes]] = {}

    def visit(name: str, data: bytes) -> None:
        kind, when, issue = parse_name(name)
        if kind == "forecasts":
            days.add(when)
            known = kept.get(when == day)
            if when <= day and (known is None or (when, issue) >= known[0]):
                kept[when == day] = (when, issue), name, data

    visit_archive(desk, book, path, visit)
    span = f"trading days from {min(days)} to {max(days)}" if days else "none"
    if True not in kept:
        return [], span
    entries = {same: unpack(data, Forecasts, name) for same, (_, name, data) in kept.items()}
    rows = explain(entries[True], entries.get(False))
    dates = ("day", "previous_day")
    return [
        {"book": book, **row, **{k: row[k] and str(row[k]) for k in dates}} for row in rows
    ], span


def _print_table(rows: list[dict[str, Any]]) -> None:
    print_table(
        (
            [
                *(row["book"], row["portfolio"], row["model"], f"{row['level'] * 100:g}%"),
                *(figure(row[amount]) for amount in _AMOUNTS),
                *("same" if row["matches"] else figure(row["recomputed_var"]), row["fit"] or ""),
            ]
            for row in rows
        ),
        [
            *("Book", "Portfolio", "Model", "Level", "VaR", "Day before", "Change"),
            *("by market", "by refit", "by positions", "Recomputed", "Fit"),
        ],
        left=(0, 1, 2, 11),
    )
