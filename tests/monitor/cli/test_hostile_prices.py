"""The commands on prices of the kinds that break other libraries."""

import numpy as np
import pytest

from tests.monitor.cli.offline import market, refusal, run, weekdays, write_prices

A, B = market(320).values()
KINDS = {
    "peg": 7.46 * (B / 100) ** 0.01,
    "constant": np.full(320, 1.9558),
    "mostly unchanged": np.repeat(B[::4], 4),
    "jump": B * np.where(np.arange(320) == 319, 0.6, 1),
    "duplicate": A,
    "late start": np.where(np.arange(320) < 150, np.nan, B),
    "holidays": np.where(np.arange(320) % 11 == 3, np.nan, B),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", ["default", "historical"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_command_answers(tmp_path, kind, model):
    common = (
        write_prices(tmp_path / "p.csv", A=A, B=KINDS[kind]),
        "--model",
        model,
        "--format",
        "json",
    )
    low, high = run("risk", *common).json["risk"]
    assert 0.002 < low["var"] < high["var"] < high["es"] < 0.6
    results = run("backtest", *common, "--start", weekdays(320)[-3]).json["results"]
    assert results[0]["observations"] == 3
    assert list(run("fit", *common, "--report", tmp_path / "r.html").json["series"]) == ["A", "B"]
    weights = run("optimize", *common, "--minimize", "es", "--long-only").json["weights"]
    assert sum(weights.values()) == pytest.approx(1)


@pytest.mark.parametrize("command", ["risk", "backtest", "fit", "optimize"])
def test_a_negative_price_needs_differences(tmp_path, command):
    path = write_prices(tmp_path / "p.csv", A=A, WTI=np.where(np.arange(320) == 300, -36.98, B))
    message = refusal(command, path, "--model", "normal")
    assert f"WTI is -36.98 on {weekdays(320)[300]}" in message
    assert "--returns-of WTI=difference" in message
    assert run(command, path, "--model", "normal", "--returns-of", "WTI=difference").out


@pytest.mark.parametrize("command", ["risk", "backtest", "fit", "optimize"])
@pytest.mark.parametrize("days", [1, 2, 31])
def test_a_short_history_is_told_how_many_returns_it_needs(tmp_path, command, days):
    assert "100" in refusal(command, write_prices(tmp_path / "p.csv", A=A[:days]), "--model", "dcc")


def test_a_column_that_is_not_held_and_cannot_be_modelled_is_left_out(tmp_path):
    path = write_prices(tmp_path / "p.csv", A=A, NEW=np.where(np.arange(320) < 310, np.nan, B))
    assert "NEW has 9 returns" in run("risk", path, "--positions", "A=1").err
    assert "NEW" not in run("risk", path, "--weights", "A=1").err


def test_money_cannot_be_held_at_a_price_of_zero(tmp_path):
    path = write_prices(tmp_path / "p.csv", SPREAD=A - A[-1])
    assert "--positions" in refusal("risk", path, "--returns-of", "SPREAD=difference")
