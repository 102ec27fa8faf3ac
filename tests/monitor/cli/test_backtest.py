import csv
import os

import numpy as np
import pytest

from monitor.analysis.backtest import spelled_out
from tests.monitor.cli.offline import market, refusal, run, weekdays, write_prices
from tests.support import market_file, tailwatch

PRICES = market(330, "ABC")
DAYS = weekdays(330)


@pytest.fixture
def prices(tmp_path):
    return write_prices(tmp_path / "p.csv", **PRICES)


def forecasts(path, options):
    out = path.with_name("forecasts.csv")
    run("backtest", path, "--forecasts", out, "--level", 0.99, "--window", 300, *options.split())
    with open(out) as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return [float(row[name]) for row in rows]


def test_pnl_is_quantity_times_the_change_of_carried_prices(tmp_path):
    a, b = PRICES["A"].copy(), PRICES["B"].copy()
    a[[310, 311, 320]], b[[311, 315]] = np.nan, np.nan
    rows = forecasts(
        write_prices(tmp_path / "p.csv", A=a, B=b, C=PRICES["C"]),
        "--positions A=3,B=-2 --model ewma",
    )
    pnl = {row["date"]: float(row["pnl"]) for row in rows}
    assert list(rows[0]) == ["date", "model", "level", "pnl", "var", "es"]
    assert list(pnl) == DAYS[301:311] + DAYS[312:]
    assert pnl[DAYS[310]] == pytest.approx(-2 * (b[310] - b[309]))
    assert pnl[DAYS[312]] == pytest.approx(3 * (a[312] - a[309]) - 2 * (b[312] - b[310]))
    assert sum(pnl.values()) == pytest.approx(3 * (a[-1] - a[300]) - 2 * (b[-1] - b[300]))


def test_weights_are_rebalanced_daily_and_a_longer_period_holds_them(prices):
    a = PRICES["A"]
    daily = forecasts(prices, "--weights A=-200 --model ewma")
    assert column(daily, "pnl") == pytest.approx(-200 * (a[301:] / a[300:-1] - 1))
    periods = forecasts(prices, "--weights A=-200 --model ewma --horizon 10")
    assert [row["date"] for row in periods] == [DAYS[301], DAYS[311]]
    assert column(periods, "pnl") == pytest.approx(-200 * (a[[310, 320]] / a[[300, 310]] - 1))
    assert column(periods, "var")[0] > 2.5 * column(daily, "var")[0]


@pytest.mark.parametrize(
    "options",
    [
        "--model default --model historical --model garch:vol=gjr --model dcc --positions A=5,B=-3",
        "--model dcc --model normal --weights min-variance",
        "--model historical --weights min-variance --weights-model ewma --long-only",
    ],
)
def test_a_days_prices_change_no_forecast_for_that_day_or_earlier(prices, tmp_path, options):
    changed = {symbol: closes.copy() for symbol, closes in PRICES.items()}
    changed["A"][311] *= 0.8
    changed["C"][311] *= -1 if "positions" in options else 1.1
    before = forecasts(prices, f"{options} --refit 5 --end {DAYS[312]}")
    after = forecasts(
        write_prices(tmp_path / "q.csv", **changed), f"{options} --refit 5 --end {DAYS[312]}"
    )
    same = [
        (one["var"], one["es"]) == (other["var"], other["es"])
        for one, other in zip(before, after, strict=True)
    ]
    assert same == [row["date"] <= DAYS[311] for row in before]


def test_the_first_forecast_is_what_risk_gives_for_that_day(prices):
    (row,) = forecasts(
        prices, f"--model dcc --positions A=5,B=-3 --start {DAYS[320]} --end {DAYS[320]}"
    )
    options = (
        f"--model dcc --positions A=5,B=-3 --window 300 --end {DAYS[320]} --level 99 --format json"
    )
    assert float(row["var"]) == pytest.approx(
        run("risk", prices, *options.split()).json["risk"][0]["var"]
    )


def test_minimum_variance_weights_are_each_days_closed_form(prices):
    rows = forecasts(
        prices,
        "--weights min-variance --weights-model normal --model ewma --model historical --refit 1",
    )
    closes = np.array(list(PRICES.values()))
    weights = np.linalg.solve(np.cov(np.diff(np.log(closes[:, :301]))), np.ones(3))
    pnl = column(rows, "pnl")
    assert pnl[0] == pytest.approx(weights @ (closes[:, 301] / closes[:, 300] - 1) / weights.sum())
    assert pnl[:29] == pnl[29:]


def test_the_score_is_that_of_the_forecasts_and_the_order_follows_the_loss(prices, tmp_path):
    out = tmp_path / "f.csv"
    options = "--window 100 --model normal --model Ewma:decay=0.9 --model historical --rank-by fz0"
    found = run("backtest", prices, *options.split(), "--forecasts", out, "--format", "json").json
    assert (found["start"], found["end"]) == (DAYS[101], DAYS[-1])
    results = [result for result in found["results"] if result["level"] == 0.95]
    assert [result["rank"] for result in results] == [1, 2, 3]
    order = [(not result["passed"], result["losses"]["fz0"]) for result in results]
    assert order == sorted(order)
    own = next(result for result in results if result["model"] == "Ewma:decay=0.9")
    again = run(
        "validate", out, "--level", 0.95, "--model", "Ewma:decay=0.9", "--format", "json"
    ).json
    assert again["losses"] == own["losses"]
    assert again["tests"]["dynamic_quantile"] == own["tests"]["dynamic_quantile"]
    rows = run("backtest", prices, *options.split(), "--format", "csv").rows
    assert column(rows, "fz0_loss") == [result["losses"]["fz0"] for result in found["results"]]


def test_a_model_that_cannot_be_fitted_is_named_and_the_rest_go_on(prices):
    done = run(
        "backtest", prices, "--window", 40, "--model", "dcc", "--model", "ewma", "--format", "json"
    )
    assert {result["model"] for result in done.json["results"]} == {"ewma"}
    assert [one["model"] for one in done.json["refused"]] == ["dcc"]
    assert "dcc is left out: A has 40 returns" in done.err


def test_failed_refits_are_counted(tmp_path):
    delisted = np.concatenate([PRICES["B"][:200], [np.nan] * 130])
    path = write_prices(tmp_path / "p.csv", A=PRICES["A"], B=delisted)
    done = run("backtest", path, "--window", 150, "--model", "ccc", "--format", "json")
    # Refits end on rows 170, 190, ... 310; from 250 on, B has fewer than the 100 returns needed.
    assert (done.json["results"][0]["failed_fits"], done.json["results"][0]["observations"]) == (
        4,
        179,
    )
    assert "ccc: 4 fits failed" in done.err


def test_the_first_day_waits_for_a_late_instrument_and_a_short_history_is_split(tmp_path):
    late = np.concatenate([[np.nan] * 50, PRICES["B"][50:]])
    common = "backtest", write_prices(tmp_path / "p.csv", A=PRICES["A"], B=late), "--model", "ewma"
    assert run(*common, "--window", 200, "--format", "json").json["start"] == DAYS[251]
    short = run(*common, "--format", "json")
    assert short.json["start"] == DAYS[190]
    assert "139 returns behind it, fewer than the window of 1,000" in short.err


def test_the_sets_of_models_are_spelled_out():
    assert len(set(spelled_out(["mgarch28"]))) == 28
    assert {"default", "caviar", "ogarch"} < set(spelled_out(["ALL"]))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs control of the cores")
def test_processes_give_the_same_bytes_beside_a_users_own_modules(tmp_path):
    write_prices(tmp_path / "p.csv", **market(1200))
    for name in ("models", "monitor", "signal", "pickle"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    command = "backtest p.csv --window 150 --refit 300 --format json"
    command += " --model ccc --model dcc --model ewma --model normal"
    one_core = {min(os.sched_getaffinity(0))}
    alone = tailwatch(
        *command.split(), cwd=tmp_path, preexec_fn=lambda: os.sched_setaffinity(0, one_core)
    )
    assert tailwatch(*command.split(), cwd=tmp_path).stdout == alone.stdout != ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--start 2030-01-01", "after the last price"),
        ("--start 2019-01-01", "leaves no history to fit on"),
        ("--start 2020-01-09", "has 2 returns"),
        ("--start 2021-01-05 --end 2021-01-04", "is after --end"),
        ("--window 300 --end 2020-06-01", "nothing to forecast"),
        ("--weights-model dcc", "needs --weights min-variance"),
        ("--forecasts nowhere/f.csv", "folder that doesn't exist"),
    ],
)
def test_a_mistake_gets_one_message(prices, options, message):
    assert message in refusal("backtest", prices, "--model", "ewma", *options.split())


def test_an_output_never_replaces_the_prices(prices):
    before = prices.read_bytes()
    assert "is also an input" in refusal("backtest", prices, "--forecasts", prices)
    assert prices.read_bytes() == before


def test_the_oil_and_gold_study(tmp_path):
    """Counts computed independently for Fallahpour and Ahmadi's setting, with Brent as the oil."""
    rows = [line.split(",") for line in market_file("daily/gold_oil.csv").read_text().split()]
    both = [(d, gold, oil) for d, gold, _, oil in rows[1:] if gold and oil and d <= "2012-10-23"]
    path = tmp_path / "study.csv"
    path.write_text("date,GOLD,BRENT\n" + "\n".join(map(",".join, both)))
    models = "--model historical --model normal --model ewma --format json"
    results = run("backtest", path, "--start", both[-437][0], *models.split()).json["results"]
    counts = {(result["model"], result["level"]): result["exceedances"] for result in results}
    found = [
        counts[model, level] for model in ("historical", "normal", "ewma") for level in (0.95, 0.99)
    ]
    assert found == [9, 2, 9, 2, 23, 11]
