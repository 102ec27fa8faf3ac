import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.sparse import csr_array

from models.backtest import losses
from models.backtest.berkowitz import berkowitz
from models.backtest.duration import duration, weibull_ratios
from models.backtest.dynamic_quantile import SimulatedRegressions, dynamic_quantile
from models.backtest.shortfall import acerbi_szekely, mcneil_frey


def regression_statistic(hits, var, level):
    columns = [np.ones(len(hits) - 4), *(hits[4 - k : -k] for k in range(1, 5)), var[4:]]
    regressors = np.column_stack(columns)
    explained = regressors @ np.linalg.pinv(regressors) @ (hits[4:] - (1 - level))
    return explained @ explained / (level * (1 - level))


@pytest.mark.parametrize("unit", [1e-8, 1, 1e12])
def test_dynamic_quantile_is_the_papers_regression_in_any_unit(unit):
    rng = np.random.default_rng(1)
    hits, var = rng.random(400) < 0.06, rng.lognormal(size=400)
    found, expected = (
        dynamic_quantile(hits, var * unit, 0.95),
        regression_statistic(hits, var, 0.95),
    )
    assert (found.statistic, found.p_value) == pytest.approx((expected, stats.chi2.sf(expected, 6)))


def test_dynamic_quantile_loses_the_freedom_of_constant_regressors():
    found = dynamic_quantile(np.zeros(104, dtype=bool), np.full(104, 0.1), 0.99)
    assert found.statistic == pytest.approx(100 * 0.01 / 0.99)
    assert found.p_value == pytest.approx(stats.chi2.sf(100 / 99, 1))


@pytest.mark.parametrize("spread", [0, 1])
def test_the_simulations_shortcut_equals_each_regression(spread):
    rng = np.random.default_rng(2)
    hits, var = rng.random((200, 40)) < 0.05, rng.lognormal(sigma=spread, size=40)
    found = SimulatedRegressions(csr_array(hits.astype(float)), 0.95).statistics(var)
    assert found == pytest.approx([regression_statistic(row, var, 0.95) for row in hits])


@pytest.mark.parametrize("ends", [(False, False), (True, False), (True, True)])
def test_duration_is_the_ratio_of_scipys_censored_fits(ends):
    hits = np.random.default_rng(3).random(500) < np.repeat([0.01, 0.15, 0.02, 0.1], 125)
    hits[[0, -1]] = ends
    days = np.flatnonzero(hits)
    waits = np.diff(days)
    censored = [
        wait for wait, hit in zip((days[0] + 1, 499 - days[-1]), ends, strict=True) if not hit
    ]
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(waits, right=censored), floc=0)
    laws = stats.weibull_min(shape, 0, scale), stats.expon(0, sum([*waits, *censored]) / len(waits))
    free, memoryless = (law.logpdf(waits).sum() + law.logsf(censored).sum() for law in laws)
    assert duration(hits).statistic == pytest.approx(2 * (free - memoryless), abs=1e-5)
    padded = np.concatenate([days, [500] * 3])[None]
    assert weibull_ratios(padded, 500) == pytest.approx([2 * (free - memoryless)], abs=1e-5)


def test_evenly_spaced_exceedances_fail_the_duration_test():
    assert duration(np.arange(1000) % 20 == 19).p_value < 1e-10


def test_mcneil_frey_is_a_one_sided_t_test():
    pnl = np.random.default_rng(4).standard_t(4, size=2000)
    found = mcneil_frey(pnl, np.full(2000, 2.0), np.full(2000, 2.8))
    expected = stats.ttest_1samp(-pnl[pnl < -2], 2.8, alternative="greater")
    assert (found.statistic, found.p_value) == pytest.approx((expected[0], expected[1]))
    assert found.simulated_p_value < found.p_value + 0.01


def test_z2_by_hand():
    pnl = np.array([-3.0, -6.0, *[1.0] * 98])
    found = acerbi_szekely(pnl, np.full(100, 2.0), np.full(100, 4.0), 0.975)
    assert found.statistic == pytest.approx(1 - (3 / 4 + 6 / 4) / 2.5)


def test_z2_has_the_papers_five_percent_threshold():
    """Acerbi and Székely give -0.70 for 250 days at 97.5% under a normal law."""
    pnl = np.array([*[-1.70 * 6.25 * 2.338 / 10] * 10, *[0.0] * 240])
    found = acerbi_szekely(pnl, np.full(250, 1.96), np.full(250, 2.338), 0.975)
    assert found.statistic == pytest.approx(-0.70)
    assert found.p_value == pytest.approx(0.05, abs=0.005)


def test_berkowitz_is_the_ratio_to_an_autoregression():
    z = 0.1 + 1.1 * np.random.default_rng(5).normal(size=300)
    ratio = 2 * (sm.OLS(z[1:], sm.add_constant(z[:-1])).fit().llf - stats.norm.logpdf(z[1:]).sum())
    found = berkowitz(np.insert(stats.norm.cdf(z), 50, np.nan))
    assert (found.statistic, found.p_value) == pytest.approx((ratio, stats.chi2.sf(ratio, 3)))


PNL = np.array([-30.0, -40.0, 10.0, -5.0, -25.0, 0.0, -20.0, -22.0])
VAR, GROSS = np.full(8, 20.0), np.full(8, 1000.0)


def test_quantile_loss_by_hand():
    expected = [9.5, 19, 1.5, 0.75, 4.75, 1, 0, 1.9]
    assert losses.quantile_loss(PNL, VAR, 0.95) == pytest.approx(expected)


def test_fz0_by_hand_and_least_at_the_true_var_and_es():
    found = losses.fz0_loss(PNL[1:3], VAR[:2], np.full(2, 25.0), 0.95)
    assert found == pytest.approx(np.array([20 / 1.25, 0]) + 0.8 + np.log(25) - 1)
    pnl = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    guesses = [(var, es) for var in (1.5, 1.645, 1.8) for es in (1.9, 2.063, 2.2)]
    best = min(guesses, key=lambda guess: losses.fz0_loss(pnl, *map(np.array, guess), 0.95).mean())
    assert best == (1.645, 2.063)


def test_lopez_by_hand():
    assert losses.lopez_loss(PNL, VAR, GROSS).sum() == pytest.approx(4 + 1 + 4 + 0.25 + 0.04)


def test_sener_by_hand():
    first, second, third = 1.01 * 1.02, 1.005, 1.002
    clusters = (first * second - 1) / 3 + (first * third - 1) / 6 + (second * third - 1) / 3
    expected = (0.95 * clusters + 0.05 * (0.015 + 0)) / 6
    assert losses.sener_loss(PNL, VAR, GROSS, 0.95) == pytest.approx(expected)


def test_sener_counts_every_pair_of_many_clusters():
    pnl = np.tile([-30.0, 1.0], 600)
    pairs = sum((600 - apart) / (2 * apart) for apart in range(1, 600))
    found = losses.sener_loss(pnl, np.full(1200, 20.0), np.full(1200, 1000.0), 0.95)
    assert found == pytest.approx(0.95 * (1.01**2 - 1) * pairs / 600)
