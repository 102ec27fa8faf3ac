"""Corrections, the archive, `explain` and `export`."""

import json

import pytest
from pytest import approx

from tests.desks import (
    MON,
    THU,
    TUE,
    WED,
    Run,
    closes,
    drifting,
    flat,
    history,
    message,
    replay,
    tick,
    write_desk,
    write_lines,
)
from tests.support import tailwatch

PRICES = {"A": 100.0, "B": 50.0}


def correction(sent, clock, day, price, symbol="A"):
    return message(sent, clock, symbol=symbol, day=day, price=price, by="ops", reason="bad print")


def test_a_correction_reissues_the_results_and_the_current_forecast(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, model="ewma")
    later = [*closes(TUE, A=101, B=50), *closes(WED, A=102, B=50)]
    fix = correction(THU, "09:00", MON, 99)
    run = replay(desk, [*closes(MON, A=90, B=50), *later, fix, fix], close=False)
    again = run.of("result", revision=2)
    assert [(r["day"], r["pnl"], r["exceeded"]) for r in again] == [
        (MON, -10, False),
        (TUE, 20, False),
    ]
    assert [r["var"] for r in again] == [r["var"] for r in run.of("result", revision=1)[:2]]
    assert [f["day"] for f in run.of("forecast", revision=2)] == [THU]
    clean = replay(desk, [*closes(MON, A=99, B=50), *later])
    assert run.risk("official")["var"] == approx(clean.one("forecast", day=THU)["var"], rel=1e-12)
    assert (
        run.portfolio["backtests"][0]["exceedances"]
        == clean.portfolio["backtests"][0]["exceedances"]
    )
    assert run.one("data.corrected") | {"was": 90, "by": "ops"} == run.one("data.corrected")


@pytest.mark.parametrize("back", [3, 25])
def test_after_a_correction_the_model_is_as_if_the_price_had_always_been_right(tmp_path, back):
    desk = write_desk(tmp_path, PRICES, {"A": 10, "B": 3}, model="dcc", refit=7)
    days = drifting(47)
    clean = Run(desk, [write_lines(tmp_path / "a.jsonl", flat(days))])
    wrong = days[44 - back][0]
    fix = correction(days[44][0]["time"][:10], "09:00", wrong["time"][:10], wrong["price"])
    wrong["price"] *= 1.12
    run = Run(desk, [write_lines(tmp_path / "b.jsonl", [*flat(days[:44]), fix, *flat(days[44:])])])
    figures = [[(f["var"], f["fit"]) for f in r.of("forecast")[-4:]] for r in (run, clean)]
    assert figures[0] == figures[1]


def test_a_correction_of_the_history(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, model="garch")
    run = replay(desk, [correction(MON, "09:00", "2024-03-01", 96), *closes(MON, A=97, B=50)])
    prices = history(PRICES).replace("2024-03-01,100.0", "2024-03-01,96")
    clean = replay(
        write_desk(tmp_path, PRICES, {"A": 10}, model="garch", prices=prices),
        closes(MON, A=97, B=50),
    )
    assert (run.one("result")["pnl"], run.one("result")["var"]) == (10, clean.one("result")["var"])


def test_a_settlement_price_before_the_close_replaces_the_last_tick(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10})
    run = replay(
        desk, [correction(MON, "15:00", MON, 100.5), *closes(MON, A=101), *closes(TUE, A=101)]
    )
    assert [(r["pnl"], r["revision"]) for r in run.of("result")] == [(5, 1), (5, 1)]


def test_a_settlement_price_after_the_close_also_moves_the_days_pnl(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10})
    messages = [
        *closes(MON, A=101),
        correction(MON, "16:00:10", MON, 100.5),
        tick("A", TUE, "10:00", 102),
    ]
    run = replay(desk, messages, close=False)
    assert [r["pnl"] for r in run.of("result")] == [10, 5]
    assert run.portfolio["pnl"]["hypothetical"] == 15


def test_a_correction_fills_in_a_close_that_was_missed(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, model="dcc")
    run = replay(
        desk, [*closes(MON, B=50), correction(TUE, "09:00", MON, 101), *closes(TUE, A=103, B=50)]
    )
    clean = replay(desk, [*closes(MON, A=101, B=50), *closes(TUE, A=103, B=50)])
    fields = ("day", "pnl", "var", "days", "degraded")
    assert [[r[f] for f in fields] for r in run.of("result")] == [
        [r[f] for f in fields] for r in clean.of("result")
    ]


def test_corrections_that_cannot_be_applied_are_rejected(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10})
    wrong = [
        ("2023-06-01", 99, "A"),
        ("2024-02-25", 99, "A"),
        (WED, 99, "A"),
        (MON, 0, "A"),
        (MON, 9, "Z"),
    ]
    run = replay(desk, [correction(MON, "09:00", *fields) for fields in wrong], close=False)
    assert run.causes == ["late", "unknown", "future", "price", "unknown"]
    assert len(run) == 1


@pytest.fixture(scope="module")
def archived(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archived")
    desk = write_desk(folder, PRICES, {"A": 10, "B": -5}, model="dcc", refit=2, levels=[0.95, 0.99])
    days = drifting(6)
    doubled = message(WED, "10:00", portfolio="p", positions={"A": 20, "B": -10})
    fix = correction("2024-03-11", "09:00", THU, 97)
    messages = write_lines(
        folder / "m.jsonl", [*flat(days[:2]), doubled, *flat(days[2:5]), fix, *days[5]]
    )
    done = tailwatch("replay", desk, messages, "--archive", folder / "archive")
    events = [json.loads(line) for line in done.stdout.splitlines()]
    return desk, folder / "archive", events


def published(events, kind, day):
    found = [e["data"] for e in events if e["type"] == f"tailwatch.{kind}"]
    return [data for data in found if (data["day"], data["level"]) == (day, 0.99)][-1]


def explained(archived, day):
    done = tailwatch(
        "explain", archived[0], "--day", day, "--archive", archived[1], "--format", "json"
    )
    return json.loads(done.stdout)["forecasts"][-1]


def test_explain_recomputes_a_forecast_and_splits_its_change(archived):
    row = explained(archived, THU)
    var, before = (published(archived[2], "forecast", day)["var"] for day in (THU, WED))
    assert row["recomputed_var"] == approx(var, rel=1e-12) and row["matches"]
    assert row["positions"] == approx(var / 2)
    assert row["refit"] != 0
    assert row["market"] + row["refit"] + row["positions"] == approx(var - before)


def test_explain_puts_a_quiet_days_change_down_to_the_market(archived):
    row = explained(archived, TUE)
    assert (row["refit"], row["positions"], row["market"]) == (0, 0, approx(row["change"]))


def test_explain_says_which_days_it_has(archived):
    done = tailwatch(
        "explain", archived[0], "--day", "2020-01-02", "--archive", archived[1], check=False
    )
    assert done.returncode == 2 and "from 2024-03-04 to 2024-03-12" in done.stderr


def test_export_hands_the_latest_revisions_to_validate(archived, tmp_path):
    table = tailwatch("export", archived[0], "--archive", archived[1]).stdout
    corrected = published(archived[2], "result", THU)
    assert corrected["revision"] == 2 and f"{THU},b,p,dcc,0.99,{corrected['pnl']!r}," in table
    (tmp_path / "live.csv").write_text(table)
    done = tailwatch("validate", tmp_path / "live.csv", "--level", "0.99", "--format", "json")
    assert json.loads(done.stdout)["observations"] == 6
