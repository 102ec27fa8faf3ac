"""A GJR-t backtest with daily refits on each of a dozen real shares, beside the same loop on arch.

    python -m tests.benchmarks.shares

It needs the real market files. Ours is the whole command. arch, which takes over a minute a share,
is timed on ten days in each hundred, warm-started and without its imports, and that is scaled up.
On those days our likelihood is held against that of arch's estimates.
"""

import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

from models.numerics.blas import one_thread
from tests.benchmarks.ratios import cpu_seconds
from tests.models.peers import gain_over_margin
from tests.support import MARKET_DATA, TAILWATCH

WINDOW, DAYS = 1000, 4000


def shares():
    """The latest closes of the first six American and the first six British ones."""
    bars = pd.read_csv(MARKET_DATA / "ohlc/us_stocks.csv.gz")
    american = bars.pivot(index="date", columns="symbol", values="close")
    british = pd.read_csv(MARKET_DATA / "daily/ftse100_64.csv", index_col="date")
    closes = (table[name] for table in (american, british) for name in table.columns[:6])
    return [each.dropna()[-WINDOW - DAYS - 1 :] for each in closes]


def with_arch(y, firsts):
    """For each day that follows one of `firsts`: CPU seconds, and our gain in log-likelihood."""
    for first in firsts:
        start = None
        for day in range(first, first + 11):
            began, window = time.process_time(), y[day : day + WINDOW]
            model = arch_model(window, o=1, dist="t", rescale=False)
            fit = model.fit(starting_values=start, disp="off", show_warning=False)
            start = fit.params.to_numpy()
            fit.forecast().variance.iloc[-1, 0] * model.distribution.ppf([0.95, 0.99], start[-1:])
            seconds = time.process_time() - began
            if day > first:
                yield seconds, gain_over_margin(window, "gjr", "t", *start)


def compared(closes, file):
    """The two take turns, so that both meet the same load."""
    closes.to_csv(file)
    y = 100 * np.diff(np.log(closes.to_numpy()))
    command = [TAILWATCH, "backtest", file, "--model", "garch:vol=gjr,dist=t", "--refit", "1"]
    ours, theirs = [], []
    for first in 0, 100:
        ours.append(cpu_seconds(lambda: subprocess.run(command, check=True, capture_output=True)))
        theirs += with_arch(y, range(first, DAYS, 200))
    seconds, gains = np.array(theirs).T
    return (
        f"{closes.name}: {np.mean(ours):.1f} s, {DAYS * seconds.mean() / np.mean(ours):.1f}× arch; "
        f"likelihood {gains.min():+.2g} to {gains.max():+.2g}, "
        f"lower in {np.count_nonzero(gains < -1e-4)} of {len(gains)} windows"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder, one_thread():
        for closes in shares():
            print(compared(closes, Path(folder) / "prices.csv"), flush=True)
