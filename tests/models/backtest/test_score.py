import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from models.backtest.score import score, verdict
from models.backtest.simulation import right_model


def garch_days(records, days, seed):
    """P&L and its true volatility, a row for each record."""
    shocks = np.random.default_rng(seed).normal(size=(records, days))
    sigma = np.ones((records, days))
    for t in range(1, days):
        sigma[:, t] = np.sqrt(0.02 + (0.12 * shocks[:, t - 1] ** 2 + 0.86) * sigma[:, t - 1] ** 2)
    return shocks * sigma, sigma


def with_hits(days, hit_days, level=0.99):
    return score(np.where(np.isin(range(days), hit_days), -2.0, 0.5), np.ones(days), None, level)


@pytest.mark.parametrize(("days", "level"), [(250, 0.99), (250, 0.95), (1000, 0.99)])
def test_the_gate_rejects_a_right_model_one_time_in_twenty(days, level):
    pnl, sigma = garch_days(1500, days, seed=days)
    var = sigma * stats.norm.ppf(level)
    passed = [score(*record, None, level)["passed"] for record in zip(pnl, var, strict=True)]
    assert 1 - np.mean(passed) == pytest.approx(0.05, abs=0.02)


def test_the_gate_rejects_a_model_that_is_blind_to_volatility():
    pnl, _ = garch_days(100, 4000, seed=1)
    scores = [score(row, np.full(4000, -np.quantile(row, 0.05)), None, 0.95) for row in pnl]
    assert np.mean([not found["passed"] for found in scores]) > 0.9
    assert not any("kupiec" in found["failed"] for found in scores)


def test_too_many_exceedances_are_not_called_clustering():
    found = with_hits(250, [3, 20, 31, 60, 88, 97, 140, 163, 190, 222, 240])
    assert "kupiec" in found["failed"]
    assert "independence" not in found["failed"]
    assert verdict(found, 0.99) == (
        "Fails, understating risk: the loss exceeded the 99% VaR on 11 of 250 days, "
        "where about 2.5 would be expected."
    )


def test_three_exceedances_in_a_row_fail_independence_alone_of_the_first_two():
    found = with_hits(250, [100, 101, 102])
    assert (found["zone"], found["passed"]) == ("green", False)
    assert found["failed"] == ["independence", "dynamic_quantile"]


def test_a_var_that_is_never_exceeded_fails_for_overstating():
    assert verdict(with_hits(1000, [], 0.95), 0.95).startswith("Fails, overstating risk")


def test_the_simulated_kupiec_p_value_is_the_binomial_one():
    expected = stats.binom.sf(6, 250, 0.01) + stats.binom.pmf(0, 250, 0.01)
    found = with_hits(250, [])["tests"]["kupiec"]["simulated_p_value"]
    assert found == pytest.approx(expected, abs=0.015)


def test_a_loss_equal_to_var_is_no_exceedance():
    assert score([-1.0, np.nextafter(-1, -2)], [1.0, 1.0], None, 0.99)["exceedances"] == 1


def test_no_days_is_no_pass_and_every_test_says_why():
    found = score([], [], [], 0.99, gross=[], probabilities=[])
    assert (found["observations"], found["zone"], found["passed"]) == (0, None, None)
    assert set(found["losses"].values()) == {None}
    assert all(test["p_value"] is None and test["reason"] for test in found["tests"].values())
    assert verdict(found, 0.99).startswith("No verdict yet")


def test_a_few_days_are_no_pass():
    assert with_hits(19, [])["passed"] is None
    assert verdict(with_hits(19, []), 0.99).startswith("Too few days")


def test_unknown_figures_give_none_and_not_a_number():
    found = score([-3, 1, np.nan], [2, 2, 2], [np.nan, 3, 3], 0.95)
    assert found["observations"] == 2
    assert found["losses"] == {
        "quantile": pytest.approx(0.55),
        "fz0": None,
        "lopez": None,
        "sener": None,
    }


def test_a_score_does_not_depend_on_what_was_scored_before():
    first = with_hits(300, [5, 6, 90, 200])
    right_model.cache_clear()
    with_hits(301, [7])
    assert with_hits(300, [5, 6, 90, 200]) == first


def test_a_hundred_thousand_days_give_finite_answers():
    pnl = np.random.default_rng(0).normal(size=100_000)
    var, es = np.full((2, 100_000), [[2.32635], [2.66521]])
    found = score(pnl, var, es, 0.99, probabilities=stats.norm.cdf(pnl))
    assert all(0.001 < test["p_value"] <= 1 for test in found["tests"].values())


@settings(max_examples=60)
@given(st.lists(st.tuples(*[st.floats()] * 4, st.floats(0, 1)), min_size=1, max_size=4))
@pytest.mark.filterwarnings("error")
def test_any_numbers_give_strict_json(rows):
    pnl, var, es, gross, probabilities = np.resize(np.array(rows), (24, 5)).T
    found = score(pnl, var, es, 0.95, gross=gross, probabilities=probabilities)
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert all((test["p_value"] is None) == ("reason" in test) for test in found["tests"].values())
