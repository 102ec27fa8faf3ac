"""`tailwatch explain`: compute a past forecast again, and say why it moved."""

from datetime import date
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.analysis import arguments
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
    say,
)
from monitor.errors import InputError
from monitor.files.values.options import ReadOptions
from monitor.report.wording import figure

if TYPE_CHECKING:
    from pathlib import Path

    from monitor.desk.config import Desk

_MAX_INSTRUMENTS = 10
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
    from monitor.live.archived_bars import archived_bars

    wanted = date.fromisoformat(arguments.parse_day("--day", day, ReadOptions()) or "")
    loaded = load_desk(desk)
    rows, spans, bars = [], [], list[dict[str, Any]]()
    for name in chosen_books(loaded, book):
        found, span = _explained(loaded, name, portfolio, wanted, archive)
        rows += found
        if found and (loaded.books | loaded.totals)[name].keeps_bars:
            bars += ({"book": name, **bar} for bar in archived_bars(loaded, name, archive, wanted))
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
        print_json({"forecasts": rows, **({"bars": bars} if bars else {})})
    elif output is Format.csv:
        print_csv(([row[column] for column in _COLUMNS] for row in rows), _COLUMNS)
    else:
        _print_table(rows)
        _print_parts(rows)
        _print_bars(bars)


def _explained(
    desk: "Desk", book: str, portfolio: str | None, day: date, path: "Path | None"
) -> tuple[list[dict[str, Any]], str]:
    from msgspec import to_builtins

    from monitor.engine.queries.explanation import DayEntries, explain_day
    from monitor.live.archives import visit_archive

    entries = DayEntries(day)
    visit_archive(desk, book, path, entries.visit)
    rows = [
        {"book": book, **to_builtins(row, enc_hook=float)}
        for row in explain_day(entries, portfolio)
    ]
    return rows, entries.span


def _print_parts(rows: list[dict[str, Any]]) -> None:
    """For each portfolio's first model, which is its book's own, at the highest level."""
    shown: dict[tuple[str, str], dict[str, Any]] = {}
    for row in rows:
        if shown.setdefault((row["book"], row["portfolio"]), row)["model"] == row["model"]:
            shown[row["book"], row["portfolio"]] = row
    for (book, portfolio), row in shown.items():
        start = f"\n{book}/{portfolio}: the change in {row['level'] * 100:g}% VaR"
        if parts := (row["instruments"] or [])[:_MAX_INSTRUMENTS]:
            say(f"{start} by instrument")
            amounts = ("previous_var", "var", "change")
            lines = ([part["symbol"], *(figure(part[a]) for a in amounts)] for part in parts)
            print_table(lines, ["Instrument", "Day before", "Contribution", "Change"], left=(0,))
        if row["trades"]:
            say(f"{start} by trade")
            lines = (
                [
                    *(part["trade_id"] or "all else", part["symbol"] or ""),
                    f"{part['quantity']:,.10g}" if part["trade_id"] else "",
                    figure(part["change"]),
                ]
                for part in row["trades"]
            )
            print_table(lines, ["Trade", "Instrument", "Quantity", "Change"], left=(0, 1))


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


def _print_bars(bars: list[dict[str, Any]]) -> None:
    """The last day that the forecasts had seen, with its most volatile instruments first."""
    lines = []
    for bar in sorted(bars, key=lambda bar: -(bar["rv"] or 0))[:_MAX_INSTRUMENTS]:
        prices = (bar[key] for key in ("open", "high", "low", "close"))
        lines.append([
            *(bar["book"], bar["symbol"], bar["date"]),
            *("" if price is None else f"{price:,.10g}" for price in prices),
            "" if bar["rv"] is None else f"{bar['rv'] ** 0.5:.2%}",
        ])  # fmt: skip
    if lines:
        say("\nThe day before")
        header = ["Book", "Instrument", "Day", "Open", "High", "Low", "Close", "Realized"]
        print_table(lines, header, left=(0, 1, 2))
