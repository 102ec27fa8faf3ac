"""`tailwatch replay`: the live engine on files."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from monitor.analysis import arguments
from monitor.cli import options
from monitor.cli.desk_options import DeskArgument, open_desk
from monitor.cli.recorded_files import (
    FilesArgument,
    SnapshotOption,
    StrictOption,
    TradesOption,
    all_files,
    conclude,
    new_tally,
)


def command(
    desk: DeskArgument,
    files: FilesArgument = None,
    trades: TradesOption = None,
    snapshot: SnapshotOption = None,
    archive: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also write the archive that `explain` and `export` read."
        ),
    ] = None,
    strict: StrictOption = False,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
) -> None:
    """Run the monitor on files, and print its events as JSON lines.

    The end of the input closes the last day.
    """
    paths, setup = all_files(files, trades, snapshot), open_desk(desk)
    from monitor.analysis.replay import replayed

    reading, tally = arguments.read_options(date_order, decimal, None), new_tally(paths)
    for events in replayed(
        setup, files or (), trades or (), snapshot or (), reading, archive, tally
    ):
        sys.stdout.buffer.writelines(event + b"\n" for event in events)
    sys.stdout.buffer.flush()
    conclude(tally, strict=strict)
