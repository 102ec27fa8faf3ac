"""Running a command in this process, and making price files for it."""

import contextlib
import csv
import io
import json
from dataclasses import dataclass
from unittest import mock

import numpy as np

from monitor.cli.main import main


@dataclass
class Done:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))


def run(*args, status=0):
    """Run a command. A `status` of None accepts any."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch("sys.argv", ["tailwatch", *map(str, args)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    assert status in (None, code), err.getvalue()
    return Done(code, out.getvalue(), err.getvalue())


def refusal(*args):
    """The one message with which a command refuses."""
    done = run(*args, status=2)
    assert done.out == ""
    (message,) = (line for line in done.err.splitlines() if not line.startswith("warning: "))
    return message


def weekdays(count):
    """From Monday 2020-01-06 on."""
    return np.busday_offset("2020-01-06", np.arange(count)).astype(str).tolist()


def write_prices(path, **closes):
    with open(path, "w", newline="", encoding="utf-8") as file:
        rows = zip(weekdays(len(next(iter(closes.values())))), *closes.values(), strict=True)
        csv.writer(file).writerows([["date", *closes], *rows])
    return path


def market(days, symbols="AB", seed=1):
    """Correlated prices with clustered volatility of about 1% a day, by symbol."""
    rng = np.random.default_rng(seed)
    shocks = 0.6 * rng.normal(size=(days, 1)) + 0.8 * rng.normal(size=(days, len(symbols)))
    returns, variance = np.zeros(shocks.shape), np.full(len(symbols), 1e-4)
    for day in range(1, days):
        returns[day] = np.sqrt(variance) * shocks[day]
        variance = 3e-6 + 0.12 * returns[day] ** 2 + 0.85 * variance
    return dict(zip(symbols, 100 * np.exp(np.cumsum(returns, axis=0)).T, strict=True))
