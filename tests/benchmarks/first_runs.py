"""What a user waits for the first time: the demo after an install, and a large new book.

    python -m tests.benchmarks.first_runs [CHECKOUT...]

Each CHECKOUT, such as one of an earlier release, takes turns with this one. Every figure is of a
new process, from its start.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.stream_desk import write_desk
from tests.support import ROOT, TAILWATCH

# The record is cut to its last 50 days, which have one of its five fits, and scaled up again.
NEW_BOOK = """
import inspect, pathlib, sys, time
from concurrent.futures import Future
from monitor.desk.history import set_up
from monitor.engine.book import Book
setup = set_up(pathlib.Path(sys.argv[1])).books["b0"]
meanwhile = "seeder" in inspect.signature(Book).parameters
sys.modules[f"monitor.engine.{'day.seeding' if meanwhile else 'opening'}"].RECORD_DAYS = 50

def seconds(**options):
    began = time.process_time()
    assert Book(setup, archiving=True, **options).drain().events
    return time.process_time() - began

seconds(**({"seeder": lambda work: Future()} if meanwhile else {"seeding": False}))
opened = time.process_time()
bare = seconds(seeding=False)
whole = opened + 5 * (seconds() - bare)
print(opened if meanwhile else whole, whole)
"""


def _run(checkout, *command, **variables):
    """Seconds on the clock and of CPU, and the output."""
    variables |= {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    options = {"cwd": checkout, "env": os.environ | variables, "capture_output": True}
    began, before = time.perf_counter(), os.times()
    done = subprocess.run(command, check=True, text=True, **options)
    return time.perf_counter() - began, sum(os.times()[2:4]) - sum(before[2:4]), done.stdout


def demo(checkout):
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (_run(checkout, TAILWATCH, "demo", NUMBA_CACHE_DIR=cache) for _ in range(2))
    return f"first demo {cold[0]:.1f} s, {cold[1]:.1f} of CPU; second {warm[0]:.1f}, {warm[1]:.1f}"


def new_book(checkout):
    with tempfile.TemporaryDirectory() as folder:
        # The small book fills the cache of compiled code.
        for size in {"instruments": 40, "portfolios": 1}, {"instruments": 500, "portfolios": 100}:
            desk = write_desk(Path(folder), **size)
            output = _run(checkout, sys.executable, "-c", NEW_BOOK, desk)[2]
    first, record = map(float, output.split())
    return f"a book of 500 by 100: first figures after {first:.1f} s of CPU, record {record:.1f}"


if __name__ == "__main__":
    checkouts = [ROOT, *(Path(each).resolve() for each in sys.argv[1:])]
    for work in demo, new_book:
        for checkout in checkouts:
            print(f"{checkout}: {work(checkout)}", flush=True)
