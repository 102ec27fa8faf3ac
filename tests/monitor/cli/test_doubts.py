"""Every command doubts its history, and takes returns and mixed markets for what they are."""

import numpy as np
import pytest

from tests.monitor.cli.offline import market, refusal, run, weekdays, write_prices

A, B = market(330).values()
DAYS = weekdays(330)
SPLIT = np.where(np.arange(330) < 300, 4 * A, A)
QUICK = "--model", "ewma", "--format", "json"


@pytest.mark.parametrize("command", ["risk", "backtest", "fit", "optimize", "prices"])
def test_a_finding_is_named_repaired_or_accepted(tmp_path, command):
    clean, split = (write_prices(tmp_path / n, A=a, B=B) for n, a in (("c", A), ("s", SPLIT)))
    options = () if command == "prices" else QUICK
    doubted = run(command, split, *options)
    for words in (f"on {DAYS[300]}", "4-for-1 split", "--repair", f"--accept A:{DAYS[300]}"):
        assert words in doubted.err
    repaired = run(command, split, *options, "--repair")
    assert repaired.out == run(command, clean, *options).out != doubted.out
    assert "Repaired: the earlier prices are divided by 4" in repaired.err
    accepted = run(command, split, *options, "--repair", "--accept", f"A:{DAYS[300]}")
    assert accepted.out == doubted.out and "split" not in accepted.err


def test_a_finding_outside_the_window_or_the_holdings_is_not_named(tmp_path):
    path = write_prices(tmp_path / "p", A=SPLIT, B=B)
    for options in (("--window", 25), ("--end", DAYS[300]), ("--weights", "B=1")):
        assert "split" not in run("risk", path, *QUICK, *options).err


def test_a_slipped_decimal_mark_is_seen_in_three_rows(tmp_path):
    path = write_prices(tmp_path / "p", A=[1234.5, 124000, 1229.75])
    assert f"A is 124000 on {DAYS[1]}, after 1234.5: check that price" in run("prices", path).err


def test_a_stray_zero_is_no_reason_for_differences(tmp_path):
    path = write_prices(tmp_path / "p", A=np.where(np.arange(330) == 310, 0, A))
    message = refusal("risk", path, *QUICK)
    assert DAYS[310] in message and "Drop the row" in message and "difference" not in message
    assert "without a price" in run("risk", path, *QUICK, "--returns-of", "A=difference").err


@pytest.mark.parametrize(("unit", "scale"), [("percent", 100), ("decimals", 1)])
def test_returns_give_the_figures_of_their_prices(tmp_path, unit, scale):
    moves = {s: np.append("", scale * (p[1:] / p[:-1] - 1)) for s, p in (("A", A), ("B", B))}
    returns, prices = write_prices(tmp_path / "r", **moves), write_prices(tmp_path / "p", A=A, B=B)
    assert "look like returns" in refusal("risk", returns, *QUICK)
    assert (
        "look like returns"
        in run("risk", returns, *QUICK, "--returns-of", "A=difference,B=difference").err
    )
    assert "looks like prices" in refusal("risk", prices, "--returns")
    options = *QUICK, "--weights", "A=1e6,B=-3e5", "--window", 200
    given = run("risk", returns, "--returns", *options)
    assert f"the returns are in {unit}" in given.err and given.json["as_of"] == DAYS[-1]
    var = run("risk", prices, *options).json["risk"][0]["var"]
    assert given.json["risk"][0]["var"] == pytest.approx(var)
    one, other = (run("backtest", *f, *options).json for f in ([returns, "--returns"], [prices]))
    assert one["start"] == other["start"]
    assert one["results"][0]["losses"] == pytest.approx(other["results"][0]["losses"])


def test_returns_need_no_dates_and_their_unit_can_be_given(tmp_path):
    moves = np.random.default_rng(0).normal(0, 0.05, 300)
    (tmp_path / "r").write_text("\n".join(["R", *map(str, moves)]))
    options = tmp_path / "r", "--returns", "--returns-in", "percent", "--format", "json"
    found = run("risk", *options, "--model", "historical", "--level", 0.95).json
    assert found["as_of"] is None
    assert found["risk"][0]["var"] == pytest.approx(-np.quantile(moves, 0.05) / 100)
    assert run("backtest", *options, "--model", "ewma", "--window", 200).json["start"] == "201"
    assert "needs a file with dates" in refusal("backtest", *options, "--start", "2020-01-01")
    assert "--weights" in refusal("risk", *options, "--positions", "R=1")


def test_a_coin_that_is_not_held_leaves_a_shares_risk_as_it_was(tmp_path):
    share = write_prices(tmp_path / "share", A=np.where(np.arange(330) % 45 == 20, np.nan, A))
    days = np.arange(np.datetime64(DAYS[0]), np.datetime64(DAYS[-1]) + 3)
    coin = market(len(days), "C", seed=7)["C"]
    (tmp_path / "coin").write_text("date,C\n" + "".join(map("{},{}\n".format, days, coin)))
    options = "--positions", "A=10", "--model", "historical", "--window", 150, "--format", "json"
    both = share, tmp_path / "coin"
    beside, alone = (run("risk", *files, *options) for files in (both, [share]))
    assert beside.json["risk"][1]["var"] == pytest.approx(alone.json["risk"][1]["var"])
    assert "no price" not in beside.err
    beside, alone = (run("backtest", *files, *options).json for files in (both, [share]))
    assert beside["results"][0]["losses"] == pytest.approx(alone["results"][0]["losses"])


@pytest.mark.parametrize("held", ["A=1", "A=1,B=1"])
def test_a_backtest_names_a_holding_whose_prices_stop(tmp_path, held):
    path = write_prices(tmp_path / "p", A=np.where(np.arange(330) < 210, A, np.nan), B=B)
    done = run("backtest", path, *QUICK, "--window", 100, "--weights", held)
    assert f"A has no price on {DAYS[-1]}: its last is of {DAYS[209]}" in done.err
    assert ("A has no price for 120 days" in done.err) == ("B" in held)
