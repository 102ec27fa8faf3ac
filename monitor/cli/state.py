"""`tailwatch state`: back a book's checkpoint up, and restore it."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.desk_options import DeskArgument
from monitor.cli.output import printable

app = typer.Typer(help="Back a book's state up, or restore it.", no_args_is_help=True)

_Book = Annotated[str, typer.Argument(metavar="BOOK", help="The book's name in the desk file.")]
_File = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.")]


@app.command("export")
def export_state(desk: DeskArgument, book: _Book, file: _File) -> None:
    """Write a book's latest checkpoint to a file. Its worker can keep running."""
    from monitor.live.backups import back_up

    day = back_up(desk, book, file)
    print(printable(f"saved book {book}, open on {day}, to {file}"), file=sys.stderr)


@app.command("import")
def import_state(
    desk: DeskArgument,
    book: _Book,
    file: _File,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the checkpoint that it has.")
    ] = False,
) -> None:
    """Make a backup the book's checkpoint. Stop the workers first."""
    from monitor.live.backups import restore_backup

    day = restore_backup(desk, book, file, force=force)
    print(printable(f"restored book {book}, open on {day}"), file=sys.stderr)
