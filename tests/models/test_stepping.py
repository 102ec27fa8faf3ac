"""Stepping day by day equals filtering the whole series, and a part of a day is its expectation."""

from dataclasses import replace

import numpy as np
import pytest

from models.catalogue import parse_spec
from models.contract import Day
from models.covariance.correlation import Correlation
from models.covariance.estimation import Form, TargetedLikelihood
from models.joint.normals import correlation_of
from models.screening import daily_values
from models.volatility.fit import SeriesFit
from tests.models.simulated import held, market, named


def history():
    values = market(500, 3, seed=4)
    values[[50, 51, 470, 480, 481], 0] = values[[51, 475], 2] = values[490] = np.nan
    return named(values, logs=False)


def steps(fit, rows):
    for values in rows:
        fit = fit.step(Day(values))
    return fit


@pytest.mark.parametrize("vol", ["garch", "gjr", "egarch"])
def test_margins(vol):
    returns = history()
    returns.values[485, 1] = -0.3
    fit, margins, _ = parse_spec(f"ccc:vol={vol},mean=arma").model.stages(returns.rows(0, 450))
    fit = steps(fit, returns.values[450:])
    for i, (own, y) in enumerate(zip(margins.fits, daily_values(returns).T, strict=True)):
        # The start-up variance differs with the sample, and has long been forgotten.
        whole = SeriesFit.at(y[~np.isnan(y)], vol, "normal", "arma", own.x, own.scale, 0.0)
        assert fit.state.variances.h[i] == pytest.approx(whole.h[-1], rel=1e-10)
        assert fit.mean.ahead[i] == pytest.approx(whole.next_mean, rel=1e-10)


@pytest.mark.parametrize("corrected", [False, True])
def test_correlations(corrected):
    z = 100 * np.delete(history().values, 490, axis=0)
    z = np.nan_to_num(z) if corrected else z
    likelihood = TargetedLikelihood(z, Form(asymmetric=True, corrected=corrected))
    x = np.array([0.04, 0.03, 0.95, 0.0])
    rule = likelihood.rule(x)
    state = rule.started()
    for shocks in z:
        state = state.step(shocks)
    assert state.q == pytest.approx(rule.filtered(z).q, rel=1e-10)
    likelihood.days(x)
    assert likelihood.path.packed(state.q) == pytest.approx(likelihood.path.h[-1], rel=1e-6)


@pytest.mark.parametrize(
    "spec", ["vech:form=scalar,asymmetric=true", "bekk:asymmetric=true", "bekk:form=full"]
)
def test_covariances(spec):
    fit, margins, _ = parse_spec(spec).model.stages(history())
    rule = fit.state.rule
    state = replace(fit.state, h=rule.target[rule.elements])
    for e in margins.e:
        before, state = state, state.step(e)
        kept = np.array([0, 2, 5])[np.isnan(e)]
        assert (state.h[kept] == before.h[kept]).all()
    assert state.h == pytest.approx(fit.state.h, rel=1e-6)


def test_principal_components():
    fit, margins, joined = parse_spec("ogarch:components=2").model.stages(history())
    first = np.array([component.h[0] for component in joined.components])
    state = replace(fit.state, variances=replace(fit.state.variances, h=first))
    for e in margins.e:
        state = state.step(e)
    assert state.variances.h == pytest.approx(fit.state.variances.h, rel=1e-10)


@pytest.mark.parametrize("spec", ["copula:dynamics=adcc", "dcc:mean=var,lags=2,corrected=true"])
def test_a_whole_model_from_its_first_day(spec):
    returns = history()
    fit, margins, _ = parse_spec(spec).model.stages(returns)
    state, first = fit.state, np.array([own.h[0] for own in margins.fits])
    state, mean = replace(state, variances=replace(state.variances, h=first)), fit.mean
    if "copula" in spec:
        started = state.copula.correlation.rule.started()
        state = replace(state, copula=replace(state.copula, correlation=started))
    else:
        state = replace(state, correlation=state.correlation.rule.started())
        mean = replace(mean, recent=0 * mean.recent)
    again = steps(replace(fit, state=state, mean=mean), returns.values)
    assert again.forecast().covariance() == pytest.approx(fit.forecast().covariance(), rel=1e-10)
    assert again.forecast().mean() == pytest.approx(fit.forecast().mean(), rel=1e-10)


@pytest.mark.parametrize("spec", ["normal", "historical", "ewma"])
def test_a_rolling_window_is_the_fit_to_its_last_days(spec):
    returns, model = history().rows(0, 489), parse_spec(spec)
    rolled, fresh = (
        steps(model.fit(returns.rows(0, 400)), returns.values[400:]),
        model.fit(returns.rows(89, 489)),
    )
    found = [fit.forecast().risk(held(returns, 1, 2, -1), [0.99])[0].var for fit in (rolled, fresh)]
    assert found[0] == pytest.approx(found[1], rel=1e-12)


def test_portfolio_garch_is_the_recursion_on_its_pnl():
    returns = named(market(520, 1), logs=False)
    fit = parse_spec("garch:vol=gjr").fit(returns.rows(0, 500))
    p = fit.estimates().series["A"]
    e = returns.values[:, 0] - p["mu"]
    h = p["omega"] + (p["alpha"] + p["gamma"] / 2 + p["beta"]) * (e[:500] ** 2).mean()
    for shock in e:
        h = p["omega"] + (p["alpha"] + p["gamma"] * (shock < 0)) * shock**2 + p["beta"] * h
    risk = steps(fit, returns.values[500:]).forecast().risk(held(returns, 1), [0.99])[0]
    assert risk.var == pytest.approx(2.3263478740408408 * h**0.5 - p["mu"], rel=1e-10)


@pytest.mark.parametrize("vol", ["gjr", "egarch"])
def test_a_provisional_step_is_the_mean_of_the_ways_the_day_could_end(vol):
    state = parse_spec(f"ccc:vol={vol}").fit(history()).state
    rng, known, rest = np.random.default_rng(0), np.array([-1.0, 0.3, 0.0]), np.full(3, 0.6)
    matrix = state.correlation.matrix
    z = known + rng.multivariate_normal(np.zeros(3), 0.6 * matrix, 400_000)
    sigma, through = np.sqrt(state.variances.h), np.log if vol == "egarch" else np.asarray
    expected = through(state.variances.step(z * sigma).h).mean(axis=0)
    assert through(state.variances.step(known * sigma, rest).h) == pytest.approx(expected, rel=1e-3)
    rule = replace(state.correlation.rule, a=0.2, g=0.3, b=0.4, falls=0.1 * matrix)
    falls = np.minimum(z, 0)
    q = rule.intercept + 0.4 * matrix + (0.2 * z.T @ z + 0.3 * falls.T @ falls) / len(z)
    assert Correlation(rule, matrix).step(known, rest).matrix == pytest.approx(
        correlation_of(q), abs=2e-3
    )
