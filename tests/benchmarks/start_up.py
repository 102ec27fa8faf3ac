"""How long a user waits for `--help`, and for the demo on its very first run."""

import os
import subprocess
import sys
import time

from tests.benchmarks.stream_desk import row
from tests.support import TAILWATCH


def _seconds(*command, **variables):
    began = time.perf_counter()
    done = subprocess.run(
        command, check=True, capture_output=True, text=True, env=os.environ | variables
    )
    return time.perf_counter() - began, done.stderr


def rows(broker, folder, note):
    pairs = [
        (_seconds(TAILWATCH, "--help"), _seconds(sys.executable, "-c", "import numpy, pandas"))
        for _ in range(7)
    ]
    yield row(
        "time for --help",
        "importing numpy and pandas",
        "1 or less",
        [ours[0] / peer[0] for ours, peer in pairs],
    )
    cache = str(folder / "compiled")
    (cold, said), (warm, _) = (_seconds(TAILWATCH, "demo", NUMBA_CACHE_DIR=cache) for _ in range(2))
    assert "compiling" in said
    note("seconds for the demo: first run, later runs", (cold, warm))
    yield row("time for the demo, compiling included", "1 minute", "under 1", [cold / 60])
