"""Data of the kinds that break GARCH libraries: a sensible answer, or a refusal that says why."""

from functools import cache

import numpy as np
import pytest

from models.catalogue import parse_spec
from models.contract import Day
from models.core.errors import ModelError
from models.core.returns import Returns
from models.describe.inference import describe
from tests.models.simulated import gjr, held, market, named, unit_t
from tests.models.specs import EVERY

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every = pytest.mark.parametrize("spec", EVERY)
STATIC = ("normal", "historical", "pot", "gev")
ONE_DEPENDENCE = ("clayton", "gumbel", "frank", "sjc")


@cache
def _base():
    return market(700, 2, seed=11)


def base():
    return _base().copy()


def risk(fit, returns, *amounts, level=0.99):
    found = fit.forecast().risk(held(returns, *amounts), [level])[0]
    assert np.isfinite(found.var)
    assert found.reason if found.es is None else found.var <= found.es < np.inf
    return found


def fit_to(spec, values, logs=True):
    returns = named(values, logs)
    return parse_spec(spec).fit(returns), returns


def var_of(spec, values, *amounts):
    return risk(*fit_to(spec, values), *amounts).var


@every
def test_a_peg_has_a_tiny_var_in_proportion_to_its_moves(spec):
    pegged = var_of(spec, base() * [1, 0.01], 0, 1)
    assert pegged == pytest.approx(0.01 * var_of(spec, base(), 0, 1), rel=0.05)


@every
def test_a_constant_instrument_adds_no_risk_and_changes_no_other(spec):
    fit, returns = fit_to(spec, np.column_stack([base(), np.zeros(700)]))
    assert any("C is constant" in warning for warning in fit.warnings)
    assert risk(fit, returns, 0, 0, 5).var == 0
    assert risk(fit, returns, 1, 1, 5).var == pytest.approx(var_of(spec, base(), 1, 1), rel=1e-9)
    assert describe(parse_spec(spec), fit, returns).series["C"].params == {}


@every
def test_a_book_of_constants_has_no_risk(spec):
    fit, returns = fit_to(spec, np.zeros((400, 2)))
    assert risk(fit.step(Day(np.zeros(2))), returns, 1, -2).var == 0


@pytest.mark.parametrize("spec", ["default", "dcc", "garch", "pot"])
def test_a_constant_that_starts_to_move_shows_as_risk_or_as_a_warning(spec):
    fit, returns = fit_to(spec, base() * [1, 0])
    moved = fit.step(Day(np.array([0.0, -0.05])))
    assert risk(moved, returns, 0, 1).var > 0.02 or "B has begun to move" in moved.warnings[-1]


@every
@pytest.mark.parametrize("kind", ["scattered", "in runs"])
def test_unchanged_prices_never_bring_var_near_zero(spec, kind):
    values = base()
    days = np.arange(700)
    still = np.random.default_rng(0).random(700) < 0.7 if kind == "scattered" else days % 100 > 84
    values[still, 1] = 0
    try:
        fit, returns = fit_to(spec, values)
    except ModelError as error:
        assert "B is" in str(error) and "dist=normal" in str(error)
        return
    historical = -np.quantile(values[:, 1], 0.01)
    # The runs end the window, and fifteen still days do calm a recursion that has not collapsed.
    least = 0.3 if kind == "scattered" else 0.2
    assert least * historical < risk(fit, returns, 0, 1).var < 2.5 * historical


@every
def test_one_move_of_fifty_deviations(spec):
    values = base()
    values[-1, 1] = -50 * values[:, 1].std()
    calm, returns = fit_to(spec, values[:-1])
    before, after = (risk(fit, returns, 0, 1).var for fit in (calm, calm.step(Day(values[-1]))))
    assert before / 2 < var_of(spec, values, 0, 1) < 1.5
    if spec not in STATIC:
        assert 3 * before < after < 1.5


@every
def test_persistence_at_one_and_nu_near_two(spec):
    values = gjr(unit_t(np.random.default_rng(5), 2.2, (900, 2)), 1e-6, 0.2, 0.0, 0.8)
    fit, returns = fit_to(spec, values)
    historical = -np.quantile(values[:, 0], 0.01)
    for side in (1, -1):
        assert 0.15 * historical < risk(fit, returns, side, 0).var < 6 * historical


@every
def test_a_duplicated_column_is_one_instrument(spec):
    values = base()
    prices = np.exp(np.cumsum(values, axis=0))
    twins = np.column_stack([prices, 100 * prices[:, 0]])
    returns = Returns.from_closes("ABC", twins, np.ones(3, dtype=bool))
    fit = parse_spec(spec).fit(returns)
    whole = risk(fit, returns, 1, 0, 0).var
    assert abs(risk(fit, returns, 0.3, 0, -0.3).var) < 1e-12 * whole
    assert risk(fit, returns, 0.5, 0, 0.5).var == pytest.approx(whole, rel=1e-8)


@every
def test_two_columns_almost_alike_make_a_tight_hedge(spec):
    values = base()
    values[:, 1] = values[:, 0] + 0.02 * values[:, 1]
    fit, returns = fit_to(spec, values)
    if any(family in spec for family in ONE_DEPENDENCE):
        assert "A and B" in fit.warnings[0]
    else:
        assert 0 < risk(fit, returns, 1, -1).var < 0.2 * risk(fit, returns, 1, 0).var


@every
def test_a_rate_and_its_inverse(spec):
    values = base()
    values[:, 1] = -values[:, 0]
    try:
        fit, returns = fit_to(spec, values)
    except ModelError as error:
        assert "A, B move in lockstep" in str(error)
        return
    if any(family in spec for family in ONE_DEPENDENCE):
        assert "only positive dependence" in fit.warnings[0]
    elif spec == "caviar":
        with pytest.raises(ModelError, match="portfolio of A, B: it loses money on fewer than 5%"):
            risk(fit, returns, 1, 1)
    else:
        assert abs(risk(fit, returns, 1, 1).var) < 0.1 * risk(fit, returns, 1, 0).var


@pytest.mark.parametrize(
    "spec", ["default", "historical", "garch", "ccc:dist=t", "dcc:estimator=composite", "ogarch"]
)
def test_more_instruments_than_days(spec):
    values = market(110, 130)
    fit, returns = fit_to(spec, values)
    for amounts in (np.ones(130), (-1.0) ** np.arange(130)):
        assert 1.2 < risk(fit, returns, *amounts).var / (values @ amounts).std() < 5


@pytest.mark.parametrize(
    ("spec", "width", "instead"),
    [
        ("vech:form=full", 4, "vech:form=diagonal"),
        ("bekk:form=full", 6, "bekk:form=diagonal"),
        ("bekk", 31, "dcc:estimator=composite"),
        ("dcc", 101, "dcc:estimator=composite"),
        ("copula:family=sjc", 3, "family=t"),
        ("copula:draws=1048576", 40, "draws=524288"),
    ],
)
def test_too_wide_a_book_is_refused_with_a_model_that_fits(spec, width, instead):
    with pytest.raises(ModelError, match=f"use {instead}"):
        fit_to(spec, market(120, width))


@every
def test_thirty_days(spec):
    needed = parse_spec(spec).min_returns
    if needed <= 30:
        assert 0.005 < var_of(spec, base()[:30], 1, 0) < 0.05
    else:
        with pytest.raises(ModelError, match=f"A has 30 returns, and .* needs {needed}"):
            fit_to(spec, base()[:30])


@every
def test_a_late_start_is_not_a_calm_past(spec):
    values = base()
    values[:350, 1] = np.nan
    fit, returns = fit_to(spec, values)
    assert any("B starts late" in warning for warning in fit.warnings)
    for amounts in ((0, 1), (1, 1)):
        alone = var_of(spec, values[350:], *amounts)
        assert risk(fit, returns, *amounts).var == pytest.approx(alone, rel=0.2)


@every
def test_holidays_are_not_quiet_days(spec):
    rng = np.random.default_rng(2)
    prices = np.exp(np.cumsum(rng.normal(0, 0.01, (1500, 2)) @ [[1, 0.8], [0, 0.6]], axis=0))
    # Models with a short memory are noisy, so they are asked on many days.
    short = ("ewma", "caviar", "default", "intraday")
    ends = range(1100, 1500, 10 if spec.startswith(short) else 200)
    closed = rng.random((1500, 2)) < [0.05, 0.4]
    closed[[0, *ends]] = False
    returns = Returns.from_closes("AB", np.where(closed, np.nan, prices), np.ones(2, dtype=bool))
    fits = [parse_spec(spec).fit(returns.rows(end - 1100, end)) for end in ends]
    # Forty percent of zeros would give 0.018, and returns not scaled by their days 0.030.
    found = np.mean([risk(fit, returns, 0, 1).var for fit in fits])
    assert found == pytest.approx(0.0233, rel=0.15)


@every
def test_a_price_that_turns_negative_moves_by_differences(spec):
    values = 100 * base()
    values[-30:-28, 0] = -55, 46
    fit, returns = fit_to(spec, values, logs=False)
    assert 1 < risk(fit, returns, 1, 0).var < 60


def test_no_loss_over_the_threshold_is_refused_by_name():
    values = np.where(np.arange(400) % 3, 0.01, -0.01)
    for spec, cause in (("pot", "0 observations pass"), ("gev", "same worst loss")):
        with pytest.raises(ModelError, match=f"cannot fit A: .*{cause}"):
            var_of(spec, values, 1)
    assert 0.009 < var_of("default", values, 1) < 0.014


@pytest.mark.parametrize("spec", ["pot", "gev", "garch:tails=gpd", "copula", "default"])
def test_a_tail_with_an_end_point(spec):
    fit, returns = fit_to(spec, np.random.default_rng(0).uniform(-1, 1, 1000), logs=False)
    assert risk(fit, returns, 1).var == pytest.approx(0.98, abs=0.15)
    assert risk(fit, returns, 1, level=0.9999).es < 1.5
    assert risk(fit.step(Day(np.array([-3.0]))), returns, 1).var < 3


@pytest.mark.parametrize("spec", ["pot", "gev", "garch:tails=gpd", "copula:dist=normal"])
@pytest.mark.parametrize("horizon", [1, 2])
def test_es_is_null_with_a_reason_when_xi_is_one_or_more(spec, horizon):
    rng = np.random.default_rng(1)
    values = rng.normal(size=2000) - rng.random(2000) ** -1.6 / 20
    fit, returns = fit_to(spec, values, logs=False)
    forecast = fit.forecast(horizon=horizon)
    long = forecast.risk(held(returns, 1), [0.99], detail=True)[0]
    assert long.es is long.es_parts is None and "A has ξ ≥ 1" in long.reason
    assert 10 < long.var < np.inf and long.var_parts == pytest.approx([long.var])
    assert forecast.risk(held(returns, -1), [0.99])[0].es is not None


@pytest.mark.parametrize("spec", ["garch:vol=egarch", "ccc:vol=egarch", "copula:vol=egarch"])
def test_an_implausible_egarch_forecast_is_refused(spec):
    fit, returns = fit_to(spec, base(), logs=False)
    with pytest.raises(ModelError, match=r"B.*implausible"):
        risk(fit.step(Day(np.array([0.0, -50.0]))), returns, 0, 1)


def test_a_price_that_has_stopped_moving_is_named():
    values = base()
    values[-40:, 1] = 0
    assert "B has not moved for 20 days" in fit_to("ewma", values)[0].warnings[0]


def test_a_corrected_asymmetric_dcc_with_a_huge_fall_inside_its_window():
    values = base()
    values[400, 1] = -100 * values[:, 1].std()
    assert 0.005 < var_of("dcc:corrected=true,asymmetric=true,dist=t", values, 1, 1) < 0.2
