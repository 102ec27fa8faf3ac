"""What the commands that take a desk file share."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.output import print_warnings
from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.desk.bundle import Bundle
    from monitor.desk.config import Desk
    from monitor.desk.history import DeskSetup

DeskArgument = Annotated[Path, typer.Argument(metavar="DESK", help="The desk file.")]
HttpOption = Annotated[
    str, typer.Option("--http", metavar="HOST:PORT", help="Where to serve the console and metrics.")
]
BookOption = Annotated[str | None, typer.Option("--book", metavar="NAME", help="Only this book.")]
PortfolioOption = Annotated[
    str | None, typer.Option("--portfolio", metavar="NAME", help="Only this portfolio.")
]
ArchiveOption = Annotated[
    Path | None,
    typer.Option(
        "--archive", metavar="FILE", help="Read what `replay --archive` wrote, not Kafka."
    ),
]


def open_desk(path: Path) -> "DeskSetup":
    """Load a desk and its history, and print the warnings."""
    use_one_thread()
    from monitor.desk.history import set_up

    setup = set_up(path)
    print_warnings(setup.warnings)
    return setup


def open_bundled(path: Path) -> tuple["DeskSetup", "Bundle"]:
    """As `open_desk`, with the files that it was loaded from."""
    use_one_thread()
    from monitor.desk.bundle import gather

    return gather(path, open_desk)


def use_one_thread() -> None:
    # The last bits of a matrix product depend on the number of threads, and every run of a
    # book must give the same figures. This takes effect only before numpy is first imported.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ[f"{library}_NUM_THREADS"] = "1"


def chosen_books(desk: "Desk", name: str | None) -> list[str]:
    from tailwatch_text.spelling import nearest

    if name is not None and name not in desk.watched:
        raise InputError(f"{desk.path} has no book {name!r}{nearest(name, desk.watched)}")
    return list(desk.watched) if name is None else [name]
