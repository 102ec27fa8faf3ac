"""A book doubts its history, and counts each instrument's own days as a backtest does."""

from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.errors import InputError
from tests.desks import (
    LAST,
    MON,
    TUE,
    WED,
    Run,
    closes,
    history,
    replay,
    tick,
    write_desk,
    write_lines,
)
from tests.monitor.cli.offline import run

PRICES = {"A": 100.0, "B": 50.0}
CLEAN = history(PRICES)
ROWS = [line.split(",") for line in CLEAN.split()]
NAME = f"A:{ROWS[280][0]}"
SPLIT = "".join(
    f"{day},{4 * float(a) if 0 < row < 280 else a},{b}\n" for row, (day, a, b) in enumerate(ROWS)
)
DAYS = [*closes(MON, A=101, B=50), tick("A", TUE, "10:00", 99), tick("B", TUE, "10:00", 51)]


def desk(folder, prices, held="A", **keys):
    return write_desk(folder, PRICES, {held: 10}, prices=prices, **keys)


def forecast(events, day):
    return events.of("forecast", day=day)[-1]


def test_a_finding_degrades_only_those_who_hold_the_instrument(tmp_path):
    path = desk(tmp_path, SPLIT)
    assert f'accept = ["{NAME}"]' in run("check", path).err
    doubted = replay(path, DAYS)
    for day in (MON, TUE):
        (reason,) = forecast(doubted, day)["degraded_reasons"]
        assert "4-for-1 split" in reason and f'repair = ["{NAME}"]' in reason
    assert not forecast(replay(desk(tmp_path, SPLIT, "B"), DAYS), TUE)["degraded"]
    assert not forecast(replay(desk(tmp_path, SPLIT, window=20), DAYS), TUE)["degraded"]


@pytest.mark.parametrize(
    ("prices", "keys", "like"),
    [
        (SPLIT, {"accept": [NAME]}, SPLIT),
        (SPLIT, {"repair": [NAME]}, CLEAN),
        (SPLIT, {"repair": True}, CLEAN),
        (CLEAN, {}, CLEAN),
    ],
    ids=["accepted", "named", "all", "corrected"],
)
def test_a_restart_settles_a_finding_and_mends_the_closes_that_were_kept(
    tmp_path, prices, keys, like
):
    expected = replay(desk(tmp_path, like), [*DAYS, *closes(TUE, A=99, B=51)])
    before = replay(desk(tmp_path, SPLIT), DAYS, close=False)
    path = desk(tmp_path, prices, **keys)
    book = Book(set_up(path).books["b"], before.books["b"].save())
    book.state.inbox.ticks["ticks/0"].upto = 0  # Each replay counts its offsets afresh.
    rest = write_lines(tmp_path / "rest.jsonl", closes(TUE, A=99, B=51))
    after = Run(path, [rest], books={"b": book})
    for day in (TUE, WED):
        assert not forecast(after, day)["degraded"]
        assert forecast(after, day)["var"] == approx(forecast(expected, day)["var"])
    assert not before.official().keys() & after.official().keys()
    assert not Book(set_up(path).books["b"], book.save()).undrained


def test_a_ruling_must_be_a_findings_name(tmp_path):
    with pytest.raises(InputError, match=r"books\.b\.accept.*ACME:2024"):
        set_up(desk(tmp_path, SPLIT, accept=["A"]))


@pytest.mark.parametrize("model", ["ewma", "historical", "dcc"])
@pytest.mark.parametrize("held", [{"SHARE": 10}, {"SHARE": 10, "COIN": 5}], ids=["share", "both"])
def test_beside_a_coin_a_book_forecasts_a_share_as_a_backtest_does(tmp_path, model, held):
    days = [LAST + timedelta(day) for day in range(-330, 19)]
    paths = 100 * np.exp(np.random.default_rng(3).normal(0, 0.01, (len(days), 2)).cumsum(axis=0))
    shut = [day.weekday() > 4 or str(day) == "2024-03-11" for day in days]
    rows = [
        (day, {"COIN": coin} | ({} if closed else {"SHARE": share}))
        for day, closed, (share, coin) in zip(days, shut, paths.tolist(), strict=True)
    ]
    lines = ["date,SHARE,COIN\n", *(f"{d},{p.get('SHARE', '')},{p['COIN']}\n" for d, p in rows)]
    keys = {"calendar": "daily", "model": model, "window": 150, "refit": 4}
    path = write_desk(tmp_path, {}, held, prices="".join(lines[:334]), **keys)
    live = replay(path, [item for day, prices in rows[333:] for item in closes(day, **prices)])
    (tmp_path / "all.csv").write_text("".join(lines))
    # A trace of the coin keeps its days in the backtest, as they are in the book.
    positions = ",".join(f"{symbol}={size}" for symbol, size in ({"COIN": 1e-12} | held).items())
    options = "--model", model, "--window", 150, "--refit", 4, "--level", 99, "--start", MON
    out = tmp_path / "f.csv"
    run("backtest", tmp_path / "all.csv", "--positions", positions, *options, "--forecasts", out)
    tested = {line.split(",")[0]: float(line.split(",")[4]) for line in out.read_text().split()[1:]}
    assert len(tested) == 16
    assert {day: forecast(live, day)["var"] for day in tested} == approx(tested, rel=1e-6)
    for monday in (MON, "2024-03-18"):
        assert not forecast(live, monday)["degraded"]
        assert live.one("result", day=monday)["days"] == 1
    friday, monday = (forecast(live, f"2024-03-{day}")["var"] for day in (16, 18))
    assert monday == approx(friday, rel=0.1)
