"""`tailwatch feed`: send files to Kafka."""

import math
import sys
from typing import Annotated

import typer

from monitor.cli import options
from monitor.cli.desk_options import DeskArgument, FilesArgument, open_desk
from monitor.errors import InputError


def command(
    desk: DeskArgument,
    files: FilesArgument,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Keep the messages' pace, X times as fast. By default, no pace."
        ),
    ] = None,
    close: Annotated[bool, typer.Option("--close", help="Close the last day too.")] = False,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
) -> None:
    """Send files of ticks, positions and trades to Kafka, in time order."""
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"--speed must be above 0, not {speed:g}")
    setup = open_desk(desk)
    import asyncio

    from monitor.live.recordings import recordings
    from streams.clients import reaching
    from streams.feeding import send_all

    kafka = setup.desk.kafka
    messages = recordings(
        setup, files, options.read_options(date_order, decimal, None), close=close
    )
    with reaching(kafka):
        count = asyncio.run(send_all(kafka, messages, speed))
    print(f"sent {count:,} message{'s' * (count != 1)}", file=sys.stderr)
