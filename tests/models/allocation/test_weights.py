import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from models.allocation.quantile import lower_var
from models.allocation.shortfall import min_shortfall
from models.allocation.variance import min_variance
from models.core.errors import ModelError

RNG = np.random.default_rng(11)
MIXING = np.array([[1, 1.5, 0.2, 0], [0, 0.6, 0.3, 0.2], [0, 0, 1.2, -0.5], [0, 0, 0, 1.6]])
MOVES = RNG.standard_t(4, size=(600, 4)) @ MIXING / 100
SURPLUS = np.array([-2.0, 1.0, -1.0, 2.0]) / 1e4
EVEN = np.full(4, 0.25)
CASES = pytest.mark.parametrize(
    ("long_only", "surplus"), [(False, None), (True, None), (False, SURPLUS), (True, SURPLUS)]
)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_two_instruments_by_hand(unit):
    covariance = unit * np.array([[1.0, 1.5], [1.5, 4.0]])
    assert min_variance(covariance, long_only=False) == pytest.approx([1.25, -0.25])
    assert min_variance(covariance, long_only=True) == pytest.approx([1, 0])


def test_duplicates_share_their_weight_and_cash_takes_it_all():
    twins = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]])
    assert min_variance(twins, long_only=False) == pytest.approx([0.25, 0.25, 0.5])
    assert min_variance(np.diag([1.0, 0.0]), long_only=True) == pytest.approx([0, 1])


@CASES
def test_least_variance_is_a_general_solvers(long_only, surplus):
    covariance = np.cov(MOVES.T)
    constraints = [{"type": "eq", "fun": lambda w: w.sum() - 1}]
    if surplus is not None:
        constraints.append({"type": "ineq", "fun": lambda w: 1e4 * surplus @ w})
    bounds = [(0 if long_only else None, None)] * 4
    peer = minimize(
        lambda w: 1e4 * w @ covariance @ w, EVEN, bounds=bounds, constraints=constraints, tol=1e-13
    )
    assert min_variance(covariance, long_only, surplus) == pytest.approx(peer.x, abs=1e-5)


@CASES
def test_least_es_is_that_of_the_papers_whole_program(long_only, surplus):
    days = len(MOVES)
    rows = np.hstack([-MOVES, -np.ones((days, 1)), -np.eye(days)])
    if surplus is not None:
        rows = np.vstack([rows, np.concatenate([-1e4 * surplus, np.zeros(days + 1)])])
    peer = linprog(
        [0, 0, 0, 0, 1, *[1 / (0.05 * days)] * days],
        rows,
        np.zeros(len(rows)),
        [[1] * 4 + [0] * (days + 1)],
        [1],
        [(0 if long_only else None, None)] * 4 + [(None, None)] + [(0, None)] * days,
    )
    found = min_shortfall(MOVES, 0.95, long_only, surplus, EVEN)
    assert found == pytest.approx(peer.x[:4], abs=1e-6)


def test_an_es_with_no_floor_is_refused():
    always_better = np.column_stack([MOVES[:, 0], MOVES[:, 0] + 0.001])
    with pytest.raises(ModelError, match="--long-only"):
        min_shortfall(always_better, 0.95, False, None, np.array([0.5, 0.5]))


def test_least_var_of_normal_moves_is_least_variance():
    moves = np.random.default_rng(1).normal(size=(100_000, 2)) * [1, 2]
    assert lower_var(moves, 0.95, True, None, np.array([0.3, 0.7])) == pytest.approx(
        [0.8, 0.2], abs=0.02
    )


def test_var_ignores_a_crash_beyond_its_level_and_es_does_not():
    moves = np.random.default_rng(2).normal(size=(4000, 2)) * [1, 3]
    moves[:40, 0] = -100
    start = np.array([0.5, 0.5])
    assert lower_var(moves, 0.95, True, None, start)[0] > 0.8
    assert min_shortfall(moves, 0.95, True, None, start)[0] < 0.2
