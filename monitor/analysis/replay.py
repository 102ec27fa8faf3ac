"""The live engine on recorded ticks, positions and trades."""

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from models.numerics.blas import one_thread
from monitor.analysis.arguments import listed, read_options
from monitor.analysis.inputs import Prices
from monitor.analysis.notes import Notes, log_as_warnings, refusals_as_input_errors, warn
from monitor.desk.history import DeskSetup, set_up
from monitor.engine.book import Book
from monitor.errors import InputError
from monitor.files.formats.source import Readable, name_of
from monitor.files.values.options import ReadOptions
from monitor.live.archives import append_entry, start_archive_file
from monitor.live.recordings import recordings
from monitor.live.replay import Replay
from monitor.live.tally import Tally
from streams.bookings import tallied
from streams.rejected import legible_fields


@refusals_as_input_errors()
def replay(
    desk: str | os.PathLike[str],
    *files: Prices,
    trades: Prices = None,
    snapshot: Prices = None,
    archive: str | os.PathLike[str] | None = None,
    strict: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
) -> Iterator[dict[str, Any]]:
    """Run the monitor on files or DataFrames, and give its events as they come.

    A rejected message is a warning, or with `strict` an InputError once all is read.
    """
    kinds = _inputs(*files), _inputs(trades), _inputs(snapshot)
    names = [name_of(one) for kind in kinds for one in kind]
    if not names:
        raise InputError("name at least one file, or give --trades or --snapshot")
    setup, tally = set_up(Path(desk)), Tally(names, warn)
    Notes().add(setup.warnings)
    reading, kept = read_options(date_order, decimal, None), Path(archive) if archive else None
    return _events(replayed(setup, *kinds, reading, kept, tally), tally, strict)


def _inputs(*given: Prices) -> list[Readable]:
    found = [one for some in given for one in listed(some)]
    return [Path(one) if isinstance(one, str | os.PathLike) else one for one in found]


def _events(steps: Iterator[list[bytes]], tally: Tally, strict: bool) -> Iterator[dict[str, Any]]:
    while True:
        # The last bits of a figure depend on the number of threads.
        with refusals_as_input_errors(), one_thread(), log_as_warnings():
            events = next(filter(None, steps), None)
        if events is None:
            break
        yield from map(json.loads, events)
    Notes().add(tally.warnings())
    if strict and tally.rejected.total():
        raise InputError(tally.summary())


def replayed(
    setup: DeskSetup,
    files: Sequence[Readable],
    trades: Sequence[Readable],
    snapshots: Sequence[Readable],
    reading: ReadOptions,
    archive: Path | None,
    tally: Tally,
) -> Iterator[list[bytes]]:
    """Each step's events. The end of the input closes the last day."""
    messages = recordings(setup, files, reading, close=True, trades=trades, snapshots=snapshots)
    books = {
        name: Book(book, archiving=archive is not None) for name, book in setup.watched.items()
    }
    replay = Replay(setup.routes, books, len(files) + len(trades) + len(snapshots))
    with start_archive_file(archive) if archive else contextlib.nullcontext() as kept:
        for book, output in replay.run(messages):
            yield output.events
            for topic, entries in (("archive", output.archive), ("diary", output.diary)):
                for name, data in entries:
                    assert kept and book
                    append_entry(kept, book, name, data, topic)
            for rejection in output.rejections:
                tally.reject(replay.origin(rejection), rejection.cause, rejection.reason)
                if book is not None:
                    tally.taken.subtract(tallied(legible_fields(rejection.message.encode())))
    tally.taken.update(replay.positions.taken + replay.ticks.taken)
    tally.unknown_symbols = replay.ticks.unknown_symbols
