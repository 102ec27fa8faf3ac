"""The description of a fit."""

import numpy as np
import pytest
from scipy import stats

from models.catalogue import parse_spec
from models.core.errors import ModelError
from models.describe.inference import copula_density, describe, hill
from tests.models.simulated import gjr, market, named
from tests.models.specs import EVERY, width_for


def described(spec, returns):
    model = parse_spec(spec)
    return describe(model, model.fit(returns), returns)


@pytest.mark.parametrize("spec", EVERY)
def test_every_model_is_described_in_the_callers_rows_and_columns(spec):
    values = market(500, width_for(spec), seed=8) * [1, 3, 0.2][: width_for(spec)]
    values[[10, 11], 0] = values[50] = np.nan
    report = described(spec, named(values))
    assert list(report.series) == list(report.symbols)
    for part in (report, *report.series.values()):
        assert part.errors.keys() == part.params.keys()
        assert np.isfinite([*part.params.values(), *filter(None, part.errors.values())]).all()
    assert report.loglik is None or -2 * report.loglik <= report.aic <= report.bic
    if report.residuals is not None:
        assert (np.isnan(report.residuals) == np.isnan(values)).all()
        assert np.nanstd(report.residuals, axis=0) == pytest.approx(1, abs=0.15)
        assert np.nanmean(report.volatility**2, axis=0) ** 0.5 == pytest.approx(
            np.nanstd(values, axis=0), rel=0.2
        )
    if report.correlation is not None:
        found = np.corrcoef(report.residuals[51:].T)[np.triu_indices(values.shape[1], 1)]
        assert np.nanmean(report.correlation) == pytest.approx(found.mean(), abs=0.1)


@pytest.mark.parametrize("spec", ["ccc", "dcc:dist=t", "bekk", "vech:form=scalar,dist=t", "ogarch"])
def test_a_joint_likelihood_is_scipys_at_the_reported_path(spec):
    values = market(300, 2, seed=1)
    values[[7, 100], 1] = np.nan
    report = described(spec, named(values))
    nu, total = report.params.get("nu"), 0.0
    for z, sigma, rho in zip(report.residuals, report.volatility, report.correlation, strict=True):
        count = 2 - np.isnan(z[1])
        h = (np.array([[1, rho], [rho, 1]]) * np.outer(sigma, sigma))[:count, :count]
        law = (
            stats.multivariate_t(shape=h * (1 - 2 / nu), df=nu)
            if nu
            else stats.multivariate_normal(cov=h)
        )
        total += law.logpdf((z * sigma)[:count])
    assert report.loglik == pytest.approx(total, abs=1e-6)


def test_robust_errors_match_the_spread_of_estimates_under_the_wrong_law():
    z = np.random.default_rng(0).laplace(0, 0.5**0.5, (3000, 150))
    series = described("garch", named(gjr(z, 1e-5, 0.12, 0, 0.8))).series.values()
    for name in ("mu", "alpha", "beta"):
        spread = np.std([each.params[name] for each in series])
        assert np.median([each.errors[name] for each in series]) == pytest.approx(spread, rel=0.2)


def test_a_parameter_on_its_bound_has_no_error():
    values = gjr(np.random.default_rng(3).standard_normal(1500), alpha=-0.02, gamma=0.2)
    series = described("garch:vol=gjr", named(values)).series["A"]
    assert (series.params["alpha"], series.errors["alpha"]) == (0, None)
    assert series.errors["gamma"] > 0


def test_tails_and_the_copula():
    report = described("default", named(market(1000, 3)))
    tail, z = report.series["B"].tails["lower"], report.residuals[:, 1]
    assert (tail.exceedances, tail.observations) == (100, 1000)
    assert tail.excesses == pytest.approx(np.sort(-z[-z > tail.threshold]) - tail.threshold)
    copula = report.copula
    assert stats.kstest(copula.transforms[:, 0], "uniform").statistic < 0.02
    nu, rho = copula.params["nu"], copula.correlation[0, 2]
    expected = 2 * stats.t.cdf(-np.sqrt((nu + 1) * (1 - rho) / (1 + rho)), nu + 1)
    assert copula.lower[0, 2] == copula.upper[2, 0] == pytest.approx(expected)


@pytest.mark.parametrize("family", ["t", "gaussian", "clayton", "gumbel", "frank", "sjc"])
def test_a_copula_density_has_uniform_margins(family):
    fit = parse_spec(f"copula:family={family}").fit(named(market(500, 2)))
    v = (np.arange(4000) + 0.5) / 4000
    assert copula_density(fit, np.array([[0.1], [0.5], [0.8]]), v).mean(axis=1) == pytest.approx(
        1, abs=1e-3
    )


def test_a_model_with_no_copula_says_so():
    with pytest.raises(ModelError, match="no copula"):
        copula_density(parse_spec("dcc").fit(named(market(200, 2))), 0.5, 0.5)


def test_hill():
    assert hill(np.array([-3.0, 1, np.e, np.e**3])) == pytest.approx([2, 2])
    assert hill(stats.pareto(3).rvs(20_000, random_state=0))[1999] == pytest.approx(1 / 3, abs=0.02)
