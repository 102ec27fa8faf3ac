"""The models' speed beside their peers', on one core, in CPU time.

    python -m tests.benchmarks.fits

A fit counts only if it reaches the likelihood of the peer's estimates. Nothing is remembered from
one timed fit to the next.
"""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import multiarch
import multigarch
import numpy as np
from arch import arch_model
from arch.data import sp500
from scipy import stats

from models.backtest.rolling import Plan, Walk
from models.catalogue import parse_spec
from models.contract import Day
from models.core.exposures import Exposures
from models.numerics.blas import one_thread
from models.volatility.fit import SHARED_FITS
from tests.benchmarks.ratios import cpu_seconds, ratio, spread
from tests.models.peers import gain_over_margin, gain_over_recursion
from tests.models.simulated import dcc, even_correlation, gjr, market, named
from tests.support import TAILWATCH

ARCH_LOOP = """
import sys, numpy as np, pandas as pd
from arch import arch_model
x, start, var = 100 * pd.read_csv(sys.argv[1]).iloc[:, 1].pct_change().to_numpy()[1:], None, []
for t in range(1000, len(x)):
    model = arch_model(x[t - 1000 : t], o=1, dist="t", rescale=False)
    fit = model.fit(starting_values=start, disp="off", show_warning=False)
    start = fit.params.to_numpy()
    sigma = fit.forecast().variance.iloc[-1, 0] ** 0.5
    var.append(sigma * model.distribution.ppf([0.95, 0.99], start[-1:]) - start[0])
print(np.count_nonzero(x[1000:] < -np.array(var)[:, 1]))
"""


def cold_fit(spec, returns):
    """A fit from nothing, and its first forecast's state."""
    model = parse_spec(spec)

    def fit():
        SHARED_FITS.clear()
        return model.fit(returns)

    fit()
    return fit


def reaches(gain, work):
    if gain < -1e-4:
        raise AssertionError(f"{work}: our likelihood is {-gain:.3g} below the peer's")


def garch_rows():
    y = 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[2000:3000]
    returns, model = named(y, logs=False), parse_spec("garch:vol=gjr,dist=t")

    def ours():
        return model.fit(returns).estimates()

    def with_arch():
        return arch_model(y, o=1, dist="t").fit(disp="off").params.to_numpy()

    def with_multigarch():
        fit = multigarch.GARCH(o=1, dist="t", mean="constant").fit(y)
        return fit.mu, fit.omega, fit.alpha[0], fit.gamma[0], fit.beta[0], fit.nu

    ours()
    for name, peer, target in (("arch", with_arch, 15), ("multigarch", with_multigarch, 2)):
        reaches(gain_over_margin(y, "gjr", "t", *peer()), "GJR-t")
        yield "GJR-t fit, 1,000 days, cold", name, target, *ratio(peer, ours)


def dcc_rows():
    # In the wide `market` no response to news is found, which spares both sides some work.
    moving = gjr(dcc(np.random.default_rng(0), 1000, even_correlation(100, 0.5), 0.01, 0.97, nu=7))
    for work, y, asymmetric, method, target in (
        ("asymmetric DCC on GJR-t, 20 instruments, full", market(1000, 20), True, "full", 2),
        ("full DCC, 100 instruments, one drifting factor", market(1000, 100), False, "full", 2),
        ("full DCC, 100 instruments, from a DCC", moving, False, "full", 2),
        ("the same, asymmetric", moving, True, "full", 2),
        ("composite DCC, 500 instruments", market(1000, 500), False, "cl", 1.5),
    ):
        options = {"asymmetric": asymmetric, "method": method}
        estimator = "full" if method == "full" else "composite"
        spec = f"dcc:vol=gjr,dist=t,asymmetric={asymmetric},estimator={estimator}"

        def peer(y=y, options=options):
            fixed = {"o": 1, "dist": "t", "mean": "constant", "n_jobs": 1, "low_memory": True}
            return multigarch.DCC(**fixed, **options).fit(y)

        theirs = peer()
        reaches(gain_over_recursion(spec, named(y), theirs.a, theirs.g or 0, theirs.b), work)
        yield work, "multigarch", target, *ratio(peer, cold_fit(spec, named(y)), 3)


def copula_rows():
    y, spec = market(1000, 20), "copula:dynamics=dcc,tails=dist"

    def peer():
        return multiarch.DCC(y, vol="gjr", dist="t", copula="t").fit(se=None)

    a, b, nu = peer().corr_params
    reaches(gain_over_recursion(spec, named(y), a, 0, b, nu), "t-copula DCC")
    yield "t-copula DCC, 20 instruments", "multiarch", 10, *ratio(peer, cold_fit(spec, named(y)), 3)


def refresh_rows():
    y = market(1001, 20)
    fitted = parse_spec("copula:dynamics=dcc").fit(named(y[:1000]))
    exposures = Exposures.linear(np.linspace(0.5, 1.5, 20), np.ones(20, dtype=bool))
    today, state = Day(y[1000] / 2, 0.5), fitted.state
    law = stats.multivariate_t(shape=state.copula.correlation.matrix, df=state.copula.nu)
    rng = np.random.default_rng(0)

    def ours():
        return fitted.forecast(today).risk(exposures, (0.95, 0.99))

    def afresh(count):
        u = stats.t.cdf(law.rvs(count, random_state=rng), state.copula.nu)
        z = np.column_stack([each.ppf(u[:, i]) for i, each in enumerate(state.margins.laws)])
        losses = -np.expm1(np.sqrt(state.variances.h) * z) @ exposures.delta
        var = np.quantile(losses, 0.99)
        return var, losses[losses > var].mean()

    # Plain draws have an error of c/√count. Ours is taken as no better than 0.5%.
    pilot = np.array([afresh(10_000) for _ in range(30)])
    count = math.ceil(10_000 * ((pilot.std(axis=0) / pilot.mean(axis=0)).max() / 0.005) ** 2)
    ours()
    work = "live VaR and ES refresh, copula, 20 instruments"
    yield work, f"scipy, {count:,} fresh draws", 100, *ratio(lambda: afresh(count), ours, 3)


def rolling_rows():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "prices.csv"
        sp500.load()["Adj Close"].rename("SP500").rename_axis("date")[:5001].to_csv(file)

        def command(*words):
            return lambda: subprocess.run([*words], check=True, capture_output=True)

        spec = "garch:vol=gjr,dist=t"
        ours = command(TAILWATCH, "backtest", file, "--model", spec, "--refit", "1")
        ours()
        theirs = cpu_seconds(command(sys.executable, "-c", ARCH_LOOP, file))
        ratios = spread([theirs / cpu_seconds(ours) for _ in range(3)])
    yield "rolling GJR-t backtest, 4,000 days, refit daily, whole command", "arch", 25, *ratios


def growth_rows():
    """How far below its allowed growth the cost stays when the size is ten times as great."""
    model = parse_spec("default")

    def close(width):
        y = market(1001, width)
        fitted = model.fit(named(y[:1000]))
        exposures = Exposures.linear(np.ones(width), np.ones(width, dtype=bool))
        fitted.forecast().risk(exposures, (0.99,))
        return lambda: fitted.step(Day(y[1000])).forecast().risk(exposures, (0.99,))

    def backtest(days):
        returns = named(market(1000 + days, 3))
        exposures = Exposures.linear(np.ones(3), returns.logs)

        def roll():
            SHARED_FITS.clear()
            walk = Walk(model, returns, Plan(1000, len(returns), 1000, 20))
            for _ in walk:
                walk.ask(lambda forecast: forecast.risk(exposures, (0.99,)))

        return roll

    narrow, wide, short, long = close(50), close(500), backtest(100), backtest(1000)
    growth = [100 * cpu_seconds(narrow) / cpu_seconds(wide) for _ in range(5)]
    yield "a close, 500 instruments", "100 closes of 50 instruments", 1, *spread(growth)
    growth = [10 * cpu_seconds(short) / cpu_seconds(long) for _ in range(3)]
    yield "a backtest of 1,000 days", "10 backtests of 100 days", 0.8, *spread(growth)


def rows():
    """Work, what it is beside, the target, and the ratio's median, lowest and highest."""
    groups = garch_rows, dcc_rows, copula_rows, refresh_rows, rolling_rows, growth_rows
    with one_thread():
        return [row for group in groups for row in group()]


if __name__ == "__main__":
    for work, beside, target, median, low, high in rows():
        verdict = "" if median >= target else "  MISSED"
        print(
            f"{work}\n  {median:.1f}× ({low:.1f} to {high:.1f}) {beside}; target {target}×{verdict}"
        )
