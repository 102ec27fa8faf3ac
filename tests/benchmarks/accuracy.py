"""Forecast accuracy on real markets, beside GJR-t fitted to the portfolio with `arch`.

    python -m tests.benchmarks.accuracy [--write] [--keep FOLDER] [TABLE...]

Prints the tables of docs/accuracy.md, and with --write puts them there. With --keep, each model's
forecasts of each market are saved, and are not made again.
"""

import argparse
import hashlib
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from arch import arch_model
from scipy import special, stats

from models.backtest.rolling import Plan, Walk
from models.backtest.shortfall import acerbi_szekely, mcneil_frey
from models.catalogue import parse_spec
from models.core.exposures import Exposures
from models.numerics.blas import one_thread
from tests.benchmarks.markets import CLOSES, RANGES, REALIZED, STUDY, TEN_DAYS, UNSEEN, WIDE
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
BARS = ("intraday", "default")
PUBLISHED = {
    "historical": ("historical", "8 / 1"),
    "variance-covariance": ("normal", "7 / 2"),
    "EWMA": ("ewma", "27 / 13"),
    "t copula on GARCH-normal": ("copula:vol=garch,dist=normal", "22 / 6"),
    "t copula on GJR-normal": ("copula:vol=gjr,dist=normal", "21 / 3"),
    "default": ("default", ""),
}


def portfolios(width):
    """Equal weights, weights of alternating sign, and the negatives of both."""
    weights = np.array([np.ones(width), (-1.0) ** np.arange(width)]) / width
    return np.vstack([weights, -weights])


def forecasts(spec, returns, weights, first=WINDOW, horizon=1):
    """VaR and ES, each by portfolio, period and level, on the schedule of a live book."""
    held = [Exposures.linear(row, returns.logs) for row in weights]
    walk = Walk(parse_spec(spec), returns, Plan(first, len(returns), WINDOW, REFIT, horizon))

    def figures(forecast):
        return [[(risk.var, risk.es) for risk in forecast.risk(each, LEVELS)] for each in held]

    return np.array([walk.ask(figures) for _ in walk], dtype=float).transpose(3, 1, 0, 2)


def baseline(returns, weights, horizon):
    """The same from `arch`. A portfolio's negative has the mirror image of its fit.

    Past one day its forecast is simulated. As with our models, a fit that fails is not adopted.
    """
    found, half = [], len(weights) // 2
    for pnl in 100 * weights[:half] @ np.expm1(returns.values).T:
        params, sides = None, []
        for t in range(WINDOW, len(returns), REFIT):
            model = arch_model(pnl[t - WINDOW : t + REFIT], o=1, dist="t", rescale=False)
            with warnings.catch_warnings(action="ignore"):
                fit = model.fit(last_obs=WINDOW, disp="off", show_warning=False)
            # Its optimizer sometimes reports success far from the optimum.
            if params is None or abs(fit.params.mu) < pnl[t - WINDOW : t].std():
                params = fit.params
            else:
                print("a fit of the baseline has failed", file=sys.stderr)
            sides.append((_one_day if horizon == 1 else _simulated)(model, params, horizon))
        found.append(np.concatenate(sides, axis=2)[:, :, : (len(returns) - WINDOW) // horizon])
    return np.stack(found, axis=2).reshape(2, len(weights), -1, len(LEVELS)) / 100


def _one_day(model, params, horizon):
    """Measure × side × day × level."""
    sigma = np.sqrt(model.forecast(params, start=WINDOW - 1).variance.to_numpy()[:-1])
    nu = params.nu
    x = stats.t.ppf(LEVELS, nu)
    tails = np.array([x, stats.t.pdf(x, nu) / (1 - LEVELS) * (nu + x * x) / (nu - 1)])
    spread = sigma * tails[:, None] * np.sqrt(1 - 2 / nu)
    return np.stack([spread - params.mu, spread + params.mu], axis=1)


def _simulated(model, params, horizon):
    rng, found = np.random.default_rng(0), []
    for h in model.forecast(params, start=WINDOW - 1).variance.to_numpy()[:-1:horizon, 0]:
        total = horizon * params.mu
        for z in rng.standard_t(params.nu, (horizon, 20_000)) * np.sqrt(1 - 2 / params.nu):
            e = np.sqrt(h) * z
            news = (params["alpha[1]"] + params["gamma[1]"] * (e < 0)) * e * e
            total, h = total + e, params.omega + news + params["beta[1]"] * h
        losses = np.sort([-total, total])
        beyond = [losses[:, round(level * losses.shape[1]) :] for level in LEVELS]
        found.append([[each[:, 0] for each in beyond], [each.mean(axis=1) for each in beyond]])
    return np.array(found).transpose(1, 3, 0, 2)


def run(keep, job):
    """P&L by portfolio and period, and VaR and ES."""
    spec, market = job
    file = keep and keep / f"{hashlib.sha256(repr(job).encode()).hexdigest()[:16]}.npz"
    if file and file.exists():
        return tuple(np.load(file).values())
    returns, days = market.returns(), market.horizon
    weights = portfolios(len(returns.symbols))
    with one_thread():
        if spec == BASELINE:
            var, es = baseline(returns, weights, days)
        else:
            var, es = forecasts(spec, returns, weights, horizon=days)
    periods = returns.values[WINDOW:][: var.shape[1] * days].reshape(-1, days, weights.shape[1])
    found = (weights @ np.expm1(periods.sum(axis=1)).T)[..., None], var, es
    if file:
        np.savez(file, *found)
    print(f"{spec} on {' '.join(map(str, market))}", file=sys.stderr)
    return found


def quantile_loss(pnl, var):
    return ((1 - LEVELS - (pnl < -var)) * (pnl + var)).mean(axis=1)


def fz0_loss(pnl, var, es):
    return ((np.maximum(-pnl - var, 0) / (1 - LEVELS) + var) / es + np.log(es)).mean(axis=1)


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
            pnl, var, _ = (array[:, days] for array in results[spec, source])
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


def shortfall_table(results, groups):
    """FZ0 is a log loss, so it is given as the exponential of its excess over the baseline's."""
    rows = [["markets", "model", "FZ0", "pass", "loss ÷ ES"]]
    for group, markets in groups.items():
        for spec in (*BARS, BASELINE):
            excess, passed, beyond = [], [], []
            for market in markets.values():
                pnl, var, es = results[spec, market]
                excess.append(fz0_loss(pnl, var, es) - fz0_loss(*results[BASELINE, market]))
                for k, j in np.ndindex(len(pnl), len(LEVELS)):
                    case = pnl[k, :, 0], var[k, :, j], es[k, :, j]
                    tests = mcneil_frey(*case), acerbi_szekely(*case, LEVELS[j])
                    passed.append(all((test.p_value or 0) >= 0.05 for test in tests))
                beyond.append((-pnl / es)[pnl < -var])
            figures = np.exp(np.mean(excess)), np.mean(passed), np.concatenate(beyond).mean()
            shown = map(format, figures, (".3f", ".0%", ".2f"))
            rows.append([group, spec if spec == BASELINE else f"`{spec}`", *shown])
    return markdown(rows)


def study():
    """Fallahpour and Ahmadi's comparison: exceedances at 95% and 99% on the last 437 days."""
    returns = STUDY.returns("2012-10-23")
    weights, first = np.array([[0.5, 0.5]]), len(returns) - 437
    pnl = np.expm1(returns.values[first:]) @ weights.T
    rows = [["model", "spec", "published", "ours"]]
    for name, (spec, published) in PUBLISHED.items():
        counts = (pnl < -forecasts(spec, returns, weights, first)[0, 0]).sum(axis=0)
        rows.append([name, f"`{spec}`", published, f"{counts[0]} / {counts[2]}"])
    return markdown(rows)


def markdown(rows):
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


TABLES = {
    "ranges": (BARS, RANGES, 0),
    "ranges, second half": (BARS, RANGES, 0.5),
    "realized": (BARS, REALIZED, 0),
    "realized, second half": (BARS, REALIZED, 0.5),
    "whole": (SPECS, CLOSES, 0),
    "wide": (BARS, WIDE, 0),
    "ten days": (BARS, TEN_DAYS, 0),
    "second half": (SPECS, CLOSES, 0.5),
    "unseen": (SPECS, UNSEEN, 0),
}
SHORTFALL = {"ranges": RANGES, "realized variance": REALIZED}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=[*TABLES, "shortfall", "study"])
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    if not MARKET_DATA.is_dir():
        sys.exit("the real market files are absent: set TAILWATCH_MARKET_DATA to their folder")
    wanted = [TABLES[name][:2] for name in arguments.tables if name in TABLES]
    wanted += [(BARS, markets) for markets in SHORTFALL.values() if "shortfall" in arguments.tables]
    pairs = (
        (s, m) for specs, markets in wanted for m in markets.values() for s in (*specs, BASELINE)
    )
    jobs = list(dict.fromkeys(pairs))
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = dict(zip(jobs, pool.map(partial(run, arguments.keep), jobs), strict=True))
    makers = {name: partial(table, results, *settings) for name, settings in TABLES.items()}
    makers |= {"shortfall": partial(shortfall_table, results, SHORTFALL), "study": study}
    tables = {name: makers[name]() for name in arguments.tables}
    page = ROOT / "docs" / "accuracy.md"
    for name, text in tables.items():
        print(f"{name}\n\n{text}")
        if arguments.write:
            before, mark, rest = page.read_text("utf-8").partition(f"<!-- {name} -->\n")
            page.write_text(before + mark + text + rest[rest.index("<!-- end -->") :], "utf-8")


if __name__ == "__main__":
    main()
