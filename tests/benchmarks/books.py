"""What one book of 100 instruments and 10 portfolios costs, beside the first release."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.benchmarks.stream_desk import OPEN, memory_mib, row, write_desk
from tests.soak.release import first_release
from tests.support import ROOT

ROUNDS, FEW, MANY, A_DAY = 15, 2000, 200_000, 1_000_000
KINDS = ("trade", "amendment", "position", "snapshot")


@contextlib.contextmanager
def running(source, desk):
    """A function that calls a method of `one_book.Bench`, in a process with this source."""
    command = [sys.executable, "-P", Path(__file__).with_name("one_book.py"), desk, str(OPEN)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(source)}, **pipes) as child:

        def call(*words):
            print(json.dumps(words), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        call.pid = child.pid
        yield call


def reporting_rows(release, desk, note):
    """The two take turns, so that both meet the same load."""
    with running(release, desk) as old, running(ROOT, desk) as new:
        for work, what, target in (
            ("refresh", "a refresh of a book's limits", 5),
            ("status", "a book's status with contributors", 20),
        ):
            _, *costs = ([each(work, 3) for each in (old, new)] for _ in range(ROUNDS + 1))
            note(f"ms for a {work}: the first release, and now", 1000 * np.median(costs, axis=0))
            yield row(what, "the first release", target, [was / now for was, now in costs])
        was, now = np.array(old("figures")), np.array(new("figures"))
        note(
            "the largest change in a figure, over its VaR", [np.abs((now - was) / was[:, :1]).max()]
        )


def order_rows(desk, note):
    with running(ROOT, desk) as few, running(ROOT, desk) as many:
        for each, count in ((few, FEW), (many, MANY)):
            each("refresh", 1)
            each("trade", count)
        for kind in KINDS:
            found = [[each("out_of_order", kind, 5) for each in (few, many)] for _ in range(ROUNDS)]
            costs, written = np.transpose(found)
            note(f"a late {kind}: ms after few trades and many", 1000 * np.median(costs, axis=1))
            note("  and the kB of its checkpoint", np.median(written, axis=1) / 1000)
            work = f"a late {kind} and its checkpoint, after {MANY:,} trades"
            yield row(work, f"after {FEW:,}", "about 1", costs[1] / costs[0])


def busy_rows(desk, note):
    with running(ROOT, desk) as book:
        for day in range(2):
            book("refresh", 1)
            cost, held = book("trade", A_DAY), memory_mib(book.pid, "VmRSS")
            closing, written = book("close", OPEN + day * 86_400 + 7 * 3600)
            what = "a million trades: CPU seconds, MiB by the close, its seconds and its MB"
            note(what, (cost, held, closing, written / 1e6))
    yield row(
        "a second day of a million trades",
        "the day's length",
        "under 1",
        [(cost + closing) / 86_400],
    )


def rows(folder, note):
    desk = write_desk(folder / "books")
    if release := first_release(folder):
        yield from reporting_rows(release, desk, note)
    yield from order_rows(desk, note)
    yield from busy_rows(desk, note)
