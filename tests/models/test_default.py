"""The default model: its formula by hand, and its forecasts beside the truth and beside GJR-t."""

import numpy as np
import pytest
from scipy import stats

from models.catalogue import parse_spec
from models.contract import Day
from tests.benchmarks.accuracy import LEVELS, forecasts, quantile_loss
from tests.benchmarks.markets import CLOSES
from tests.models.simulated import held, market, named
from tests.support import market_file


def test_var_is_the_mean_of_the_copula_and_of_the_filtered_history():
    returns, amounts = named(market(1010, 3)), np.array([1.0, -0.5, 2.0])
    fit = parse_spec("default").fit(returns.rows(0, 1000))
    for values in returns.values[1000:]:
        fit = fit.step(Day(values))
    moves = np.expm1(returns.values) * amounts
    pnl, gross = moves.sum(axis=1), np.linalg.norm(moves, axis=1)
    slow = fast = usual = np.abs(pnl[:1000]).mean()
    sigma = [usual]
    for made, moved in zip(pnl, gross * usual / gross[:1000].mean(), strict=True):
        slow, fast = 0.96 * slow + 0.04 * abs(made), 0.6 * fast + 0.4 * moved
        sigma.append(0.03 * usual + 0.6 * slow + 0.37 * fast)
    z = pnl[:1000] / sigma[:1000]
    losses = np.sort(z.mean() / 2 - z)
    threshold = losses[-101]
    xi, beta = np.meshgrid(np.linspace(-0.15, 0.4, 221), np.linspace(0.4, 1.2, 321))
    fits = stats.genpareto.logpdf(losses[-100:, None, None], xi, threshold, beta).sum(axis=0)
    best = (fits + stats.norm.logpdf(xi, 0.1, 0.15)).argmax()
    history = sigma[-1] * stats.genpareto.isf(0.1, xi.flat[best], threshold, beta.flat[best])
    exposures = held(returns, *amounts)
    copula = fit.joint.forecast().risk(exposures, [0.99])[0].var
    found = fit.forecast().risk(exposures, [0.99])[0].var
    assert found == pytest.approx(0.99 * (copula + history) / 2, rel=0.002)


def test_it_is_exceeded_as_often_as_it_says():
    returns, weights = named(market(2500, 3, seed=5)), np.array([[1.0, 1, 1], [-1, 1, -1]])
    pnl = (weights @ np.expm1(returns.values[1000:]).T)[..., None]
    counts = (pnl < -forecasts("default", returns, weights)[0]).sum(axis=1)
    low, high = stats.binom.interval(0.99, 1500, 1 - LEVELS)
    assert ((low <= counts) & (counts <= high)).all()


def test_it_beats_gjr_t_on_world_indices():
    market_file("daily/world_indices.csv")
    returns = CLOSES["indices"]._replace(since="2003").returns("2012-12-31")
    weights = np.full((1, 4), 0.25)
    pnl = (weights @ np.expm1(returns.values[1000:]).T)[..., None]
    ours, theirs = (
        quantile_loss(pnl, forecasts(spec, returns, weights)[0]).sum()
        for spec in ("default", "garch:vol=gjr,dist=t")
    )
    assert ours < theirs


def test_five_hundred_instruments():
    values = market(400, 500)
    values[::7, :40] = np.nan
    returns, amounts = named(values), np.random.default_rng(0).normal(0.3, 1, 500)
    forecast = parse_spec("default").fit(returns).forecast(Day(values[0] / 2, 0.3))
    risk = forecast.risk(held(returns, *amounts), [0.99], detail=True)[0]
    assert 1.2 < risk.var / (np.nan_to_num(values) @ amounts).std() < 5
    assert risk.var_parts.sum() == pytest.approx(risk.var)
    assert np.corrcoef(risk.var_parts, amounts)[0, 1] > 0.7
