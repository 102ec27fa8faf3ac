import itertools
import math

import numpy as np
import pytest
from scipy import stats

from models.backtest.arrangements import independence_p_values
from models.backtest.coverage import conditional_coverage, independence, kupiec, traffic_light


@pytest.mark.parametrize(
    ("days", "level", "published"),
    [
        (2245, 0.95, {104: 0.4188, 112: 0.9807, 145: 0.0024}),
        (2245, 0.99, {30: 0.1277, 33: 0.0365, 41: 0.0004}),
        (2245, 0.999, {1: 0.3500, 4: 0.2916, 8: 0.0030}),
        (2024, 0.999, {0: 0.0442, 2: 0.9865}),
        (250, 0.99, {0: 0.0250}),
    ],
)
def test_kupiec_gives_the_published_p_values(days, level, published):
    found = {count: kupiec(count, days, level).p_value for count in published}
    assert found == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize(
    ("days", "level", "published"),
    [
        (437, 0.95, {22: 0.0011, 27: 1.1925, 8: 12.081}),
        (437, 0.99, {6: 0.5501, 13: 11.2581}),
        (250, 0.99, {0: 5.0252}),
    ],
)
def test_kupiec_gives_the_published_statistics(days, level, published):
    found = {count: kupiec(count, days, level).statistic for count in published}
    assert found == pytest.approx(published, abs=1e-4, rel=5e-5)


@pytest.mark.parametrize(("count", "published"), [(1, 0.646), (4, 0.569), (6, 0.115)])
def test_conditional_coverage_gives_the_published_p_values(count, published):
    hits = np.zeros(2245, dtype=bool)
    hits[100 : 100 + 50 * count : 50] = True
    found = conditional_coverage(kupiec(count, 2245, 0.999), independence(hits))
    assert found.p_value == pytest.approx(published, abs=0.002)


def test_kupiec_is_finite_with_no_exceedances_or_nothing_else():
    assert kupiec(0, 100_000, 0.99).statistic == pytest.approx(-200_000 * math.log(0.99))
    assert kupiec(100_000, 100_000, 0.99).statistic == pytest.approx(-200_000 * math.log(0.01))


@pytest.mark.parametrize(
    ("count", "days", "level"), [(0, 250, 0.99), (7, 250, 0.99), (40, 999, 0.95)]
)
def test_the_exact_p_value_is_scipys(count, days, level):
    expected = stats.binomtest(count, days, 1 - level).pvalue
    assert kupiec(count, days, level).exact_p_value == pytest.approx(expected)


def test_independence_is_the_g_test_of_the_transition_table():
    hits = np.repeat(np.random.default_rng(0).random(300) < 0.05, [1, 2] * 150)
    table = np.histogram2d(hits[:-1].astype(int), hits[1:].astype(int), bins=2)[0]
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    found = independence(hits)
    assert (found.statistic, found.p_value) == pytest.approx((expected[0], expected[1]))


@pytest.mark.parametrize("count", [0, 1, 3, 5, 10, 11])
def test_the_exact_law_of_independence_counts_every_arrangement(count):
    arrangements = itertools.combinations(range(11), count)
    statistics = np.array([independence(np.isin(range(11), on)).statistic for on in arrangements])
    counted = [(statistics >= own - 1e-9).mean() for own in statistics]
    assert independence_p_values(11, count, statistics) == pytest.approx(counted)


@pytest.mark.parametrize(("days", "amber", "red"), [(250, 5, 10), (500, 9, 15)])
def test_the_traffic_light_changes_where_basel_says(days, amber, red):
    zones = [traffic_light(count, days, 0.99) for count in range(red + 2)]
    assert zones == ["green"] * amber + ["amber"] * (red - amber) + ["red"] * 2


def test_no_exceedances_is_green_even_on_one_day():
    assert traffic_light(0, 1, 0.99) == "green"
