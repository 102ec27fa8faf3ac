"""Every model finds the parameters that its data were simulated with.

An estimate may be four of its own robust standard errors off, and those must be small.
"""

import numpy as np
import pytest
import pyvinecopulib as pv
from arch.univariate import SkewStudent
from scipy import signal, stats

from models.catalogue import parse_spec
from models.describe.inference import describe
from tests.models.simulated import (
    dcc,
    egarch,
    even_correlation,
    gjr,
    held,
    matrix_garch,
    named,
    unit_t,
)

DAYS = 6000


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def described(spec, values):
    model, returns = parse_spec(spec), named(values, logs=False)
    return describe(model, model.fit(returns), returns)


def assert_recovered(report, **truth):
    for name, value in truth.items():
        error = report.errors[name]
        assert abs(report.params[name] - value) < 4 * error, name
        assert error < max(0.25 * abs(value), 0.025), name


def test_gjr_with_an_arma_mean_and_skewed_t(rng):
    z = SkewStudent().ppf(rng.random(DAYS), [6.0, -0.2])
    y = 0.001 + signal.lfilter([1, 0.3], [1, -0.5], gjr(z))
    series = described("garch:vol=gjr,dist=skewt,mean=arma", y).series["A"]
    assert_recovered(
        series, mu=0.001, phi=0.5, theta=0.3, alpha=0.04, gamma=0.08, beta=0.9, nu=6, skew=-0.2
    )
    assert series.params["omega"] == pytest.approx(2e-6, rel=0.5)


def test_egarch(rng):
    y = egarch(unit_t(rng, 7, DAYS), -0.27, 0.15, -0.1, 0.97)
    series = described("garch:vol=egarch,dist=t,mean=zero", y).series["A"]
    assert_recovered(series, omega=-0.27, alpha=0.15, gamma=-0.1, beta=0.97, nu=7)


def test_auto_picks_each_series_own_recursion(rng):
    z = rng.standard_normal((3, DAYS))
    y = (
        gjr(z[0], gamma=0, alpha=0.08),
        gjr(z[1], alpha=0, gamma=0.17),
        egarch(z[2], -0.5, 0.3, -0.15, 0.95),
    )
    series = described("ccc:vol=auto", np.column_stack(y)).series
    assert [each.recursion for each in series.values()] == ["garch", "gjr", "egarch"]


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ("", {"a": 0.04, "b": 0.93}),
        ("dist=t,asymmetric=true", {"a": 0.02, "b": 0.92, "g": 0.06, "nu": 7.0}),
        ("corrected=true", {"a": 0.08, "b": 0.9}),
        ("estimator=composite,dist=t", {"a": 0.04, "b": 0.93, "nu": 7.0}),
    ],
)
def test_dcc(rng, options, truth):
    z = dcc(rng, DAYS, even_correlation(4, 0.4), corrected="corrected" in options, **truth)
    assert_recovered(described(f"dcc:vol=gjr,{options}".strip(","), gjr(z)), **truth)


def test_integrated_dcc(rng):
    z = dcc(rng, 1500, even_correlation(4, 0.4), 0.01, 0.99)
    report = described("dcc:vol=gjr,integrated=true", gjr(z))
    assert_recovered(report, a=0.01)
    assert report.params["a"] == pytest.approx(0.01, rel=0.3)
    assert report.params["a"] + report.params["b"] == pytest.approx(1)


def test_ccc_through_holidays(rng):
    y = gjr(dcc(rng, DAYS, even_correlation(3, 0.6), 0, 0, nu=6))
    y[: DAYS // 2, 0] = np.nan
    report = described("ccc:vol=gjr,dist=t", y)
    assert_recovered(report, nu=6)
    assert report.correlation[-1] == pytest.approx(0.6, abs=0.03)


C = np.array([[0.06, 0.02], [0.02, 0.05]])


def test_scalar_vech_and_bekk(rng):
    def step(h, e):
        return C + 0.04 * np.outer(e, e) + 0.08 * np.outer(*[np.minimum(e, 0)] * 2) + 0.87 * h

    y = matrix_garch(rng, DAYS, step, 20 * C, 8)
    for name in ("vech", "bekk"):
        report = described(f"{name}:form=scalar,asymmetric=true,dist=t", y)
        assert_recovered(report, a=0.04, g=0.08, b=0.87, nu=8)


def test_diagonal_vech(rng):
    a, b = np.array([[0.1, 0.03], [0.03, 0.06]]), np.array([[0.85, 0.84], [0.84, 0.9]])
    y = matrix_garch(rng, 3 * DAYS, lambda h, e: C + a * np.outer(e, e) + b * h, 20 * C)
    truth = {"a[A,A]": 0.1, "a[B,A]": 0.03, "a[B,B]": 0.06, "b[A,A]": 0.85, "b[B,B]": 0.9}
    assert_recovered(described("vech", y), **truth, **{"c[A,A]": 0.06, "b[B,A]": 0.84})


@pytest.mark.parametrize("spec", ["bekk", "bekk:form=full", "vech:form=full"])
def test_diagonal_and_full_forms(rng, spec):
    a, b = np.array([[0.3, 0.12], [0.0, 0.22]]), np.array([[0.92, -0.04], [0.0, 0.94]])
    if spec == "bekk":
        a, b = np.diag(np.diag(a)), np.diag(np.diag(b))
    y = matrix_garch(rng, 2 * DAYS, lambda h, e: C + a.T @ np.outer(e, e) @ a + b.T @ h @ b, 20 * C)
    truth = {
        "bekk": {"a[A]": 0.3, "a[B]": 0.22, "b[A]": 0.92, "b[B]": 0.94},
        "bekk:form=full": {"a[A,A]": 0.3, "a[A,B]": 0.36, "a[B,A]": 0, "b[B,B]": 0.94},
        "vech:form=full": {"a[A,A;A,A]": 0.09, "a[B,A;A,A]": 0.108, "a[B,B;B,B]": 0.0484},
    }
    assert_recovered(described(spec, y * [1, 3]), **truth[spec])


def test_ogarch(rng):
    common = gjr(rng.standard_normal(DAYS), 0.03, 0.1, 0, 0.87)
    report = described("ogarch:components=1", common[:, None] + rng.normal(0, 0.2, (DAYS, 4)))
    assert_recovered(report, **{"alpha[1]": 0.1, "beta[1]": 0.87})


@pytest.mark.parametrize("lags", ["aic", "bic", "hq"])
def test_a_vector_autoregression_with_an_exogenous_series(rng, lags):
    y = rng.standard_normal((3000, 2))
    y[:, 1] = signal.lfilter([1], [1, -0.4], y[:, 1])
    y[2:, 0] += 0.5 * y[:-2, 1]
    fit = parse_spec(f"ccc:mean=var,lags={lags},exog=B").fit(named(y, logs=False))
    assert fit.estimates().series["A"]["lags"] == 2
    assert fit.mean.slopes == pytest.approx(
        np.array([[[0, 0], [0, 0.4]], [[0, 0], [0.5, 0]]]), abs=0.06
    )
    assert not fit.mean.slopes[:, 0, 1].any()
    assert fit.forecast().mean() == pytest.approx([0.5 * y[-2, 1], 0.4 * y[-1, 1]], abs=0.12)


def test_a_dynamic_t_copula(rng):
    x = dcc(rng, DAYS, even_correlation(3, 0.4), 0.02, 0.92, 0.06, 5.0)
    z = stats.norm.ppf(stats.t.cdf(x / np.sqrt(0.6), 5))
    assert_recovered(described("copula:dynamics=adcc", gjr(z)), a=0.02, b=0.92, g=0.06, nu=5)


@pytest.mark.parametrize(("family", "theta"), [("clayton", 1.5), ("gumbel", 1.8), ("frank", 5.0)])
def test_an_archimedean_copula_in_five_dimensions_is_found_and_chosen(rng, family, theta):
    """Marshall and Olkin's construction, with scipy's frailties."""
    days = 2000
    e, alpha = rng.exponential(size=(days, 5)), 1 / theta
    if family == "clayton":
        u = (1 + e / rng.gamma(alpha, size=(days, 1))) ** -alpha
    elif family == "gumbel":
        scale = np.cos(np.pi * alpha / 2) ** theta
        u = np.exp(
            -((e / stats.levy_stable.rvs(alpha, 1, 0, scale, (days, 1), random_state=rng)) ** alpha)
        )
    else:
        frailty = stats.logser.rvs(-np.expm1(-theta), size=(days, 1), random_state=rng)
        u = -np.log1p(np.expm1(-theta) * np.exp(-e / frailty)) / theta
    report = described("copula:family=auto", gjr(stats.norm.ppf(u)))
    assert report.copula.family == family
    assert report.params["theta"] == pytest.approx(theta, rel=0.07)


def test_symmetrized_joe_clayton():
    def half(lower, upper, seed):
        parameters = np.array([[1 / np.log2(2 - upper)], [-1 / np.log2(lower)]])
        return pv.Bicop(family=pv.BicopFamily.bb7, parameters=parameters).sample(2000, seeds=[seed])

    u = np.random.default_rng(0).permutation(
        np.vstack([half(0.55, 0.25, 1), 1 - half(0.25, 0.55, 2)])
    )
    assert_recovered(described("copula:family=sjc", gjr(stats.norm.ppf(u))), lower=0.55, upper=0.25)


def test_peaks_over_threshold_and_block_maxima_of_a_pareto_law(rng):
    law = stats.genpareto(0.25)
    returns = named(-law.rvs(200_000, random_state=rng), logs=False)
    for spec in ("pot", "gev"):
        assert_recovered(described(spec, returns.values).series["A"], xi=0.25)
        risk = parse_spec(spec).fit(returns).forecast().risk(held(returns, 1), [0.99])[0]
        var = law.ppf(0.99)
        assert (risk.var, risk.es) == pytest.approx((var, (var + 1) / 0.75), rel=0.05)


def test_caviar(rng):
    y, sigma = rng.standard_normal(30_000), 1.0
    for t in range(len(y)):
        y[t] *= sigma
        sigma = 0.05 + 0.05 * max(y[t], 0) + 0.2 * max(-y[t], 0) + 0.85 * sigma
    returns = named(y, logs=False)
    fit = parse_spec("caviar").fit(returns)
    params, q = fit.estimates().series["A"], stats.norm.ppf(0.95)
    found = [params[f"{name}_95"] for name in ("omega", "rise", "fall", "beta")]
    assert found == pytest.approx([0.05 * q, 0.05 * q, 0.2 * q, 0.85], abs=0.04)
    for risk in fit.forecast().risk(held(returns, 1), [0.9, 0.95, 0.98, 0.99, 0.999]):
        q = stats.norm.ppf(risk.level)
        es = stats.norm.pdf(q) / (1 - risk.level)
        assert (risk.var, risk.es) == pytest.approx((sigma * q, sigma * es), rel=0.06)
