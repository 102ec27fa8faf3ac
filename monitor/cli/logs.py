"""What goes to standard error: one line for a user's mistake, and the log."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from models.core.errors import ModelError
from monitor.analysis.notes import TailwatchWarning
from monitor.cli.output import print_warnings, printable
from monitor.errors import InputError
from streams.errors import SettingsError, StreamError

EXPECTED = (InputError, ModelError, StreamError)


class _OneLine(logging.Formatter):
    """A name with a line break or an escape code in it can't forge or hide a line of the log."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def report(error: Exception) -> int:
    """Print an expected error, and return the exit code: 2 if the fault is in the input."""
    print(f"error: {printable(str(error))}", file=sys.stderr)
    return 2 if isinstance(error, InputError | ModelError | SettingsError) else 1


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each of our warnings as one line, whatever Python's filters say."""

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if category is TailwatchWarning:
            print_warnings([str(message)])
        else:
            usual(message, category, *place)

    usual = warnings.showwarning
    with warnings.catch_warnings(action="always", category=TailwatchWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def log_plainly() -> None:
    for level in (logging.INFO, logging.WARNING, logging.ERROR):
        logging.addLevelName(
            level, "note" if level == logging.INFO else logging.getLevelName(level).lower()
        )
    _log_as("%(levelname)s: %(message)s")


def log_with_times() -> None:
    _log_as("%(asctime)s %(levelname)s: %(message)s")
    # It logs each retry while a broker is away, ten times a second. The stages say what matters.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)


def _log_as(pattern: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine(pattern))
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("tailwatch").setLevel(logging.INFO)
