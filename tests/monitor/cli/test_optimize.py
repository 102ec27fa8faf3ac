import numpy as np
import pytest

from tests.monitor.cli.offline import market, refusal, run, write_prices

PRICES = market(500, "CAB", seed=3)
RETURNS = np.diff(np.log(list(PRICES.values())))


@pytest.fixture
def prices(tmp_path):
    return write_prices(tmp_path / "p.csv", **PRICES)


def optimize(path, options):
    return run("optimize", path, *options.split(), "--format", "json").json


def test_least_variance_is_the_closed_form(prices):
    found = optimize(prices, "--minimize variance --model normal")
    inverse = np.linalg.solve(np.cov(RETURNS), np.ones(3))
    assert found["weights"] == pytest.approx(dict(zip("CAB", inverse / inverse.sum(), strict=True)))
    assert found["volatility"] == pytest.approx(inverse.sum() ** -0.5)


@pytest.mark.parametrize("model", ["historical", "default"])
def test_each_measure_is_least_at_its_own_weights_and_is_what_risk_says(prices, model):
    common = f"--model {model} --level 0.95"
    found = {m: optimize(prices, f"--minimize {m} {common}") for m in ("variance", "var", "es")}
    for measure, figure in (("variance", "volatility"), ("var", "var"), ("es", "es")):
        assert found[measure][figure] == min(one[figure] for one in found.values())
    weights = ",".join(f"{symbol}={weight}" for symbol, weight in found["es"]["weights"].items())
    (risk,) = run("risk", prices, "--weights", weights, *common.split(), "--format", "json").json[
        "risk"
    ]
    assert (risk["var"], risk["es"]) == pytest.approx((found["es"]["var"], found["es"]["es"]))


def test_least_historical_es_beats_a_grid_of_weights(prices):
    found = optimize(
        prices, "--minimize es --model historical --level 0.95 --window 400 --long-only"
    )
    grid = np.array([(i, j, 50 - i - j) for i in range(51) for j in range(51 - i)]) / 50
    best = -np.sort(grid @ np.expm1(RETURNS[:, -400:]), axis=1)[:, :20].mean(axis=1).max()
    assert best * 0.995 < found["es"] <= best


@pytest.mark.parametrize("measure", ["variance", "var", "es"])
def test_a_frontier_rises_to_the_best_instrument(prices, measure):
    curve = optimize(prices, f"--minimize {measure} --model historical --long-only --frontier 4")[
        "frontier"
    ]
    gains = [point["expected_return"] for point in curve]
    assert gains == sorted(gains)
    assert gains[-1] == pytest.approx(np.expm1(RETURNS).mean(axis=1).max(), rel=1e-3)
    assert max(curve[-1]["weights"].values()) == pytest.approx(1)
    assert min(min(point["weights"].values()) for point in curve) >= 0


def test_a_high_target_needs_short_positions(prices):
    found = optimize(prices, "--model normal --target-return 0.5%")
    assert found["expected_return"] == pytest.approx(0.005)
    assert min(found["weights"].values()) < 0
    assert sum(found["weights"].values()) == pytest.approx(1)
    options = "--model normal --target-return 0.5% --long-only"
    assert "the best instrument gives" in refusal("optimize", prices, *options.split())
