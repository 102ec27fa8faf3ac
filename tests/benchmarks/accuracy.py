"""Forecast accuracy on real markets, beside GJR-t fitted to the portfolio with `arch`.

    python -m tests.benchmarks.accuracy [--write] [SPEC...]

Prints the tables of docs/accuracy.md, and with --write puts them there.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import special, stats

from models.blas import one_thread
from models.catalogue import parse_spec
from models.contract import Day
from models.exposures import Exposures
from models.returns import Returns
from models.schedule import Track, try_fit
from tests.support import MARKET_DATA, ROOT

WINDOW, REFIT = 1000, 20
LEVELS = np.array([0.95, 0.975, 0.99])
BASELINE = "GJR-t with `arch`"
SPECS = (
    "default",
    "copula:dynamics=dcc,draws=4096",
    "dcc:vol=gjr,dist=t",
    "garch:vol=gjr,dist=t,tails=gpd",
    "ewma",
    "historical",
)
MARKETS = {
    "major FX": ("fx_ecb", "USD JPY GBP CHF SEK AUD"),
    "emerging FX": ("fx_ecb", "TRY ZAR PLN HUF"),
    "commodities": ("gold_oil", "GOLD WTI"),
    "UK stocks": ("ftse100_64", "AAL.L ABF.L AV.L AZN.L BARC.L BDEV.L"),
    "indices": ("world_indices", "SP500 FTSE DAX NIKKEI"),
    "crypto": ("crypto", "BTCUSDT BNBUSDT ADAUSDT DOGEUSDT"),
}
UNSEEN = {
    "other UK stocks": ("ftse100_64", "BP.L BT-A.L DGE.L GSK.L HSBA.L"),
    "other indices": ("world_indices", "NASDAQ CAC SMI HSI"),
    "other crypto": ("crypto", "SOLUSDT AVAXUSDT DOTUSDT"),
    "Brent": ("oil", "BRENT"),
    "rial": ("usd_irr", "USDIRR"),
}
STUDY = {
    "historical": ("historical", "8 / 1"),
    "variance-covariance": ("normal", "7 / 2"),
    "EWMA": ("ewma", "27 / 13"),
    "t copula on GARCH-normal": ("copula:vol=garch,dist=normal", "22 / 6"),
    "t copula on GJR-normal": ("copula:vol=gjr,dist=normal", "21 / 3"),
    "default": ("default", ""),
}


def market(file, columns, start=None, end=None):
    """The returns between the days on which every column has a price."""
    table = pd.read_csv(MARKET_DATA / "daily" / f"{file}.csv", index_col="date")
    closes = table[columns.split()].dropna().loc[start:end]
    return Returns.from_closes(closes.columns, closes.to_numpy(), np.ones(closes.shape[1], bool))


def portfolios(width):
    """Equal weights, weights of alternating sign, and the negatives of both."""
    weights = np.array([np.ones(width), (-1.0) ** np.arange(width)]) / width
    return np.vstack([weights, -weights])


def forecasts(spec, returns, weights, first=WINDOW):
    """VaR by portfolio, day and level, on the schedule of a live book."""
    model = parse_spec(spec)
    held = [Exposures.linear(row, returns.logs) for row in weights]
    track, found = Track(model.fit(returns.rows(first - WINDOW, first))), []
    for t in range(first, len(returns)):
        forecast = track.fitted.forecast()
        found.append([[risk.var for risk in forecast.risk(each, LEVELS)] for each in held])
        due = track.refit_due(REFIT) and try_fit(model, returns.rows(t - WINDOW, t))
        track = track.close(Day(returns.values[t]), None if isinstance(due, str | bool) else due)
    return np.array(found).transpose(1, 0, 2)


def baseline(returns, weights):
    """The same from `arch`. A portfolio's negative has the mirror image of its fit."""
    found = np.empty((len(weights), len(returns) - WINDOW, len(LEVELS)))
    half = len(weights) // 2
    for k, pnl in enumerate(100 * weights[:half] @ np.expm1(returns.values).T):
        for t in range(WINDOW, len(returns), REFIT):
            model = arch_model(pnl[t - WINDOW : t + REFIT], o=1, dist="t", rescale=False)
            with warnings.catch_warnings(action="ignore"):
                fit = model.fit(last_obs=WINDOW, disp="off", show_warning=False)
            sigma = np.sqrt(fit.forecast(start=WINDOW - 1).variance.to_numpy()[:-1])
            spread = sigma * model.distribution.ppf(LEVELS, fit.params[["nu"]])
            days = slice(t - WINDOW, t - WINDOW + REFIT)
            found[k, days], found[k + half, days] = spread - fit.params.mu, spread + fit.params.mu
    return found / 100


def run(job):
    spec, source = job
    returns = market(*source)
    weights = portfolios(len(returns.symbols))
    with one_thread():
        var = baseline(returns, weights) if spec == BASELINE else forecasts(spec, returns, weights)
    print(f"{spec} on {source[1]}", file=sys.stderr)
    return (weights @ np.expm1(returns.values[WINDOW:]).T)[..., None], var


def quantile_loss(pnl, var):
    return ((1 - LEVELS - (pnl < -var)) * (pnl + var)).mean(axis=1)


def passes(hits):
    """Whether Kupiec's test and conditional coverage both pass at 5%, by portfolio and level."""

    def loglik(k, n, p=None):
        p = k / np.maximum(n, 1) if p is None else p
        return special.xlogy(k, p) + special.xlogy(n - k, 1 - p)

    days, count, later = hits.shape[1], hits.sum(axis=1), hits[:, 1:].sum(axis=1)
    earlier, both = hits[:, :-1].sum(axis=1), (hits[:, 1:] & hits[:, :-1]).sum(axis=1)
    coverage = 2 * (loglik(count, days) - loglik(count, days, 1 - LEVELS))
    split = loglik(both, earlier) + loglik(later - both, days - 1 - earlier)
    conditional = coverage + 2 * (split - loglik(later, days - 1))
    return (stats.chi2.sf(coverage, 1) >= 0.05) & (stats.chi2.sf(conditional, 2) >= 0.05)


def table(results, specs, markets, since):
    """A row for each spec, on each market's forecasts from the share `since` of them on."""
    rows = [["model", "loss", *markets, "pass", "long", "short"]]
    for spec in (*specs, BASELINE):
        ratios, passed, hits, expected = [], [], np.zeros(2), 0
        for source in markets.values():
            days = slice(int(since * results[spec, source][1].shape[1]), None)
            pnl, var = (array[:, days] for array in results[spec, source])
            theirs = quantile_loss(pnl, results[BASELINE, source][1][:, days])
            ratios.append(stats.gmean(quantile_loss(pnl, var) / theirs, axis=None))
            passed.append(passes(pnl < -var).mean())
            hits += (pnl < -var)[[0, 2], :, -1].sum(axis=1)
            expected += 0.01 * pnl.shape[1]
        name = spec if spec == BASELINE else f"`{spec}`"
        losses = [f"{ratio:.3f}" for ratio in (stats.gmean(ratios), *ratios)]
        rows.append(
            [name, *losses, f"{np.mean(passed):.0%}", *(f"{x:.2f}" for x in hits / expected)]
        )
    return markdown(rows)


def study():
    """Fallahpour and Ahmadi's comparison: exceedances at 95% and 99% on the last 437 days."""
    returns = market("gold_oil", "GOLD BRENT", "2007-01-02", "2012-10-23")
    weights, first = np.array([[0.5, 0.5]]), len(returns) - 437
    pnl = np.expm1(returns.values[first:]) @ weights.T
    rows = [["model", "spec", "published", "ours"]]
    for name, (spec, published) in STUDY.items():
        counts = (pnl < -forecasts(spec, returns, weights, first)[0]).sum(axis=0)
        rows.append([name, f"`{spec}`", published, f"{counts[0]} / {counts[2]}"])
    return markdown(rows)


def markdown(rows):
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specs", nargs="*", default=SPECS)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    if not MARKET_DATA.is_dir():
        sys.exit("the real market files are absent: set TAILWATCH_MARKET_DATA to their folder")
    specs = arguments.specs
    jobs = [(spec, at) for spec in (*specs, BASELINE) for at in (MARKETS | UNSEEN).values()]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = dict(zip(jobs, pool.map(run, jobs), strict=True))
    tables = {
        "whole": table(results, specs, MARKETS, 0),
        "second half": table(results, specs, MARKETS, 0.5),
        "unseen": table(results, specs, UNSEEN, 0),
        "study": study(),
    }
    page = ROOT / "docs" / "accuracy.md"
    for name, text in tables.items():
        print(f"{name}\n\n{text}")
        if arguments.write:
            before, mark, rest = page.read_text("utf-8").partition(f"<!-- {name} -->\n")
            page.write_text(before + mark + text + rest[rest.index("<!-- end -->") :], "utf-8")


if __name__ == "__main__":
    main()
