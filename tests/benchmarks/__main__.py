"""Every benchmark in one run: python -m tests.benchmarks [SECTION...]

The stream's sections read /proc, so they need Linux.
"""

import importlib
import os
import sys
import tempfile
from pathlib import Path

SECTIONS = (
    *("throughput", "steady", "latency", "firm"),
    *("growth", "start_up", "fits", "repricing", "books"),
)


def note(what, figures):
    print(
        f"  {what}: {', '.join(f'{x:,.0f}' if x >= 100 else f'{x:.3g}' for x in figures)}",
        flush=True,
    )


def measured(sections, folder):
    from tests.kafka import Broker

    broker = Broker(folder)
    try:
        broker.start()
        for name in sections:
            print(f"{name}...", flush=True)
            if name == "fits":
                broker.stop()
                yield from importlib.import_module("tests.benchmarks.fits").rows()
            elif name == "repricing":
                broker.stop()
                yield from importlib.import_module("tests.benchmarks.repricing").rows(folder)
            elif name == "books":
                broker.stop()
                yield from importlib.import_module("tests.benchmarks.books").rows(folder, note)
            else:
                yield from importlib.import_module(f"tests.benchmarks.{name}").rows(
                    broker, folder, note
                )
    finally:
        broker.stop()


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"no section {unknown.pop()}: choose from {', '.join(SECTIONS)}")
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        table = list(
            measured(
                [name for name in SECTIONS if name in (sys.argv[1:] or SECTIONS)], Path(scratch)
            )
        )
    print("\n| work | beside | target | median | range |\n| --- | --- | --- | --- | --- |")
    for work, beside, target, median, low, high in table:
        spread = f"{low:.3g} to {high:.3g}" if low != high else "one run"
        print(f"| {work} | {beside} | {target} | {median:.3g} | {spread} |")
