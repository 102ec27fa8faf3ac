"""On real prices, our likelihood is no lower than at other libraries' estimates, and we agree."""

from functools import cache

import multiarch
import multigarch
import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from arch import arch_model
from arch.data import nasdaq, sp500, wti
from scipy import stats

from models.catalogue import parse_spec
from models.describe.inference import copula_density, describe
from models.tails.gev import fit_gev
from models.tails.gpd import fit_gpd
from tests.models.peers import gain_over_margin, gain_over_recursion, margin_loglik
from tests.models.simulated import held, named


@cache
def percent():
    """The S&P 500, the NASDAQ and WTI, 1999 to 2018."""
    closes = sp500.load()["Adj Close"], nasdaq.load()["Adj Close"], wti.load().iloc[:, 0]
    return 100 * np.diff(np.log(pd.concat(closes, axis=1, sort=True).dropna().to_numpy()), axis=0)


def var_of(spec, values, *amounts, horizon=1):
    returns = named(values, logs=False)
    forecast = parse_spec(spec).fit(returns).forecast(horizon=horizon)
    return forecast.risk(held(returns, *amounts), [0.99])[0].var


@pytest.mark.parametrize("vol", ["garch", "gjr", "egarch"])
@pytest.mark.parametrize("dist", ["normal", "t", "skewt"])
@pytest.mark.parametrize(("column", "start"), [(0, 2000), (1, 3900), (2, 0), (2, 2600)])
def test_one_series_beside_arch(vol, dist, column, start):
    y = percent()[start : start + 1000, column].copy()
    options = {"vol": "EGARCH" if vol == "egarch" else "GARCH", "o": int(vol != "garch")}
    model = arch_model(y, dist=dist, **options)
    theirs = model.fit(disp="off", backcast=y.var())
    params = list(theirs.params)
    if vol == "garch":
        params.insert(3, 0.0)
    assert gain_over_margin(y, vol, dist, *params) > -1e-4
    quantile = model.distribution.ppf(0.01, params[5:])
    var = -params[0] - quantile * theirs.forecast().variance.iloc[-1, 0] ** 0.5
    assert var_of(f"garch:vol={vol},dist={dist}", y, 1) == pytest.approx(var, rel=0.03)


@pytest.mark.parametrize("seed", [22, 63, 84])
def test_a_brief_memory_is_found_behind_a_long_one_that_looks_ordinary(seed):
    z, y, slow = np.random.default_rng(seed).standard_t(4, 1000) / 2**0.5, np.zeros(1000), 1.0
    for t in range(1, 1000):
        slow = 0.02 + 0.02 * y[t - 1] ** 2 + 0.955 * slow
        y[t] = z[t] * np.sqrt(0.8 * slow + 0.15 * y[t - 1] ** 2)
    model = arch_model(y, o=1, dist="t")
    for start in [0, 0.5, 0.15, 0.1, 0.1, 4], [0, 0.02, 0.04, 0.02, 0.92, 4]:
        theirs = model.fit(disp="off", backcast=y.var(), starting_values=np.array(start))
        assert gain_over_margin(y, "gjr", "t", *theirs.params) > -1e-4


@pytest.mark.parametrize(("vol", "dist"), [("gjr", "t"), ("egarch", "skewt"), ("gjr", "normal")])
def test_the_reported_likelihood_is_that_of_the_reported_parameters(vol, dist):
    y = percent()[2000:3000, 0].copy()
    model, returns = parse_spec(f"garch:vol={vol},dist={dist}"), named(y, logs=False)
    report = describe(model, model.fit(returns), returns)
    written_out = margin_loglik(y, vol, dist, *report.series["A"].params.values())
    assert report.loglik == pytest.approx(written_out, abs=1e-3)


def test_an_ar_mean_and_robust_errors_beside_arch():
    y = percent()[:3000, 2].copy()
    theirs = arch_model(y, mean="AR", lags=1, dist="t").fit(disp="off")
    model, returns = parse_spec("garch:mean=ar,dist=t"), named(y, logs=False)
    ours = describe(model, model.fit(returns), returns).series["A"]
    errors = theirs.std_err.to_numpy()
    assert list(ours.errors.values()) == pytest.approx(errors, rel=0.1)
    assert np.abs((list(ours.params.values()) - theirs.params.to_numpy()) / errors).max() < 0.2


def test_ten_days_beside_the_simulation_of_arch():
    y = percent()[1500:2500, 0].copy()
    theirs = arch_model(y, o=1).fit(disp="off", backcast=y.var())
    normals = np.random.default_rng(0).standard_normal
    paths = theirs.forecast(horizon=10, method="simulation", simulations=200_000, rng=normals)
    var = -np.quantile(paths.simulations.values[-1].sum(axis=1), 0.01)
    for spec in ("garch:vol=gjr", "ccc:vol=gjr"):
        assert var_of(spec, y, 1, horizon=10) == pytest.approx(var, rel=0.02)


@pytest.mark.parametrize("asymmetric", [False, True])
def test_dcc_beside_multigarch(asymmetric):
    y, spec = percent()[2000:3500], f"dcc:vol=gjr,asymmetric={asymmetric}"
    theirs = multigarch.DCC(o=1, mean="constant", asymmetric=asymmetric, n_jobs=1).fit(y)
    model, returns = parse_spec(spec), named(y, logs=False)
    assert gain_over_recursion(spec, returns, theirs.a, theirs.g or 0, theirs.b) > -1e-6
    fit = model.fit(returns)
    assert describe(model, fit, returns).loglik == pytest.approx(theirs.loglik_, abs=3)
    assert fit.forecast().covariance() == pytest.approx(theirs.forecast(1)[0], rel=0.03)


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        ("ccc", {"model": "ccc"}),
        ("dcc:dist=t", {"dist": "t"}),
        ("dcc:estimator=composite", {"estimator": "composite"}),
        ("copula:dynamics=dcc,vol=garch,tails=dist", {"dist": "t", "copula": "t"}),
        (
            "copula:family=gaussian,dynamics=dcc,vol=garch,tails=dist",
            {"dist": "t", "copula": "normal"},
        ),
    ],
)
def test_joint_models_beside_multiarch(spec, options):
    y, weights = percent()[2000:3500], np.array([1.0, -0.5, 0.3])
    theirs = multiarch.DCC(y, **options).fit(se=None)
    model, returns = parse_spec(spec), named(y, logs=False)
    if spec != "ccc":
        a, b, *nu = theirs.corr_params
        assert gain_over_recursion(spec, returns, a, 0, b, *nu) > -1e-6
    assert describe(model, model.fit(returns), returns).loglik == pytest.approx(
        theirs.loglik, abs=6
    )
    draws = {"n_sims": 200_000, "seed": 0} if "copula" in options else {}
    var = theirs.value_at_risk(weights, level=0.01, **draws)["VaR"]
    assert var_of(spec, y, *weights) == pytest.approx(var, rel=0.03)


@pytest.mark.parametrize("family", ["gaussian", "t", "clayton", "gumbel", "frank"])
def test_a_pair_copula_beside_pyvinecopulib(family):
    model, returns = parse_spec(f"copula:family={family}"), named(percent()[2200:3400, ::2])
    fit = model.fit(returns)
    ours = describe(model, fit, returns).copula
    kind = getattr(pv.BicopFamily, "student" if family == "t" else family)
    controls = pv.FitControlsBicop(
        family_set=[kind], allow_rotations=False, preselect_families=False
    )
    theirs = pv.Bicop.from_data(np.asfortranarray(ours.transforms), controls=controls)
    assert -1e-4 < ours.loglik - theirs.loglik() < 0.05
    points = np.random.default_rng(0).uniform(0.02, 0.98, (20, 2))
    assert copula_density(fit, *points.T) == pytest.approx(theirs.pdf(points), rel=0.02)


@pytest.mark.parametrize("column", [0, 1, 2])
def test_extreme_value_laws_beside_scipy(column):
    losses = -percent()[:4200, column]
    excesses, maxima = losses[losses > 2] - 2, losses.reshape(-1, 21).max(axis=1)
    xi, beta = fit_gpd(excesses)
    theirs = stats.genpareto.fit(excesses, floc=0)
    assert stats.genpareto.nnlf((xi, 0, beta), excesses) <= stats.genpareto.nnlf(theirs, excesses)
    assert (xi, 0, beta) == pytest.approx(theirs, abs=1e-3)
    gev, theirs = fit_gev(maxima), stats.genextreme.fit(maxima, 0)
    ours = -gev.xi, gev.mu, gev.sigma
    assert stats.genextreme.nnlf(ours, maxima) <= stats.genextreme.nnlf(theirs, maxima)
    assert ours == pytest.approx(theirs, abs=1e-3)
