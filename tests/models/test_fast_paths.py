"""Each shortcut gives what the plain way does."""

from dataclasses import replace

import numpy as np
import pytest

from models.catalogue import parse_spec
from models.contract import Day
from models.core.exposures import Conversion, Exposures
from models.core.repricing import Scenarios
from models.core.returns import Returns
from models.covariance.estimation import Form, TargetedLikelihood
from models.default.filtered import FilteredHistory
from models.joint import tiles
from models.numerics import lanes
from models.numerics.draws import BATCHES
from models.numerics.lanes import LANES
from models.portfolio.history import History
from models.tails.nearby import fit_nearby
from models.tails.semiparametric import LossTail
from models.tails.weighted import WeightedTail
from models.volatility import kernel, segments
from models.volatility.fit import fit_series, likelihood_data
from tests.models.simulated import market

WIDTH = 40


@pytest.fixture(scope="module")
def returns():
    rng = np.random.default_rng(1)
    values = 0.02 * (rng.standard_t(4, (430, WIDTH)) + rng.standard_t(4, (430, 1)))
    values[rng.random(values.shape) < 0.02] = np.nan
    return Returns.from_values([f"S{n:02}" for n in range(WIDTH)], values, np.arange(WIDTH) % 7 > 0)


@pytest.fixture(params=["home", "foreign"])
def exposures(request, returns):
    delta = np.random.default_rng(2).normal(1, 2, WIDTH)
    plain = Exposures.linear(delta, returns.logs)
    abroad = Conversion(-np.eye(1, WIDTH, 1), np.arange(WIDTH) % 2 - 1, delta)
    return plain if request.param == "home" else replace(plain, conversion=abroad)


@pytest.fixture(scope="module")
def copula(returns):
    return parse_spec("copula").fit(returns)


@pytest.mark.parametrize("count", [8, 64, 512])
def test_some_of_the_factors_are_drawn_as_they_are_one_by_one(copula, count):
    outlook, held = copula.forecast().outlook, np.arange(3, WIDTH)
    outlook = replace(outlook, sampler=replace(outlook.sampler, count=count))
    slopes = np.cos(np.arange(WIDTH)) * (np.arange(WIDTH) >= 3)
    scores = outlook.sampler.aimed(slopes * outlook.placement.stretch, held)[0]
    expected = outlook._returns(scores, held)
    expected = np.where(outlook.placement.logs[held], np.minimum(expected, np.log(3)), expected)
    assert np.allclose(
        outlook.draws(slopes, held).scenarios.returns, expected, rtol=1e-9, atol=1e-14
    )


@pytest.mark.parametrize("width", [1, 6, 7, 24, 31, 50])
@pytest.mark.parametrize("shape", [np.tril, np.array])
def test_a_product_in_tiles_is_numpys(width, shape):
    rng = np.random.default_rng(width)
    matrix, draws = shape(rng.normal(size=(width, width))), rng.normal(size=(width, 300))
    found = tiles.times(matrix, tiles.tiled(draws))
    assert np.allclose(found, tiles.tiled(matrix @ draws), rtol=0, atol=1e-13)


def test_a_days_transforms_are_those_of_each_law(copula):
    margins = copula.state.margins
    knots = np.array([law.knots for law in margins.laws]).T
    days = np.vstack([3 * np.random.default_rng(4).standard_t(2, (30, WIDTH)), knots[::20]])
    days[0, ::3] = np.nan
    found = [margins.transforms(day) for day in days]
    assert margins._side_by_side is not None
    assert np.allclose(found, margins.transforms(days), rtol=1e-12, atol=0, equal_nan=True)


def test_a_wide_books_moves_are_those_of_its_draws(returns, copula, exposures):
    outlook = copula.forecast().outlook
    held, slopes = np.arange(WIDTH), exposures.delta
    quick = outlook.draws(slopes, held)
    scores, weights = outlook.sampler.aimed(slopes * outlook.placement.stretch, held)
    plain = Scenarios(outlook._returns(scores, held), returns.logs)
    assert quick.weights == pytest.approx(weights, rel=1e-12)
    assert np.allclose(quick.scenarios.moves, plain.moves, rtol=1e-11, atol=1e-14)
    shares, each = np.zeros((2, len(weights))), exposures.holding_pnl(plain.returns)
    shares[:, :4000:3] = np.random.default_rng(3).random((2, 1334))
    unread = outlook.draws(slopes, held).scenarios
    assert unread.mean_holding_pnl(exposures, shares) == pytest.approx(
        shares @ each, rel=1e-3 if exposures.conversion else 1e-9
    )
    many = np.random.default_rng(4).random((6, len(weights)))
    assert unread.mean_moves(many) == pytest.approx(many @ plain.moves, rel=1e-9)
    if not exposures.conversion:
        assert unread.pnl(exposures) == pytest.approx(each.sum(axis=1), rel=1e-9, abs=1e-12)


def test_contributions_side_by_side_are_those_of_one_fit_after_another(
    returns, exposures, monkeypatch
):
    fitted = FilteredHistory().fit(returns.rows(0, 420))
    for row in range(420, 429):
        fitted = fitted.step(Day.of(returns, row))
    forecast, taken = fitted.forecast(Day(returns.values[429], 0.4)), []
    quick, varied = forecast.risk(exposures, [0.95, 0.99], detail=True), FilteredHistory.varied
    monkeypatch.setattr(FilteredHistory, "varied", lambda *given: taken.append(varied(*given)))
    for ours, plain in zip(quick, forecast.risk(exposures, [0.95, 0.99], detail=True), strict=True):
        assert ours.var_parts == pytest.approx(plain.var_parts, abs=1e-7 * plain.var)
        assert ours.es_parts == pytest.approx(plain.es_parts, abs=1e-7 * plain.var)
    assert np.isfinite(taken[0]).mean() > 0.9


@pytest.mark.parametrize("today", [None, "whole", "with gaps"])
@pytest.mark.parametrize("since", [0, 3])
def test_so_are_those_of_scattered_holdings_on_days_without_gaps(today, since, monkeypatch):
    values, rng = market(404, 12), np.random.default_rng(5)
    values[403, ::2] = np.nan if today == "with gaps" else 0.01
    returns = Returns.from_values(list("lkjihgfedcba"), values, np.arange(12) % 3 > 0)
    delta = rng.normal(1, 2, 11) * (np.arange(11) != 4)
    exposures = Exposures(rng.integers(0, 12, 11), delta, returns.logs)
    fitted = FilteredHistory().fit(returns.rows(0, 400))
    for row in range(400, 400 + since):
        fitted = fitted.step(Day.of(returns, row))
    forecast, taken = fitted.forecast(today and Day(values[403], 0.4)), []
    quick, varied = forecast.risk(exposures, [0.99], detail=True)[0], FilteredHistory.varied
    monkeypatch.setattr(FilteredHistory, "varied", lambda *given: taken.append(varied(*given)))
    plain = forecast.risk(exposures, [0.99], detail=True)[0]
    assert quick.var_parts == pytest.approx(plain.var_parts, abs=1e-7 * plain.var)
    assert quick.es_parts == pytest.approx(plain.es_parts, abs=1e-7 * plain.var)
    assert np.isfinite(taken[0]).all()


@pytest.mark.parametrize("guess", [-2.5, -1.5, -0.7])
def test_tails_in_lanes_are_those_of_one_fit_after_another_or_are_left_to_it(guess):
    samples = np.random.default_rng(6).standard_t([3, 4, 5, 8, 30, 5, 5, 5], (1000, LANES))
    samples = np.sort(samples, axis=0)
    samples[99, 5] = samples[100, 5]  # a tie at the threshold
    samples[:, 6] += 2  # a threshold beyond the cutoff
    samples[:, 7] = np.nan
    rows, start = lanes.rows(401), np.array([0.1, 0.7, 0.1, 0.15**-2 / 100])
    rows[:400] = np.random.default_rng(7).permutation(samples[:400])
    fit_nearby(rows, 400, 100, guess, -0.5, start)
    tails = [LossTail.of(sample, 0.1, (0.1, 0.15)).lower for sample in samples.T[:5]]
    expected = [(tail.threshold, tail.xi, tail.beta) for tail in tails]
    assert np.allclose(rows[:3, :5].T, expected, rtol=0, atol=1e-8)
    assert np.isnan(rows[1, 5:]).all()


def test_each_block_of_scenarios_has_the_tail_that_it_has_alone():
    rng = np.random.default_rng(8)
    pnl, weights = rng.normal(size=(BATCHES, 200)), rng.dirichlet(np.ones(200), BATCHES)
    found = WeightedTail(pnl.ravel(), weights.ravel() / BATCHES).batches([0.05, 0.01, 0.3])
    blocks = map(WeightedTail, pnl, weights)
    assert np.allclose(found, [[x.tail(p) for p in (0.05, 0.01, 0.3)] for x in blocks], rtol=1e-12)


@pytest.mark.parametrize("width", [1, 8, 13])
def test_a_historys_sums_are_numpys(width):
    rng = np.random.default_rng(width)
    moves, delta = rng.normal(size=(30, width)), rng.normal(size=width)
    days = History(moves, np.zeros(width, bool))
    found = days.pnl_and_gross(Exposures.linear(delta, days.logs), days.coverage(delta), False)
    expected = np.column_stack([moves @ delta, np.linalg.norm(moves * delta, axis=1)])
    assert np.allclose(found, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("vol", ["garch", "gjr"])
@pytest.mark.parametrize("dist", ["normal", "t"])
@pytest.mark.parametrize("days", [5, 9, 400, 2003])
def test_a_series_in_segments_has_the_likelihood_of_one_day_after_another(vol, dist, days):
    y = 100 * market(days, 1)[:, 0]
    y[3] = -1e4
    for recursion in (0.03, 0.08, 0.05, 0.95), (1e-8, 0, 0, 1), (100, 1, 1, 0):
        x, quick, plain = np.array([0.02, 0, 0, *recursion, 0.17, 0]), np.zeros(9), np.zeros(9)
        value = segments.objective(x, segments.laid_out(y, vol == "garch", dist == "t"), quick)
        data = likelihood_data(y, vol, dist, "constant")
        assert value == pytest.approx(kernel.objective(x, data, plain), rel=1e-12)
        assert quick == pytest.approx(plain, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(("vol", "dist"), [("gjr", "t"), ("garch", "normal"), ("gjr", "skewt")])
def test_giving_up_starts_that_near_a_known_optimum_loses_none(vol, dist, monkeypatch):
    noise = np.random.default_rng(2).standard_t(4, (30, 300))
    windows = [*noise, *market(9000, 1).reshape(30, 300)]
    quick = [fit_series(y, vol, dist, "constant").loglik for y in windows]
    monkeypatch.setattr("models.volatility.fit._isolated", lambda *_: False)
    plain = [fit_series(y, vol, dist, "constant").loglik for y in windows]
    assert quick == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize(("days", "width"), [(101, 2), (300, 7), (123, 21)])
@pytest.mark.parametrize("x", [(0.03, 0.02, 0.9, 0.15), (0.2, 0, 0, 0), (0, 0, 0.5, 0.3)])
def test_a_running_dcc_likelihood_is_that_of_the_stored_path(days, width, x):
    z, x = 100 * market(days, width), np.array(x, dtype=float)
    z[[5, 6, 90], 0] = z[6:30, -1] = np.nan
    if width == 7:
        z[:, 2] = z[:, 3]  # which needs the nugget, and magnifies rounding a million times
    form = Form(student=bool(x[3]), asymmetric=bool(x[1]))
    quick, plain = TargetedLikelihood(z, form), TargetedLikelihood(z, form)
    plain._running = None
    assert quick.objective(x)[0] == pytest.approx(plain.objective(x)[0], abs=1e-8)
    assert quick.objective(x)[1] == pytest.approx(plain.objective(x)[1], rel=1e-7, abs=1e-9)
