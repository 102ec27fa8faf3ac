"""The entry point: finds the subcommand, and turns a user's mistake into one message."""

import atexit
import gc
import importlib
import os
import sys

import typer

from monitor.cli import state
from monitor.cli.logs import EXPECTED, log_plainly, plain_warnings, report

# Each is a module of this package with a function `command`. They import numpy, pandas and
# Faust inside that function, so that --help answers at once.
COMMANDS = (
    "demo",
    "check",
    "run",
    "apply",
    "replay",
    "feed",
    "reconcile",
    "risk",
    "backtest",
    "validate",
    "fit",
    "optimize",
    "explain",
    "report",
    "export",
    "prices",
    "models",
    "schema",
)


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Tailwatch: live VaR, breaches and backtests from price ticks.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        app.command(name)(importlib.import_module(f"monitor.cli.{name}").command)
    app.add_typer(state.app, name="state")
    return app


def main() -> None:
    # By default the collector walks through every loaded module again and again, and several times
    # more on the way out. That is a fifth of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    log_plainly()
    try:
        with plain_warnings():
            build_app()(prog_name="tailwatch")
    except EXPECTED as error:
        sys.exit(report(error))
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
