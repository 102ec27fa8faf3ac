"""What `replay` and `feed` share: the files that they take, and how they end."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.output import print_warnings, printable
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.live.tally import Tally

FilesArgument = Annotated[
    list[Path] | None,
    typer.Argument(metavar="FILE...", help="Ticks, positions and trades: JSON lines or tables."),
]
TradesOption = Annotated[
    list[Path] | None,
    typer.Option("--trades", metavar="FILE", help="A table of trades, whatever it looks like."),
]
SnapshotOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--snapshot", metavar="FILE", help="A table of positions that replaces its portfolios."
    ),
]
StrictOption = Annotated[bool, typer.Option("--strict", help="Exit 1 if anything is rejected.")]


def all_files(*kinds: list[Path] | None) -> list[Path]:
    files = [path for paths in kinds for path in paths or ()]
    if not files:
        raise InputError("name at least one file, or give --trades or --snapshot")
    return files


def new_tally(files: list[Path]) -> "Tally":
    from monitor.live.tally import Tally

    return Tally(files, lambda line: print(printable(line), file=sys.stderr))


def conclude(tally: "Tally", *, strict: bool) -> None:
    print_warnings(tally.warnings())
    print(tally.summary(), file=sys.stderr)
    if strict and tally.rejected.total():
        raise typer.Exit(1)
