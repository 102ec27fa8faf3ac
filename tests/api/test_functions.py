"""`import tailwatch`, against closed forms, the commands and the live book."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailwatch
from monitor.demo.files import write_demo
from tests.desks import MON, closes, history, replay, weekdays, write_desk, write_lines
from tests.monitor.cli.offline import market, run
from tests.support import ROOT

DAYS = pd.bdate_range("2020-01-06", periods=400)
PRICES = pd.DataFrame(market(400), index=DAYS)
HELD = {"A": 100, "B": -30}
PNL = PRICES.pct_change().iloc[-250:] @ (PRICES.iloc[-1] * pd.Series(HELD))


def test_the_manuals_examples_run(tmp_path, monkeypatch, capsys):
    write_demo(tmp_path)
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs/python.md").read_text(), {"__name__": __name__}
    with warnings.catch_warnings(action="ignore", category=tailwatch.TailwatchWarning):
        for block in re.findall(r"^```python\n(.*?)^```", page, re.M | re.S):
            exec(block, names)
    assert names["first_event"]["type"].startswith("tailwatch.")
    assert "RecentT:days=60" in capsys.readouterr().out
    assert (tmp_path / "backtest.html").stat().st_size > 10_000


def test_risk_has_its_closed_form_and_parts_that_add_up():
    found = tailwatch.risk(PRICES, positions=HELD, model="normal", levels=[0.99], window=250)
    assert list(found.table.columns) == ["model", "level", "var", "es"]
    expected = stats.norm.ppf(0.99) * PNL.std() - PNL.mean()
    assert found.table["var"].item() == pytest.approx(expected)
    assert found.contributions["var"].sum() == pytest.approx(expected)
    assert found.as_of == str(DAYS[-1].date())


@pytest.mark.parametrize(
    ("name", "keywords", "options"),
    [
        ("risk", {"positions": HELD, "horizon": 2}, "--positions A=100,B=-30 --horizon 2"),
        ("backtest", {"start": "2021-06-01"}, "--start 2021-06-01"),
        ("fit", {}, ""),
        ("optimize", {"long_only": True}, "--long-only"),
    ],
)
def test_a_function_gives_what_its_command_prints(tmp_path, name, keywords, options):
    PRICES.to_csv(tmp_path / "p.csv", index_label="date")
    found = getattr(tailwatch, name)(PRICES, model="ewma", window=250, **keywords)
    words = f"--model ewma --window 250 --format json {options}".split()
    assert found.to_dict() == run(name, tmp_path / "p.csv", *words).json
    assert "<table" in found._repr_html_() and "object at" not in repr(found)


@pytest.mark.parametrize(
    "shaped",
    [
        lambda table: table.tz_localize("America/New_York"),
        lambda table: table.rename_axis("Date").reset_index(),
        lambda table: table.iloc[::-1],
        lambda table: table.to_period("D"),
        lambda table: table.astype("Float64"),
        lambda table: table.rename_axis(index="date", columns="symbol").stack().rename("close"),
        lambda table: pd.concat({"Close": table, "Volume": table * 1e4}, axis=1),
        lambda table: [table["A"], table["B"]],
    ],
)
def test_a_table_may_have_any_usual_shape(shaped):
    found = tailwatch.read_prices(shaped(PRICES))
    assert list(found.columns) == ["A", "B"] and list(found.index) == list(DAYS)
    assert (found.to_numpy() == PRICES.to_numpy()).all()


@pytest.mark.parametrize(
    ("prices", "keywords", "said"),
    [
        ("absent.csv", {}, "no such file"),
        (PRICES, {"positions": {"AA": 1}}, "did you mean 'A'"),
        (PRICES, {"positions": {"A": np.nan}}, "not a number"),
        (PRICES, {"model": "garhc"}, "did you mean 'garch'"),
        (PRICES, {"model": dict}, "neither a spec nor"),
        (PRICES, {"levels": [5]}, "a level is a confidence"),
        (PRICES[:30], {"window": 20}, "needs at least 100"),
        (PRICES.to_numpy(), {}, "expected a DataFrame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_raises_an_input_error(prices, keywords, said):
    with pytest.raises(tailwatch.InputError, match=said):
        tailwatch.risk(prices, **keywords)


def test_a_doubt_is_a_warning_from_the_callers_line_and_stays_in_the_result():
    with pytest.warns(tailwatch.TailwatchWarning, match="fewer than the window") as caught:
        found = tailwatch.risk(PRICES, model="normal")
    assert caught[0].filename == __file__ and found.warnings == (str(caught[0].message),)


def test_validate_counts_a_backtests_exceedances():
    test = tailwatch.backtest(PRICES, models=["ewma", "normal"], window=250)
    own = test.forecasts.query("model == 'ewma' and level == 0.95")
    found = tailwatch.validate(test.forecasts, level=0.95, model="ewma", gross=1).to_dict()
    assert found["observations"] == 149
    assert found["exceedances"] == (own["pnl"] < -own["var"]).sum() > 0


def test_the_scenarios_give_back_var_in_a_spreadsheet(tmp_path):
    PRICES.to_csv(tmp_path / "p.csv", index_label="date")
    words = "--positions A=100,B=-30 --window 250 --level 0.99 --format json"
    models = "--model", "historical", "--model", "default", "--model", "normal"
    done = run(
        "risk", tmp_path / "p.csv", *words.split(), *models, "--scenarios", tmp_path / "s.csv"
    )
    assert "no scenarios of normal" in done.err
    rows = pd.read_csv(tmp_path / "s.csv")
    past = rows[rows.model == "historical"].set_index("scenario").pnl.sort_index()
    assert list(past.index) == list(PNL.index.astype(str))
    assert past.to_numpy() == pytest.approx(PNL.to_numpy())
    drawn, risk = rows[rows.model == "default"], done.json["risk"]
    assert risk[0]["var"] == pytest.approx(-PNL.quantile(0.01))
    assert risk[1]["var"] == pytest.approx(
        -drawn.pnl[drawn.weight.cumsum() >= 0.01].min(), rel=0.01
    )


@pytest.mark.parametrize("model", ["default", "historical"])
def test_on_a_desk_the_figures_are_the_live_books(tmp_path, model):
    """With a future, pence and an exchange rate, and through two refits."""
    top = (
        '[instruments]\nES = { kind = "future", multiplier = 50 }\n'
        'VOD = { currency = "GBp" }\nGBPUSD = { fx = "GBP/USD" }'
    )
    last = {"ES": 5000.0, "VOD": 70.0, "GBPUSD": 1.25}
    desk = write_desk(tmp_path, last, {"ES": 2, "VOD": -300_000}, top=top, model=model, refit=2)
    days = weekdays(6, pd.Timestamp(MON).date())
    later = np.exp(np.random.default_rng(3).normal(0, 0.01, (6, 3)).cumsum(axis=0))
    later = pd.DataFrame(later * list(last.values()), pd.Index(days, name="date"), list(last))
    ticks = [tick for day, row in later.iterrows() for tick in closes(day, **row)]
    live = pd.DataFrame(replay(desk, ticks).of("result"))
    first = tailwatch.risk(desk=desk)
    assert first.unit == "USD" and first.table["var"].item() == pytest.approx(live["var"][0])
    (tmp_path / "longer.csv").write_text(history(last) + later.to_csv(header=False))
    test = tailwatch.backtest(tmp_path / "longer.csv", desk=desk, start=MON)
    figures = ["pnl", "var", "es"]
    assert test.forecasts[figures].to_numpy() == pytest.approx(live[figures].to_numpy(), rel=1e-9)


def test_replay_takes_a_table_and_warns_of_a_rejection(tmp_path):
    desk = write_desk(tmp_path, {"A": 100.0}, {"A": 10})
    ticks = pd.DataFrame(closes(MON, A=97.0))
    events = tailwatch.replay(desk, ticks)
    assert [e["data"]["pnl"] for e in events if e["type"] == "tailwatch.result"] == [-30]
    broken = write_lines(tmp_path / "t.jsonl", [*closes(MON, A=97), "{"])
    with pytest.warns(tailwatch.TailwatchWarning, match="line 2"):
        assert list(tailwatch.replay(desk, broken))
