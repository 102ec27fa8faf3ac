import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.tsa.api import VAR, adfuller

from models.describe.diagnostics import diagnose, hosking

RNG = np.random.default_rng(0)
VALUES = 0.002 + RNG.standard_t(5, 500) * np.repeat(RNG.lognormal(size=25) / 100, 20)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_every_figure_is_a_peers():
    found = diagnose(np.insert(VALUES, 9, np.nan))
    centred = VALUES - VALUES.mean()
    expected = {
        "jarque_bera": stats.jarque_bera(VALUES),
        "arch_lm": het_arch(centred, nlags=10),
        "ljung_box": acorr_ljungbox(VALUES, lags=[10]).values[0],
        "ljung_box_squares": acorr_ljungbox(centred**2, lags=[10]).values[0],
    }
    for name, peer in expected.items():
        assert (found.tests[name].statistic, found.tests[name].p_value) == pytest.approx(
            tuple(peer)[:2]
        )
    assert found.tests["adf"].statistic == pytest.approx(adfuller(VALUES, maxlag=10)[0])
    assert found.moments["skewness"] == pytest.approx(stats.skew(VALUES))
    assert found.moments["kurtosis"] == pytest.approx(stats.kurtosis(VALUES, fisher=False))


@pytest.mark.parametrize("test", ["adf", "phillips_perron"])
def test_a_unit_root_test_tells_prices_from_returns(test):
    assert diagnose(VALUES).tests[test].p_value < 0.001
    assert diagnose(np.cumsum(VALUES)).tests[test].p_value > 0.05


def test_hosking_is_statsmodels_adjusted_portmanteau_and_ignores_a_duplicate():
    table = VALUES[:498].reshape(-1, 3)
    peer = VAR(table).fit(0).test_whiteness(10, adjusted=True)
    for given in (table, np.column_stack([table, table[:, 0]])):
        found = hosking(given)
        assert (found.statistic, found.p_value) == pytest.approx((peer.test_statistic, peer.pvalue))


@pytest.mark.parametrize(
    ("values", "reason"), [(np.ones(99), "constant"), (VALUES[:9], "at least")]
)
def test_a_test_that_cannot_be_computed_says_why(values, reason):
    assert all(t.p_value is None and reason in t.reason for t in diagnose(values).tests.values())
