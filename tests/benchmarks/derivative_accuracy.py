"""Rolling backtests of option and bond strategies on real markets.

    python -m tests.benchmarks.derivative_accuracy [--write] [--keep FOLDER]

Prints the table of docs/accuracy.md, and with --write puts it there.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from models.backtest.rolling import Plan, Walk
from models.catalogue import parse_spec
from models.core.repricing import factor_slopes
from models.core.returns import Returns
from models.numerics.blas import one_thread
from monitor.desk.history import set_up
from monitor.instruments.valuer import Valuer
from tests.benchmarks.accuracy import LEVELS, REFIT, WINDOW, markdown, passes, quantile_loss
from tests.support import MARKET_DATA, ROOT

SHOWN = [0, 2]
OPTION = (
    'kind = "option", underlying = "spx", right = "{}", strike = "{}%", expiry = "30d", '
    'volatility = "vix"'
)
OPTIONS = {
    f"{right}{strike}": OPTION.format(right, strike)
    for right, strike in (("put", 95), ("put", 100), ("call", 100), ("call", 105))
}
TENORS = (1, 2, 3, 5, 7, 10)
NODES = [f"{years}Y" for years in TENORS]
BONDS = {f"B{n}": f'kind = "bond", curve = "C", coupon = "par", maturity = "{n}y"' for n in TENORS}
CURVE = "[curves.C]\nquotes = 'par'\n" + "".join(f"nodes.{n}y = '{n}Y'\n" for n in TENORS)

# An option strategy is on 1 of the index at each close, and a bond strategy on fixed face values.
MARKETS = {
    "vol/indices.csv.gz": {
        "protective put": {"spx": 1, "put95": 1},
        "covered call": {"spx": 1, "call105": -1},
        "short straddle": {"put100": -1, "call100": -1},
        "long straddle": {"put100": 1, "call100": 1},
    },
    "rates/us_treasury_par.csv.gz": {
        "US ladder": dict.fromkeys(("B2", "B3", "B5", "B7", "B10"), 1),
        "US steepener": {"B2": 4.2, "B10": -1},
    },
    "rates/jgb.csv.gz": {"Japanese 10-year": {"B10": 1}},
}


def book_on(file, folder):
    options = file.startswith("vol")
    closes = pd.read_csv(MARKET_DATA / file, index_col=0)[["spx", "vix"] if options else NODES]
    closes.dropna().to_csv(folder / "history.csv")
    instruments = "".join(f"{s} = {{ {x} }}\n" for s, x in (OPTIONS if options else BONDS).items())
    book = "[books.b]\nhistory = 'history.csv'\ncalendar = 'daily'\nportfolios.p = {}\n"
    (folder / "desk.toml").write_text(f"[instruments]\n{instruments}{CURVE * (not options)}{book}")
    return set_up(folder / "desk.toml").books["b"]


def rolled(file, spec):
    """P&L by strategy and day, and VaR by level too. "delta-normal" is `normal` on the slopes."""
    with tempfile.TemporaryDirectory() as folder:
        book = book_on(file, Path(folder))
    valuer, times = (
        Valuer(book.universe, book.calendar),
        list(map(book.calendar.close_of, book.days)),
    )
    factors = slice(valuer.modelled)
    returns = Returns.from_closes(
        valuer.symbols[factors], book.closes[:, factors], valuer.logs[factors]
    )
    plan = Plan(WINDOW, len(returns), WINDOW, REFIT)
    walk, pnl, var = Walk(parse_spec(spec.removeprefix("delta-")), returns, plan), [], []
    for row in walk:
        before, span = book.closes[row], (times[row], times[row + 1])
        size = before[valuer.index["spx"]] if "spx" in valuer.index else 1.0
        held = [valuer.vector(positions) / size for positions in MARKETS[file].values()]
        books = [valuer.exposures(quantities, before, span) for quantities in held]
        if spec.startswith("delta-"):
            books = [each.linear(factor_slopes(each), each.logs) for each in books]
        pnl.append(held @ valuer.unit_pnl(before, book.closes[row + 1], span))
        var.append(
            walk.ask(lambda f, books=books: [[r.var for r in f.risk(x, LEVELS)] for x in books])
        )
    print(f"{spec} on {file}", file=sys.stderr)
    return np.transpose(pnl)[..., None], np.transpose(var, (1, 0, 2))


def kept(folder, file, spec):
    path = folder and folder / f"{Path(file).stem}-{spec}.npz"
    if path and path.exists():
        return tuple(np.load(path).values())
    with one_thread():
        found = rolled(file, spec)
    if path:
        np.savez(path, *found)
    return found


def table(folder, specs=("default", "historical", "delta-normal")):
    rows, every = (
        [["strategy", "days", *(f"{s}: {x}" for s in specs for x in ("loss", "95%", "99%"))]],
        [],
    )
    for file, strategies in MARKETS.items():
        results, lines = {spec: kept(folder, file, spec) for spec in specs}, []
        for pnl, var in results.values():
            loss = quantile_loss(pnl, var) / quantile_loss(*results["historical"])
            ratios = (pnl < -var).mean(axis=1) / (1 - LEVELS)
            lines.append(
                (
                    stats.gmean(loss[:, SHOWN], axis=1),
                    ratios[:, SHOWN],
                    passes(pnl < -var)[:, SHOWN],
                )
            )
        for place, name in enumerate(strategies):
            rows.append([name, f"{pnl.shape[1]:,}"])
            for loss, ratios, passed in lines:
                marks = zip(ratios[place], passed[place], strict=True)
                rows[-1] += [
                    f"{loss[place]:.3f}",
                    *(f"{x:.2f}{' ✗' * (not ok)}" for x, ok in marks),
                ]
            every.append([(loss[place], *passed[place]) for loss, _, passed in lines])
    rows.append(["all; cases that pass", ""])
    for loss, *passed in np.transpose(every, (1, 2, 0)):
        rows[-1] += [f"{stats.gmean(loss):.3f}", *(f"{int(x.sum())} of {len(x)}" for x in passed)]
    return markdown(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    if not MARKET_DATA.is_dir():
        sys.exit("the real market files are absent: set TAILWATCH_MARKET_DATA to their folder")
    print(text := table(arguments.keep))
    if arguments.write:
        page = ROOT / "docs" / "accuracy.md"
        before, mark, rest = page.read_text("utf-8").partition("<!-- derivatives -->\n")
        page.write_text(before + mark + text + rest[rest.index("<!-- end -->") :], "utf-8")
