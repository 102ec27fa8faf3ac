"""Ticks move the P&L, and a close scores the day and publishes the next forecast."""

import csv
import gc
import io

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from monitor.engine import archive, codec
from monitor.engine.measure import fitting
from monitor.engine.measure.view import View
from tests.desks import (
    MON,
    THU,
    TUE,
    WED,
    Run,
    at,
    closes,
    drifting,
    flat,
    history,
    replay,
    tick,
    trade,
    write_desk,
    write_lines,
)
from tests.support import tailwatch

PRICES = {"A": 100.0, "B": 50.0}


def test_the_first_forecast_is_the_textbook_one(tmp_path):
    run = replay(write_desk(tmp_path, PRICES, {"A": 10, "B": -4}), [])
    table = np.array([row[1:] for row in csv.reader(io.StringIO(history(PRICES)))][1:], float)
    pnl = (table[1:] / table[:-1] - 1)[-250:] @ [1000, -200]
    forecast = run.one("forecast")
    assert forecast["var"] == approx(norm.ppf(0.99) * pnl.std(ddof=1) - pnl.mean())
    assert (forecast["day"], forecast["time"]) == (MON, "2024-03-01T16:00:00Z")
    assert not forecast["degraded"]


def test_events_are_cloudevents(tmp_path):
    run = replay(write_desk(tmp_path, PRICES, {"A": 10}), closes(MON, A=90, B=50))
    assert len(run) >= 4
    for event in run:
        assert event["specversion"] == "1.0" and event["source"] == "/tailwatch/books/b"
        assert event["data"]["book"] == "b" and event["time"].endswith("Z")


def test_a_day_is_scored_against_the_forecast_from_the_close_before(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10, "B": -4})
    run = replay(
        desk, [tick("A", MON, "10:00", 103), *closes(MON, A=101, B=52), *closes(TUE, A=95, B=52)]
    )
    monday, tuesday = run.of("result")
    assert (monday["pnl"], tuesday["pnl"]) == approx((10 * 1 - 4 * 2, 10 * -6))
    assert (monday["exceeded"], tuesday["exceeded"]) == (False, True)
    assert [monday["var"], tuesday["var"]] == [f["var"] for f in run.of("forecast")[:2]]
    assert [f["day"] for f in run.of("forecast")] == [MON, TUE, WED]


def test_a_tick_at_the_close_is_that_days_and_one_just_after_is_the_next(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 1})
    run = replay(desk, [tick("A", MON, "16:00", 101), tick("A", MON, "16:00:00.001", 103)])
    assert [(r["day"], r["pnl"]) for r in run.of("result")] == [(MON, 1), (TUE, 2)]


def test_the_live_var_rises_with_the_days_move_and_meets_the_next_forecast(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, model="ewma")
    calm = replay(desk, [tick("A", MON, "10:00", 100)], close=False)
    fallen = replay(desk, closes(MON, A=92, B=50), close=False)
    assert calm.risk("live")["var"] == approx(calm.risk("official")["var"], rel=0.03)
    assert fallen.risk("official") == calm.risk("official")
    assert fallen.risk("live")["var"] > 1.5 * calm.risk("live")["var"]
    closed = replay(desk, closes(MON, A=92, B=50))
    assert fallen.risk("live")["var"] == approx(closed.one("forecast", day=TUE)["var"], rel=1e-9)


@pytest.mark.parametrize("traded", [0, 5])
def test_before_the_first_tick_a_limit_has_the_risk_that_a_new_forecast_gives(tmp_path, traded):
    limits = 'limits = [{ measure = "var", max = 1e9, level = 0.99 }]'
    settings = {"model": "default", "levels": [0.95, 0.99], "portfolio": limits}
    desk = write_desk(tmp_path, PRICES, {"A": 10, "B": -4}, **settings)
    run = replay(desk, [trade("t", MON, "09:00", "A", traded, 100)] * bool(traded), close=False)
    book = run.books["b"]
    limit = book.state.market.config.portfolios["p"].limits[0]
    afresh = View.now(book.state.models).measure(limit, book.state.portfolios.current("p"))[0]
    assert book.limits.value(("p", "limit", limit.name)) == afresh
    assert (afresh == run.one("forecast", level=0.99)["var"]) == (not traded)


def test_a_sheet_has_what_each_amendment_changes_in_each_portfolio(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, portfolio="[books.b.portfolios.q]")
    monday = [trade(name, MON, "10:00", "A", 5, 100) for name in ("more", "moved", "same")]
    tuesday = [
        trade("more", TUE, "10:00", "A", 7, 100, version=2),
        trade("moved", TUE, "10:01", "B", 5, 50, version=2, portfolio="q"),
        trade("same", TUE, "10:02", "A", 5, 100.1, version=2),
        trade("new", TUE, "10:03", "B", -1, 50, portfolio="q"),
    ]
    run = replay(desk, [*monday, *closes(MON, **PRICES), *tuesday, *closes(TUE, **PRICES)])
    sheets = archive.unpack(run.archive[f"sheet/{TUE}/1"], archive.Sheet, "").portfolios
    found = {n: [(t.trade_id, t.symbol, t.quantity) for t in s.trades] for n, s in sheets.items()}
    assert found == {
        "p": [("more", "A", 2), ("moved", "A", -5)],
        "q": [("moved", "B", 5), ("new", "B", -1)],
    }


def test_an_entry_of_floats_is_read_as_any_other():
    floats = np.random.default_rng(1).normal(size=5000).tobytes()
    assert codec.decompress(codec.compress(floats, len(floats)), bytes, "") == floats


@pytest.mark.parametrize("model", ["default", "garch:vol=gjr,dist=t", "historical"])
def test_changing_a_days_prices_changes_no_forecast_up_to_that_day(tmp_path, model):
    desk = write_desk(tmp_path, PRICES, {"A": 10, "B": 5}, model=model, refit=3)
    days = drifting(9)
    plain = Run(desk, [write_lines(tmp_path / "a.jsonl", flat(days))]).of("forecast")
    days[6][0]["price"] *= 0.93
    changed = Run(desk, [write_lines(tmp_path / "b.jsonl", flat(days))]).of("forecast")
    assert changed[:7] == plain[:7]
    assert changed[7]["var"] != plain[7]["var"]


def test_a_refit_is_adopted_at_the_close_after_it_starts(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, model="garch", refit=2)
    run = replay(desk, flat(drifting(5)))
    assert [event["time"] for event in run.of("model.refitted")] == [at(WED), at("2024-03-08")]
    fits = [forecast["fit"][:10] for forecast in run.of("forecast")]
    assert fits == ["2024-03-01"] * 3 + [TUE] * 2 + [THU]


def test_a_failed_refit_keeps_the_last_good_fit_and_says_so(tmp_path, monkeypatch):
    def refuse_the_first_refit(model, window):
        calls.append(window)
        if len(calls) == 2:
            return "A: the likelihood has no maximum"
        return real(model, window)

    desk = write_desk(tmp_path, PRICES, {"A": 10}, model="dcc", refit=2)
    ticks = [write_lines(tmp_path / "ticks.jsonl", flat(drifting(5)))]
    calls, real = [], fitting.try_fit
    monkeypatch.setattr(fitting, "try_fit", refuse_the_first_refit)
    run = Run(desk, ticks)
    assert run.one("model.failed")["reason"] == "A: the likelihood has no maximum"
    assert [f["degraded"] for f in run.of("forecast")] == [False] * 3 + [True] * 2 + [False]
    never = Run(write_desk(tmp_path, PRICES, {"A": 10}, model="dcc", refit=999), ticks)
    assert [f["var"] for f in run.of("forecast")[:5]] == [
        f["var"] for f in never.of("forecast")[:5]
    ]


def test_challengers_are_scored_but_raise_no_breach(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, challengers=["historical", "ewma"])
    run = replay(desk, closes(MON, A=90, B=50))
    assert [(r["model"], r["exceeded"]) for r in run.of("result")] == [
        ("normal", True),
        ("historical", True),
        ("ewma", True),
    ]
    assert run.one("breach.opened")["threshold"] == run.one("result", model="normal")["var"]


def test_a_new_book_has_a_record_from_history_which_live_days_replace(tmp_path):
    prices = history(PRICES, days=520)
    desk = write_desk(tmp_path, PRICES, {"A": 10}, model="historical", prices=prices)
    (start,) = replay(desk, []).portfolio["backtests"]
    moves = np.array([row[1] for row in csv.reader(io.StringIO(prices))][1:], float)
    moves = moves[1:] / moves[:-1] - 1
    # The 1% quantile of 250 days lies between the second and the fourth worst.
    beyond = [
        sum(moves[day] < np.sort(moves[day - 250 : day])[rank] for day in range(269, 519))
        for rank in (1, 3)
    ]
    assert (start["observations"], start["from_history"]) == (250, 250)
    assert beyond[0] <= start["exceedances"] <= beyond[1]
    scores = [result["backtest"] for result in replay(desk, flat(drifting(3))).of("result")]
    assert [(s["observations"], s["from_history"]) for s in scores] == [
        (250, 249),
        (250, 248),
        (250, 247),
    ]


@pytest.mark.long
def test_what_a_book_keeps_stops_growing(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, window=50, refit=50)
    days, sizes = drifting(2600), []
    for count in (1500, 2600):
        run = Run(desk, [write_lines(tmp_path / "ticks.jsonl", flat(days[:count]))])
        sizes.append(sum(map(len, run.books["b"].save().values())))
    assert sizes[1] < 1.05 * sizes[0]


@pytest.mark.parametrize("model", ["normal", "default"])
def test_a_closed_day_is_freed_without_the_cycle_collector(tmp_path, model):
    """The collector runs seldom, so whatever waits for it piles up in a worker."""
    desk = write_desk(tmp_path, PRICES, {"A": 10, "B": -4}, model=model, refit=2)
    files = [write_lines(tmp_path / "ticks.jsonl", flat(drifting(6)))]
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        run = Run(desk, files)
        gc.collect()
        kinds = {f"{type(each).__module__}.{type(each).__name__}" for each in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert len(run.of("result")) == 6
    assert not {kind for kind in kinds if kind.startswith(("monitor.", "models.", "streams."))}


def test_a_refit_that_fails_only_on_meeting_the_portfolio_falls_back_as_a_backtest_does(tmp_path):
    """A starts to rise every day, and CAViaR can't be fitted on a window with no losses."""
    days = drifting(280)
    for number, (a, _) in enumerate(days):
        a["price"] = 101 + number + number % 3 / 4
    desk = write_desk(tmp_path, PRICES, {"A": 10}, model="caviar", window=250, refit=130)
    run = Run(desk, [write_lines(tmp_path / "ticks.jsonl", flat(days))])
    assert run.of("model.failed") and run.of("forecast")[-1]["degraded"]
    rows = (f"{a['time'][:10]},{a['price']},{b['price']}\n" for a, b in days)
    (tmp_path / "all.csv").write_text(history(PRICES) + "".join(rows))
    options = f"--model caviar --window 250 --refit 130 --level 0.99 --start {MON}".split()
    tailwatch(
        "backtest",
        tmp_path / "all.csv",
        "--positions",
        "A=10",
        *options,
        "--forecasts",
        tmp_path / "out.csv",
    )
    backtested = [float(row["var"]) for row in csv.DictReader((tmp_path / "out.csv").open())]
    assert [result["var"] for result in run.of("result")] == approx(backtested, rel=1e-9)
