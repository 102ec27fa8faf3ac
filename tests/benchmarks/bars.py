"""What keeping bars adds to the cost of a tick.

    python -m tests.benchmarks.bars

Two books take turns at each poll of a whole session, its refreshes of live VaR and its close.
"""

import tempfile
import time
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from models.numerics.blas import one_thread
from monitor.desk.history import set_up
from monitor.engine.book import Book
from streams.frames import Frame, Part
from streams.tick_source import TickSource
from tests.benchmarks.stream_desk import OPEN, ticks, write_desk

INSTRUMENTS, RATE, SECONDS, POLL = 20, 100, 7 * 3600, 500


class _Record(NamedTuple):
    offset: int
    value: bytes


def _session(folder, model, refresh):
    """Is sent each poll, and then None for the close. Gives the CPU seconds that each took."""
    settings = f'model = "{model}"\nopen = "09:00"\nrefresh = "{refresh}"'
    setup = set_up(write_desk(folder, instruments=INSTRUMENTS, portfolios=2, settings=settings))
    book, source = Book(setup.books["b0"], seeding=False), TickSource("ticks/0", setup.routes)
    source.advance(OPEN)
    poll = yield
    while True:
        began, close = time.process_time(), book.state.market.close
        source.take(poll) if poll else source.advance(close + 60)
        quiet = Part("positions/0", 0, source.clock.watermark, 0.0 if poll else close)
        book.apply(Frame(1, 1, 1, [source.collect(everyone=True)[0]["b0"], quiet]))
        while book.pending:
            book.proceed()
        poll = yield time.process_time() - began


def main():
    with tempfile.TemporaryDirectory() as folder, one_thread():
        for refresh in ("1s", "1h"):
            books = [_session(Path(folder), model, refresh) for model in ("default", "intraday")]
            for book in books:
                next(book)
            stream, total = enumerate(ticks(RATE * SECONDS, INSTRUMENTS, RATE)), np.zeros(2)
            while poll := [_Record(offset, value) for offset, (_, value) in islice(stream, POLL)]:
                total += [book.send(poll) for book in books]
            total += [book.send(None) for book in books]
            each = 1e6 * total / (RATE * SECONDS)
            print(
                f"refresh {refresh}: {each.round(2)} µs a tick, a ratio of {each[1] / each[0]:.2f}"
            )


if __name__ == "__main__":
    main()
