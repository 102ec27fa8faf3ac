"""How a use case tells of doubts and refusals: as Python's warnings and exceptions."""

import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from models.core.errors import ModelError
from monitor.errors import InputError


class TailwatchWarning(UserWarning):
    """Something in the input or the fit that may make a figure wrong."""


class Notes:
    """One call's warnings. Each is issued once, at once, and kept for the result."""

    def __init__(self) -> None:
        self.texts: tuple[str, ...] = ()

    def add(self, texts: Iterable[str]) -> None:
        for text in texts:
            if text not in self.texts:
                self.texts += (text,)
                warn(text)


def warn(text: str) -> None:
    """Warn in the name of the line that called the use case."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, TailwatchWarning, stacklevel=level)


_OURS = ("monitor.", "streams.", "contextlib", "logging")


@contextmanager
def refusals_as_input_errors() -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise InputError(str(error)) from None


@contextmanager
def log_as_warnings() -> Iterator[None]:
    """The readers of messages and the engine tell of their doubts in the log, as a worker needs."""

    def divert(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            warn(record.getMessage())
        return record.levelno < logging.WARNING

    log = logging.getLogger("tailwatch")
    log.addFilter(divert)
    try:
        yield
    finally:
        log.removeFilter(divert)
