"""What every model in the catalogue promises."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from models.catalogue import MGARCH28, parse_spec
from models.contract import Day
from models.core.errors import ModelError
from models.core.exposures import Conversion, Exposures
from models.core.returns import Returns
from models.storage import dump, load
from models.volatility.fit import SHARED_FITS
from tests.models.simulated import held, market, named
from tests.models.specs import EVERY, width_for

LEVELS = (0.9, 0.95, 0.975, 0.99, 0.999)
WINDOW = 600
AMOUNTS = np.array([1.0, -0.6, 0.8])

every = pytest.mark.parametrize("spec", EVERY)


@cache
def history(width):
    values = market(WINDOW + 5, width, seed=3)
    values[[40, 41, 300, WINDOW + 1], 0] = np.nan
    values[200] = np.nan
    return named(values)


@cache
def fitted(spec):
    """The fit after five more days, of which one was a holiday in the first market."""
    return stepped(parse_spec(spec), history(width_for(spec)))


def stepped(model, returns):
    fit = model.fit(returns.rows(0, WINDOW))
    for values in returns.values[WINDOW:]:
        fit = fit.step(Day(values))
    return fit


def book(spec, scale=1.0):
    width = width_for(spec)
    return held(history(width), *scale * AMOUNTS[:width])


def figures(fit, exposures, so_far=None, horizon=1):
    risks = fit.forecast(so_far, horizon).risk(exposures, LEVELS)
    return np.array([(risk.var, risk.es) for risk in risks])


@pytest.mark.parametrize("spec", EVERY + MGARCH28)
def test_es_is_above_var_and_both_rise_with_the_level(spec):
    for scale in (1, -1):
        found = figures(fitted(spec), book(spec, scale))
        assert (found[:, 1] > found[:, 0]).all()
        assert (np.diff(found, axis=0) > 0).all()
        spread = np.nanstd(history(width_for(spec)).values @ book(spec).delta)
        assert 1.2 * spread < found[3, 0] < 5 * spread


@every
def test_storing_changes_nothing(spec):
    fit, exposures = fitted(spec), book(spec)
    data = dump(fit)
    copy, day = load(data), Day(0.01 * exposures.delta)
    assert dump(copy) == data
    assert copy.estimates() == fit.estimates()
    assert dump(copy.step(day)) == dump(fit.step(day))
    for so_far in (None, replace(day, elapsed=0.3)):
        assert (figures(copy, exposures, so_far) == figures(fit, exposures, so_far)).all()


@every
def test_two_runs_give_the_same_bytes_whatever_was_asked_before(spec):
    first = figures(fitted(spec), book(spec))
    SHARED_FITS.clear()
    again = stepped(parse_spec(spec), history(width_for(spec)))
    figures(again, book(spec, -3))
    assert dump(again) == dump(fitted(spec))
    assert (figures(again, book(spec)) == first).all()
    assert again.forecast().risk(book(spec), [0.99])[0].var == first[3, 0]


@every
def test_risk_is_proportional_to_the_positions_to_the_last_bits(spec):
    once = figures(fitted(spec), book(spec))
    for scale in (2, 1e9 / 3, 1 + 2e-16):
        assert figures(fitted(spec), book(spec, scale)) / scale == pytest.approx(once, rel=1e-9)
    assert not figures(fitted(spec), book(spec, 0)).any()


@every
def test_the_unit_of_the_returns_does_not_matter(spec):
    returns = history(width_for(spec))
    returns = replace(returns, logs=~returns.logs)
    units = np.array([100, 1e-3, 7])[: len(returns.symbols)]
    found = [
        figures(
            stepped(parse_spec(spec), replace(returns, values=returns.values * unit)),
            held(returns, *book(spec).delta / unit),
        )
        for unit in (1, units)
    ]
    assert found[1] == pytest.approx(found[0], rel=1e-5)


@every
def test_the_order_of_the_columns_does_not_matter(spec):
    returns = history(width_for(spec))
    order = np.roll(np.arange(len(returns.symbols)), 1)
    symbols = tuple(returns.symbols[i] for i in order)
    moved = Returns(symbols, returns.values[:, order], returns.spans[:, order], returns.logs)
    fit, exposures = stepped(parse_spec(spec), moved), held(moved, *book(spec).delta[order])
    assert figures(fit, exposures) == pytest.approx(figures(fitted(spec), book(spec)), rel=1e-12)
    assert fit.forecast().mean() == pytest.approx(fitted(spec).forecast().mean()[order])


@every
def test_the_provisional_step_is_continuous_and_ends_at_the_close(spec):
    fit, exposures = fitted(spec), book(spec)
    for move in (np.array([-0.03, 0.01, -0.02]), np.array([0.02, np.nan, -0.01])):
        move = move[: width_for(spec)]
        closed = figures(fit.step(Day(move)), exposures)
        assert (figures(fit, exposures, Day(move)) == closed).all()
        assert figures(fit, exposures, Day(move, 1 - 1e-9)) == pytest.approx(closed, rel=1e-4)
    below, above = (
        figures(fit, exposures, Day(tiny * exposures.delta, 0.4)) for tiny in (-1e-9, 1e-9)
    )
    assert below == pytest.approx(above, rel=1e-5)


@every
def test_risk_does_not_drop_at_the_open(spec):
    fit, exposures = fitted(spec), book(spec)
    official, still = figures(fit, exposures), np.zeros(width_for(spec))
    assert figures(fit, exposures, Day(still + np.nan, 0.0)) == pytest.approx(official, rel=1e-12)
    assert figures(fit, exposures, Day(still, 0.0))[3] == pytest.approx(official[3], rel=0.06)


@every
def test_an_outage_widens_the_next_return_by_the_root_of_its_days(spec):
    returns = history(width_for(spec))
    exposures = replace(book(spec), logs=~returns.logs)
    fit = parse_spec(spec).fit(replace(returns, logs=~returns.logs))
    later, nothing = fit, Day(np.full(len(returns.symbols), np.nan))
    for _ in range(3):
        later = later.step(nothing)
    assert figures(later, exposures) == pytest.approx(2 * figures(fit, exposures), rel=1e-8)


@every
def test_contributions_sum_to_the_totals_with_currencies_shared_factors_and_cash(spec):
    logs = history(width_for(spec)).logs
    rates = -np.eye(1, len(logs), 1)
    conversion = Conversion(rates, np.array([0, -1, 0, -1]), np.array([1.0, 0, 0.4, 0]))
    exposures = Exposures(np.array([0, 0, 1, 1]), np.array([1.0, 0.5, 0, 0]), logs, conversion)
    forecast = fitted(spec).forecast()
    plain, detailed = (
        forecast.risk(exposures, LEVELS),
        forecast.risk(exposures, LEVELS, detail=True),
    )
    for total, risk in zip(plain, detailed, strict=True):
        assert (risk.var, risk.es) == (total.var, total.es)
        assert risk.var_parts.sum() == pytest.approx(risk.var, rel=1e-12)
        assert risk.es_parts.sum() == pytest.approx(risk.es, rel=1e-12)
        assert risk.var_parts[3] == risk.es_parts[3] == 0
        assert 0 <= risk.var_error < 0.1 * risk.var


# A tail fitted to one portfolio's few worst days has no steady derivative to compare with.
ROUGH = [spec for spec in EVERY if spec in ("pot", "gev", "caviar") or "tails=gpd" in spec]


@pytest.mark.parametrize("spec", [*ROUGH, "historical", "default"])
def test_contributions_to_normal_returns_are_the_covariance_shares(spec):
    covariance = np.array([[1, 0.5, 0.2], [0.5, 2, 0.3], [0.2, 0.3, 1]])
    values = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 20_000)
    returns = named(values, logs=False)
    forecast = parse_spec(spec).fit(returns).forecast()
    risk = forecast.risk(held(returns, *AMOUNTS), [0.95], detail=True)[0]
    shares = AMOUNTS * (covariance @ AMOUNTS) / (AMOUNTS @ covariance @ AMOUNTS)
    # The default's volatility follows the last few days, and so do its contributions.
    tolerance = 0.2 if spec == "default" else 0.05
    assert risk.var_parts / risk.var == pytest.approx(shares, abs=tolerance)
    assert risk.es_parts / risk.es == pytest.approx(shares, abs=tolerance)


@pytest.mark.parametrize("spec", [spec for spec in EVERY if spec not in ROUGH])
def test_contributions_are_the_derivatives_of_es(spec):
    forecast, exposures = fitted(spec).forecast(), book(spec)
    risk = forecast.risk(exposures, [0.95], detail=True)[0]
    for part, change in zip(risk.es_parts, 0.1 * np.diag(exposures.delta), strict=True):
        more, less = (replace(exposures, delta=exposures.delta + c) for c in (change, -change))
        slope = (forecast.risk(more, [0.95])[0].es - forecast.risk(less, [0.95])[0].es) / 0.2
        assert part == pytest.approx(slope, abs=0.04 * risk.es)


@every
def test_the_probability_of_a_loss_of_var_is_the_tail_share(spec):
    forecast, exposures = fitted(spec).forecast(), book(spec)
    if spec in ("gev", "caviar"):
        assert forecast.probability(exposures, 0.0) is None
        return
    loss, gain = (forecast.risk(book(spec, side), [0.95])[0].var for side in (1, -1))
    assert forecast.probability(exposures, -loss) == pytest.approx(0.05, abs=0.004)
    assert forecast.probability(exposures, gain) == pytest.approx(0.95, abs=0.02)


@every
def test_scenarios_agree_with_the_covariance(spec):
    forecast = fitted(spec).forecast()
    if parse_spec(spec).name in ("pot", "gev", "garch", "caviar", "arch"):
        for ask in (forecast.covariance, forecast.scenarios):
            with pytest.raises(ModelError, match="no joint law"):
                ask()
        return
    covariance, scenarios = forecast.covariance(), forecast.scenarios()
    sizes = np.sqrt(np.diag(covariance))
    assert np.abs((np.cov(scenarios.T) - covariance) / np.outer(sizes, sizes)).max() < 0.15
    assert np.abs((scenarios.mean(axis=0) - forecast.mean()) / sizes).max() < 0.05


@every
def test_two_days_are_riskier_than_one_by_about_the_root_of_two(spec):
    one, two = (figures(fitted(spec), book(spec), horizon=days)[1] for days in (1, 2))
    assert two / one == pytest.approx([2**0.5] * 2, rel=0.13)


@every
def test_bad_input_is_refused_by_name(spec):
    fit, exposures, width = fitted(spec), book(spec), width_for(spec)
    with pytest.raises(ModelError, match="B has an infinite return"):
        fit.step(Day(np.array([0, np.inf, 0])[:width]))
    with pytest.raises(ModelError, match="exposure to A"):
        fit.forecast().risk(replace(exposures, delta=exposures.delta * np.nan), LEVELS)
    with pytest.raises(ModelError, match="horizon"):
        fit.forecast(horizon=0)
    with pytest.raises(ModelError, match="level"):
        fit.forecast().risk(exposures, [99])
