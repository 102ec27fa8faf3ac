"""Laws of one number: quantiles, probabilities and tail means agree with scipy's and each other."""

import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, stats

from models.portfolio.gev import GevSeries
from models.tails.empirical import Empirical
from models.tails.gev import Gev
from models.tails.gpd import GpdTail
from models.tails.semiparametric import LossTail, SemiParametric
from models.tails.weighted import WeightedTail
from models.volatility.laws import Normal, SkewT, StudentT, tabulated_ppf

SAMPLE = np.random.default_rng(0).standard_t(4, 2000)
SHARES = np.array([1e-4, 0.01, 0.099, 0.101, 0.5, 0.899, 0.901, 0.99])
LAWS = {
    "normal": Normal(),
    "t": StudentT(2.7),
    "left-skewed": SkewT(5, -0.4),
    "right-skewed": SkewT(5, 0.6),
    "semi-parametric": SemiParametric.of(SAMPLE),
    "loss tail": LossTail.of(SAMPLE),
    **{f"gev {xi}": GevSeries(Gev(2, 0.7, xi), 21, SAMPLE, SAMPLE) for xi in (-0.3, 0, 0.4)},
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_agrees_with_itself(name):
    law = LAWS[name]
    assert law.cdf(law.ppf(SHARES)) == pytest.approx(SHARES, rel=0.005)
    assert tabulated_ppf(law, SHARES) == pytest.approx(law.ppf(SHARES), abs=0.003)
    for p in (0.001, 0.05, 0.4):
        s = np.linspace(0, 1, 20_001)[1:]
        es = -integrate.trapezoid(4 * s**3 * law.ppf(p * s**4), s)
        assert law.tail(p) == pytest.approx((-law.ppf(np.array(p)), es), rel=1e-3)


def test_the_skewed_t_is_that_of_arch():
    assert SkewT(5, -0.4).ppf(SHARES) == pytest.approx(SkewStudent().ppf(SHARES, [5, -0.4]))


@pytest.mark.parametrize("xi", [-0.3, -1e-12, 0.0, 1e-12, 0.5])
def test_a_gpd_tail_is_scipys_through_zero(xi):
    tail, law = GpdTail(1.0, xi, 0.5, 0.1), stats.genpareto(xi, 1.0, 0.5)
    var, es = law.isf(0.1), integrate.quad(law.isf, 0, 0.1)[0] / 0.1
    assert tail.tail(0.01) == pytest.approx((var, es))
    assert tail.survival(np.array(var)) == pytest.approx(0.01)


def test_the_semi_parametric_law_is_continuous_at_its_joins():
    law = LAWS["semi-parametric"]
    for join in (0.1, 0.9):
        below, above = law.ppf(np.array([join - 1e-12, join + 1e-12]))
        assert below == pytest.approx(above, abs=1e-9)


def test_empirical_quantiles_are_numpys_and_ties_share_a_rank():
    assert Empirical.of(SAMPLE).tail(0.01)[0] == pytest.approx(-np.quantile(SAMPLE, 0.01))
    assert Empirical.of(np.array([-1.0, 0, 0, 0, 1])).cdf(np.array(0.0)) == pytest.approx(0.5)


@pytest.mark.parametrize("law", [stats.norm(), stats.t(3), stats.t(8)])
@pytest.mark.parametrize("p", [0.05, 0.01, 0.001])
def test_smoothing_moves_a_simulated_var_by_little(law, p):
    shares = (np.arange(200_000) + 0.5) / 200_000 * 2 * p
    tail = WeightedTail(law.ppf(shares), np.full(len(shares), 2 * p / len(shares)))
    assert tail.tail(p)[0] == pytest.approx(-law.ppf(p), rel=0.0025)
