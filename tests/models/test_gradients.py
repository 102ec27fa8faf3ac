"""Analytic gradients are the numerical ones."""

import numpy as np
import pytest
from scipy import stats

from models.copulas.elliptical_fit import Scores
from models.covariance.estimation import Form, TargetedLikelihood
from models.covariance.matrix_fit import MatrixLikelihood, Shape
from models.optimizer import minimize
from models.portfolio import caviar
from models.tails import gev, gpd
from models.volatility import kernel
from models.volatility.fit import likelihood_data
from tests.models.simulated import market


def assert_gradient(objective, x):
    x = np.array(x, dtype=float)
    steps = 1e-6 * np.eye(len(x))
    numerical = [(objective(x + step)[0] - objective(x - step)[0]) / 2e-6 for step in steps]
    assert np.abs(numerical).max() > 1e-3
    assert objective(x)[1] == pytest.approx(numerical, rel=1e-5, abs=1e-7)


def returning(compiled, data):
    def objective(x):
        gradient = np.zeros(len(x))
        return compiled(x, data, gradient), gradient

    return objective


def shocks(width):
    z = 100 * market(300, width)
    z[[5, 6, 90], 0] = z[[6, 200], 1] = np.nan
    return z


@pytest.mark.parametrize("vol", ["garch", "gjr", "egarch"])
@pytest.mark.parametrize("dist", ["normal", "t", "skewt"])
def test_one_series(vol, dist):
    y = 100 * market(403, 1)[:, 0]
    y[200] = -25  # beyond EGARCH's clip
    objective = returning(kernel.objective, likelihood_data(y, vol, dist, "arma"))
    assert_gradient(objective, [0.02, 0.1, 0.2, 0.03, 0.08, 0.05, 0.95, 0.17, -0.1])


@pytest.mark.parametrize("composite", [False, True])
@pytest.mark.parametrize("correlations", [False, True])
def test_a_targeted_recursion(composite, correlations):
    form = Form(
        True, asymmetric=True, composite=composite and correlations, correlations=correlations
    )
    assert_gradient(TargetedLikelihood(shocks(4), form).objective, [0.03, 0.02, 0.9, 0.15])


@pytest.mark.parametrize("composite", [False, True])
def test_a_t_copula_whose_scores_move_with_nu(composite):
    scores = Scores(stats.t.cdf(shocks(4), 4))
    form = Form(True, asymmetric=True, composite=composite)
    objective = TargetedLikelihood(scores.normal, form, scores).objective
    assert_gradient(objective, [0.03, 0.02, 0.9, 0.15])


@pytest.mark.parametrize(
    "shape",
    [
        Shape("scalar", 3, False),
        *(Shape(f, 3, t) for f in ("diagonal", "full") for t in (False, True)),
    ],
)
def test_vech_and_bekk(shape):
    base = TargetedLikelihood(shocks(3), Form(True, asymmetric=True, correlations=False))
    scalar, likelihood = (
        MatrixLikelihood(base, Shape("scalar", 3, False)),
        MatrixLikelihood(base, shape),
    )
    x = scalar.start_from_targeting(np.array([0.05, 0.03, 0.9, 0.15]))
    x = x if shape.form == "scalar" else likelihood.start_from(scalar, x)
    assert_gradient(likelihood.objective, x + np.random.default_rng(0).normal(0, 0.01, len(x)))


@pytest.mark.parametrize("xi", [-0.1, 0.0, 1e-5, 0.4])
def test_extreme_value_laws(xi):
    sample = np.random.default_rng(0).exponential(size=100)
    assert_gradient(returning(gpd.objective, (sample, 0.1, 0.3)), [xi, 0.2])
    assert_gradient(lambda x: gev.objective(x, sample), [0.3, 0.1, xi])


def test_caviar():
    objective = returning(caviar.objective, (50 * market(400, 1)[:, 0], 0.05))
    assert_gradient(objective, [0.05, 0.1, 0.2, 0.85])


def test_the_optimizer_ends_on_the_optimum_or_on_a_bound():
    def rosenbrock(x):
        gap = x[1] - x[0] ** 2
        return 100 * gap**2 + (1 - x[0]) ** 2, np.array(
            [-400 * gap * x[0] + 2 * x[0] - 2, 200 * gap]
        )

    assert minimize(rosenbrock, [-1.2, 1], [-5, -5], [5, 5]).x == pytest.approx([1, 1], abs=1e-10)
    assert minimize(rosenbrock, [-1.2, 1], [-5, -5], [0.5, 5]).x == pytest.approx(
        [0.5, 0.25], abs=1e-10
    )
    assert not minimize(lambda x: (np.inf, x), [0], [-1], [1]).converged
    assert not minimize(lambda x: (x[0], -np.ones(1)), [0], [-1], [1]).converged
