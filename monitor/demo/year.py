"""The demo's year, when only its summary is wanted: each portfolio may then have its own core."""

import json
import multiprocessing
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from msgspec import structs

from models.core.returns import Floats
from monitor.desk.setup import BookSetup
from monitor.engine.book import Book
from monitor.engine.measure.track_record import Key
from monitor.live.replay import Replay
from streams.instructions import Watermark
from streams.pacing import Recorded
from streams.routes import Routes

Message = Recorded | Watermark
Advance = Callable[[int], None]


class Year(NamedTuple):
    """The events, one book after another, and the tables of the track record."""

    events: list[dict[str, Any]]
    tables: dict[Key, Floats]


def opened(setup: BookSetup, cores: int) -> list[Book]:
    """The book, or one for each portfolio, whose figures don't depend on the others'."""
    config, parts = setup.config, [setup]
    # Only a fork starts soon enough to pay, and other systems' libraries aren't safe in one.
    if cores >= len(config.portfolios) and sys.platform == "linux":
        alone = (structs.replace(config, portfolios=dict([x])) for x in config.portfolios.items())
        parts = [replace(setup, config=each) for each in alone]
    # The summary has only the last day's verdicts, by when no day of the history counts.
    return [Book(part, seeding=False, scoring=False) for part in parts]


def replayed(
    books: Sequence[Book],
    routes: Routes,
    messages: Sequence[Message],
    progress: AbstractContextManager[Advance],
) -> Year:
    """Run the books side by side. `progress` is told of the messages that the first has taken."""
    # Before the progress bar starts its thread.
    answers = [_started(book, routes, messages) for book in books[1:]]
    with progress as advance:
        years = [_year(books[0], routes, _counted(messages, advance))]
        for book, answer in zip(books[1:], answers, strict=True):
            try:
                with answer:
                    years.append(answer.recv())
            except (EOFError, OSError):  # Its process never started, or was killed.
                years.append(_year(book, routes, messages))
    tables = {key: table for year in years for key, table in year.tables.items()}
    return Year([event for year in years for event in year.events], tables)


def _counted(messages: Iterable[Message], advance: Advance) -> Iterator[Message]:
    for message in messages:
        advance(1)
        yield message


def _year(book: Book, routes: Routes, messages: Iterable[Message]) -> Year:
    outputs = Replay(routes, {book.setup.config.name: book}).run(messages)
    events = [json.loads(event) for _, output in outputs for event in output.events]
    return Year(events, book.state.published.record.tables)


def _started(book: Book, routes: Routes, messages: Sequence[Message]) -> Connection:
    """Where a copy of this process will send the book's year."""
    answer, sender = multiprocessing.Pipe(duplex=False)

    def work() -> None:
        # The parent takes Ctrl-C, and ends its daemons as it exits.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        answer.close()
        with suppress(BrokenPipeError):
            sender.send(_year(book, routes, messages))

    with sender, suppress(OSError):
        multiprocessing.get_context("fork").Process(target=work, daemon=True).start()
    return answer
