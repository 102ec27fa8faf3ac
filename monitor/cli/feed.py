"""`tailwatch feed`: send files to Kafka."""

import math
import sys
import time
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
from monitor.errors import InputError


def command(
    desk: DeskArgument,
    files: FilesArgument = None,
    trades: TradesOption = None,
    snapshot: SnapshotOption = None,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Keep the messages' pace, X times as fast. By default, no pace."
        ),
    ] = None,
    close: Annotated[bool, typer.Option("--close", help="Close the last day too.")] = False,
    strict: StrictOption = False,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
) -> None:
    """Send files of ticks, positions and trades to Kafka, in time order."""
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed must be above 0, not {speed:g}")
    paths, setup = all_files(files, trades, snapshot), open_desk(desk)
    import asyncio

    from monitor.live.recordings import recordings
    from streams.clients import reaching
    from streams.feeding import send_all

    kafka, tally = setup.desk.kafka, new_tally(paths)
    messages = recordings(
        setup,
        files or (),
        arguments.read_options(date_order, decimal, None),
        close=close,
        trades=trades or (),
        snapshots=snapshot or (),
        undated=None if files or trades else time.time(),
    )
    with reaching(kafka):
        count = asyncio.run(send_all(kafka, tally.judging(messages, setup.routes), speed))
    print(f"sent {count:,} message{'s' * (count != 1)}", file=sys.stderr)
    conclude(tally, strict=strict)
