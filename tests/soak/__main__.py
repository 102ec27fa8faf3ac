"""The soak on the wall clock: python -m tests.soak [FAULTS_A_SEED] [SEED...]"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.soak.harness import Soak

count, *seeds = map(int, sys.argv[1:] or ["250"])
totals, kinds, slowest, began = Counter(), Counter(), 0.0, time.monotonic()
for seed in seeds or range(1, 5):
    with tempfile.TemporaryDirectory() as folder:
        soak = Soak(Path(folder), seed, count)
        if not soak.release:
            sys.exit("the upgrade needs the whole history: run git fetch --unshallow")
        totals.update(soak.run(lambda line: print(line, flush=True)))
    kinds.update(soak.plan)
    slowest = max(slowest, soak.slowest_recovery)
print(f"\nNo violation, after {(time.monotonic() - began) / 60:.0f} minutes.")
for name, value in (*totals.items(), *sorted(kinds.items())):
    print(f"{name}: {value:,}")
print(f"slowest recovery: {slowest:.0f} s")
