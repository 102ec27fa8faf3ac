"""`tailwatch run`: the live worker."""

import logging
import os
import signal
import sys
from enum import StrEnum
from typing import Annotated

import typer

from monitor.cli.desk_options import DeskArgument, HttpOption, open_bundled
from monitor.cli.logs import EXPECTED, log_with_times, report
from monitor.web.address import DEFAULT_ADDRESS, Address


class Clock(StrEnum):
    wall = "wall"
    event = "event"


def command(
    desk: DeskArgument,
    http: HttpOption = DEFAULT_ADDRESS,
    clock: Annotated[
        Clock,
        typer.Option(
            case_sensitive=False, help="What closes a day: the time, or the messages alone."
        ),
    ] = Clock.wall,
) -> None:
    """Run the live worker on Kafka. Start more of them to scale."""
    # Until the worker takes the signal over, there is nothing to hand over.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    address, (setup, bundle) = Address.parse(http), open_bundled(desk)
    setup.desk.kafka.connection()
    from models.warm import start_compiling
    from monitor.live.runtime import new_loop, tune_runtime
    from monitor.live.worker import Worker

    log_with_times()
    # All of it, since an edit may bring any model or instrument while breaches are being watched.
    start_compiling().finish()
    tune_runtime()
    code = 0
    try:
        worker = Worker(setup, bundle, wall=clock is Clock.wall)
        del bundle
        new_loop().run_until_complete(worker.run(address))
    except EXPECTED as error:
        code = report(error)
    except Exception:
        logging.getLogger("tailwatch").exception("the worker crashed")
        code = 1
    # A thread may be deep in a fit, and an ordinary exit would wait for it.
    sys.stderr.flush()
    os._exit(code)
