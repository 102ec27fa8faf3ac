"""Simulated VaR and ES are right to within 0.5%, and say how right they are."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from models.copulas.clayton import Clayton
from models.copulas.elliptical import EllipticalCopula
from models.copulas.frank import Frank
from models.copulas.gumbel import Gumbel
from models.copulas.sjc import JoeClayton
from models.core.exposures import MAX_LOG_RETURN, Exposures
from models.covariance.correlation import Correlation
from tests.benchmarks.simulation import correlations, figures, known_fit, portfolios


def t_copula(width, nu):
    return EllipticalCopula(correlations(width), nu)


@pytest.mark.parametrize(
    ("width", "dependence", "seeds"),
    [
        (2, t_copula(2, 3.0), 12),
        (5, t_copula(5, math.inf), 12),
        (20, t_copula(20, 3.0), 12),
        (20, t_copula(20, 8.0), 12),
        (20, 3.0, 12),
        (2, Clayton(1.5), 8),
        (5, Gumbel(1.7), 8),
        (2, Frank(4.5), 8),
        (2, JoeClayton(0.5, 0.3), 8),
    ],
    ids=lambda value: getattr(value, "family", None),
)
def test_the_error_over_seeds_is_under_half_a_percent_and_as_stated(width, dependence, seeds):
    fit = known_fit(width, dependence)
    runs = np.array([figures(fit, seed)[:, 0] for seed in range(seeds)])
    size = runs[..., :2].mean(axis=0)
    found = runs[..., :2].std(axis=0, ddof=1) / size
    assert 0 < found.max() < 0.005
    assert 0.6 < (runs[..., 2:].mean(axis=0) / size).mean() / found.mean() < 1.7


@pytest.mark.parametrize(
    "dependence",
    [
        t_copula(2, 3.0),
        t_copula(2, math.inf),
        Clayton(1.5),
        Gumbel(1.7),
        Frank(4.5),
        JoeClayton(0.5, 0.3),
    ],
    ids=lambda copula: copula.family,
)
def test_one_instrument_has_its_margins_closed_form(dependence):
    fit = known_fit(2, dependence)
    tail, sigma = fit.state.margins.laws[1].lower, 0.02
    exposures = Exposures.linear(np.array([0.0, -1.0]), np.ones(2, dtype=bool))
    risk = fit.forecast().risk(exposures, [0.99])[0]
    law = stats.genpareto(tail.xi, tail.threshold, tail.beta)

    def loss(z):
        return np.expm1(np.minimum(sigma * z, MAX_LOG_RETURN))

    edge = law.isf(0.1)
    exact = loss(edge), law.expect(loss, lb=edge, conditional=True)
    assert (risk.var, risk.es) == pytest.approx(exact, rel=0.008)


@pytest.mark.parametrize("dependence", [t_copula(5, 4.0), 4.0], ids=["copula", "multivariate t"])
def test_hedged_portfolios_agree_with_a_very_long_plain_run(dependence):
    fit, count = known_fit(5, dependence, xi=0.15), 2**21
    matrix = correlations(5).matrix
    x = stats.multivariate_t(shape=matrix, df=4, seed=0).rvs(count)
    if isinstance(dependence, float):
        z = x * math.sqrt(0.5)
    else:
        grid = np.sinh(np.linspace(-6, 6, 4001))
        columns = zip(fit.state.margins.laws, x.T, strict=True)
        z = np.array([np.interp(c, grid, law.ppf(stats.t.cdf(grid, 4))) for law, c in columns]).T
    moves = np.expm1(np.minimum(z * np.sqrt(fit.state.variances.h), MAX_LOG_RETURN))
    for exposures in portfolios(5):
        losses = -moves * exposures.delta
        total = losses.sum(axis=1)
        var = np.quantile(total, 0.99)
        risk = fit.forecast().risk(exposures, [0.99], detail=True)[0]
        assert (risk.var, risk.es) == pytest.approx((var, total[total > var].mean()), rel=0.01)
        assert risk.es_parts == pytest.approx(losses[total > var].mean(axis=0), abs=0.02 * risk.es)


def test_a_small_portfolio_in_a_wide_book_is_as_exact_as_in_a_narrow_one():
    wide, pair = known_fit(200, t_copula(200, 4.0)), [0, 199]
    rule = replace(correlations(2).rule, target=correlations(200).matrix[np.ix_(pair, pair)])
    narrow = known_fit(2, EllipticalCopula(Correlation(rule), 4.0), count=2**18)
    delta = np.zeros(200)
    delta[pair] = 2, -1
    ours = wide.forecast().risk(Exposures.linear(delta, wide.factors.logs), [0.99], detail=True)[0]
    exact = narrow.forecast().risk(Exposures.linear(delta[pair], narrow.factors.logs), [0.99])[0]
    assert (ours.var, ours.es) == pytest.approx((exact.var, exact.es), rel=0.006)
    assert ours.var_error < 0.005 * ours.var


def test_a_linear_portfolio_of_a_multivariate_t_is_exact():
    fit, delta = known_fit(5, 3.0), np.array([1.0, -1, 2, -1, 0.5])
    fit = replace(fit, factors=replace(fit.factors, logs=np.zeros(5, dtype=bool)))
    risk = fit.forecast().risk(Exposures.linear(delta, fit.factors.logs), [0.999], detail=True)[0]
    amounts = delta * np.sqrt(fit.state.variances.h)
    shares = amounts * (correlations(5).matrix @ amounts)
    law = stats.t(3, scale=math.sqrt(shares.sum() / 3))
    var = law.ppf(0.999)
    assert (risk.var, risk.es) == pytest.approx(
        (var, law.expect(lb=var, conditional=True)), rel=1e-7
    )
    assert risk.var_parts == pytest.approx(var * shares / shares.sum())
    assert risk.var_error < 1e-12


def test_paths_move_their_correlations_as_stepping_does():
    still = correlations(3)
    rule = replace(still.rule, a=0.25, g=0.2, b=0.6, falls=0.2 * still.matrix)
    state, count = Correlation(rule, np.eye(3)), 200_000
    days = state.paths(iter([np.ones((count, 1))] * 3), np.random.default_rng(0))
    q = np.eye(3)
    for z in days:
        sizes = np.sqrt(np.einsum("...ii->...i", q))
        white = np.linalg.solve(np.linalg.cholesky(q), (z * sizes)[..., None])[..., 0]
        assert np.cov(white.T) == pytest.approx(np.eye(3), abs=0.012)
        falls = np.minimum(z, 0)
        q = rule.intercept + 0.6 * q + 0.25 * z[:, None] * z[..., None]
        q += 0.2 * falls[:, None] * falls[..., None]
