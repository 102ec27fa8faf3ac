"""The soak: python -m tests.faults [FAULTS] [SEED]"""

import sys
import tempfile
import time
from pathlib import Path

from tests.faults.harness import Harness

EXIT_SECONDS = 10

count, seed = (int(text) for text in [*sys.argv[1:], *["102", "1"][len(sys.argv) - 1 :]])
began = time.monotonic()
with tempfile.TemporaryDirectory() as folder:
    harness = Harness(Path(folder), seed, count)
    counts = harness.run(lambda line: print(line, flush=True))
print(f"\nSeed {seed}: equal to replay, after {(time.monotonic() - began) / 60:.0f} minutes.")
for name, value in counts.items():
    print(f"{name}: {value:,}")
print(f"slowest exit on SIGTERM: {harness.slowest_exit:.1f} s")
sys.exit(harness.slowest_exit > EXIT_SECONDS)
