"""Calendars, the grace period, late ticks and outages."""

from datetime import date

import pytest
from pytest import approx

from tests.desks import FRI, MON, THU, TUE, WED, closes, history, replay, tick, trade, write_desk

PRICES = {"A": 100.0, "B": 50.0}
NEW_YORK = {"calendar": "XNYS", "timezone": "America/New_York"}


def ending(tmp_path, end, **settings):
    prices = history(PRICES, end=date.fromisoformat(end))
    return write_desk(tmp_path, PRICES, {"A": 1}, prices=prices, **settings)


def test_daylight_saving_moves_the_close(tmp_path):
    desk = ending(tmp_path, THU, **NEW_YORK)
    ticks = [
        tick("A", FRI, "20:30", 101),
        tick("A", "2024-03-11", "19:59", 103),
        tick("A", "2024-03-11", "20:30", 107),
    ]
    assert [(r["day"], r["time"], r["pnl"]) for r in replay(desk, ticks).of("result")] == [
        (FRI, "2024-03-08T21:00:00Z", 1),
        ("2024-03-11", "2024-03-11T20:00:00Z", 2),
        ("2024-03-12", "2024-03-12T20:00:00Z", 4),
    ]


def test_a_holiday_is_no_day_and_an_early_close_is_early(tmp_path):
    desk = ending(tmp_path, "2024-11-27", **NEW_YORK)  # The eve of Thanksgiving.
    run = replay(
        desk, [tick("A", "2024-11-29", "17:59", 101), tick("A", "2024-11-29", "18:30", 103)]
    )
    assert [(r["day"], r["time"], r["days"]) for r in run.of("result")] == [
        ("2024-11-29", "2024-11-29T18:00:00Z", 1),
        ("2024-12-02", "2024-12-02T21:00:00Z", 1),
    ]


@pytest.mark.parametrize("midnight", ["24:00", "00:00", None])
def test_a_market_that_never_closes(tmp_path, midnight):
    desk = write_desk(tmp_path, PRICES, {"A": 1}, calendar="daily", close=midnight)
    run = replay(desk, [tick("A", "2024-03-02", "23:59", 101), tick("A", MON, "00:00", 103)])
    assert [(r["day"], r["pnl"]) for r in run.of("result")] == [
        ("2024-03-02", 1),
        ("2024-03-03", 2),
    ]


def test_the_newest_tick_wins_whatever_the_order(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 1})
    run = replay(desk, [tick("A", MON, "15:59", 102), tick("A", MON, "15:00", 101)])
    assert run.one("result")["pnl"] == 2 and not run.rejections


@pytest.mark.parametrize(
    ("clock", "pnl", "causes"), [("16:00:30", 3, []), ("16:00:31", 1, ["late"])]
)
def test_a_tick_counts_inside_the_grace_period_and_is_late_after_it(tmp_path, clock, pnl, causes):
    desk = write_desk(tmp_path, PRICES, {"A": 1})
    run = replay(
        desk,
        [tick("A", MON, "15:00", 101), tick("B", MON, clock, 50), tick("A", MON, "15:59", 103)],
    )
    assert (run.one("result", day=MON)["pnl"], run.causes) == (pnl, causes)
    assert run.status["instruments"]["A"]["price"] == 100 + pnl


@pytest.mark.parametrize("model", ["dcc", "ewma"])
def test_a_history_that_ends_days_before_the_first_tick(tmp_path, model):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, model=model)
    run = replay(desk, closes(THU, A=97, B=50))
    result, first = run.one("result"), run.one("forecast", day=MON)
    assert (result["day"], result["days"], result["degraded"]) == (THU, 4, True)
    # A fall of 3% is past a day's 99% VaR, but not past that of four days.
    assert first["var"] < 30 and not result["exceeded"] and not run.of("breach")
    assert result["var"] == approx(2 * first["var"], rel=0.08)
    one_day = replay(desk, closes(MON, A=100 * 0.97**0.5, B=50)).one("forecast", day=TUE)
    assert run.one("forecast", day=FRI)["var"] == approx(one_day["var"], rel=0.03)


def test_an_outage_over_a_close_is_not_a_quiet_day(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10})
    run = replay(
        desk, [*closes(MON, A=100, B=50), *closes(WED, A=99, B=50), *closes(THU, A=99, B=50)]
    )
    assert [(r["day"], r["days"], r["degraded"]) for r in run.of("result")] == [
        (MON, 1, False),
        (WED, 2, True),
        (THU, 1, False),
    ]
    assert [event["type"] for event in run.of("data", symbol="A")] == ["stale", "recovered"]


def test_trades_made_in_an_outage_keep_their_pnl(tmp_path):
    desk = write_desk(tmp_path, PRICES, {})
    run = replay(desk, [trade("t", MON, "10:00", "A", 5, 98), *closes(TUE, A=101, B=50)])
    assert (run.one("result")["pnl"], run.one("result")["actual_pnl"]) == approx((5 * 1, 5 * 3))


def test_on_weekdays_a_silent_good_friday_is_a_holiday(tmp_path):
    run = replay(ending(tmp_path, "2024-03-28"), closes("2024-04-01", A=101, B=50))
    result = run.one("result")
    assert (result["days"], result["degraded"]) == (1, False)
    assert result["var"] == run.one("forecast", day="2024-03-29")["var"]


def test_one_closed_market_carries_its_price_and_loses_no_move(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 1, "B": 1})
    run = replay(desk, [*closes(MON, A=101), *closes(TUE, A=101, B=53)])
    assert [(r["pnl"], r["days"]) for r in run.of("result")] == [(1, 1), (3, 2)]


def test_years_without_a_price_are_closed_without_a_flood_of_forecasts(tmp_path):
    desk = ending(tmp_path, "2023-11-01")
    run = replay(desk, closes(MON, A=101, B=50))
    assert len(run.of("forecast")) < 25
    assert run.one("result")["days"] > 70
