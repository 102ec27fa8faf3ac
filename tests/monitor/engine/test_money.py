"""Multipliers, currencies, negative prices, splits and rolls. Amounts are worked out by hand."""

import csv
import io

import numpy as np
import pytest
from pytest import approx

from tests.desks import MON, TUE, WED, closes, history, message, replay, tick, trade, write_desk

INSTRUMENTS = """[instruments]
ES = { kind = "future", multiplier = 50 }
VOD = { currency = "GBP", multiplier = 0.01 }
BP = { currency = "GBp" }
GILT = { kind = "future", currency = "GBP", multiplier = 1000 }
SONY = { currency = "JPY" }
GBPUSD = { fx = "GBP/USD" }
USDJPY = { fx = "USD/JPY" }
POUNDS = { kind = "cash", currency = "GBP" }
DOLLARS = { kind = "cash", currency = "USD" }
"""
BEFORE = {
    "ES": 5000,
    "VOD": 70,
    "BP": 500,
    "GILT": 100,
    "SONY": 15000,
    "GBPUSD": 1.25,
    "USDJPY": 150,
}
AFTER = {"ES": 4990, "VOD": 72, "BP": 490, "GILT": 101, "SONY": 15200, "GBPUSD": 1.2, "USDJPY": 160}


@pytest.mark.parametrize(
    ("currency", "positions", "pnl"),
    [
        ("USD", {"ES": 2}, 2 * 50 * -10),
        ("USD", {"VOD": 1000}, 720 * 1.2 - 700 * 1.25),
        ("USD", {"BP": 100}, 490 * 1.2 - 500 * 1.25),
        ("USD", {"SONY": 10}, 152_000 / 160 - 150_000 / 150),
        ("USD", {"POUNDS": 1000}, 1000 * -0.05),
        ("USD", {"GILT": 3}, 3 * 1000 * 1 * 1.2),
        ("USD", {"GBPUSD": 1000}, 1000 * -0.05),
        ("USD", {"USDJPY": 1600}, 1600 * 10 / 160),
        ("GBP", {"DOLLARS": 600}, 600 / 1.2 - 600 / 1.25),
        ("GBP", {"SONY": 12}, 12 * 15200 / 160 / 1.2 - 12 * 15000 / 150 / 1.25),
    ],
)
def test_pnl_in_the_books_currency(tmp_path, currency, positions, pnl):
    desk = write_desk(tmp_path, BEFORE, positions, top=INSTRUMENTS, currency=currency)
    result = replay(desk, closes(MON, **AFTER)).one("result")
    assert (result["pnl"], result["actual_pnl"]) == approx((pnl, pnl))


def worst_loss(value):
    """The largest loss over the window when each day's moves are applied to the last prices."""
    rows = list(csv.reader(io.StringIO(history(BEFORE))))
    table = np.array([row[1:] for row in rows[1:]], float)
    moved = dict(zip(BEFORE, (table[-1] * table[1:] / table[:-1])[-250:].T, strict=True))
    return -value(moved).min()


@pytest.mark.parametrize(
    ("positions", "value"),
    [
        ({"VOD": 1000}, lambda p: 10 * p["VOD"] * p["GBPUSD"] - 875),
        ({"POUNDS": 1000}, lambda p: 1000 * p["GBPUSD"] - 1250),
        ({"GILT": 1}, lambda p: 1000 * (p["GILT"] - 100) * p["GBPUSD"]),
        ({"SONY": -1}, lambda p: 100 - p["SONY"] / p["USDJPY"]),
        ({"VOD": 1000, "POUNDS": -700}, lambda p: 10 * (p["VOD"] - 70) * p["GBPUSD"]),
    ],
)
def test_the_exchange_rate_is_a_risk_factor(tmp_path, positions, value):
    # With 250 days, the tail beyond 99.6% is the one worst day.
    desk = write_desk(
        tmp_path, BEFORE, positions, top=INSTRUMENTS, model="historical", levels=[0.996]
    )
    assert replay(desk, []).one("forecast")["es"] == approx(worst_loss(value))


def test_a_foreign_trade_is_converted_at_the_current_rate(tmp_path):
    desk = write_desk(tmp_path, BEFORE, {}, top=INSTRUMENTS)
    run = replay(desk, [trade("t", MON, "10:00", "VOD", 1000, 71), *closes(MON, **AFTER)])
    assert run.one("result")["actual_pnl"] == approx(1000 * 0.01 * 1 * 1.2)


def test_a_book_that_nets_to_zero(tmp_path):
    desk = write_desk(tmp_path, {"A": 100, "B": 50}, {"A": 10, "B": -20}, model="default")
    result = replay(desk, closes(MON, A=101, B=51)).one("result")
    assert result["pnl"] == approx(10 - 20)
    # Two independent legs of 1,000 that move by 1% a day.
    assert result["var"] == approx(2.33 * 10 * 2**0.5, rel=0.3)


def test_prices_at_and_below_zero(tmp_path):
    top = '[instruments]\nWTI = { kind = "future", multiplier = 1000, returns = "difference" }'
    desk = write_desk(tmp_path, {"WTI": 18.0}, {"WTI": 2}, top=top)
    run = replay(desk, [*closes(MON, WTI=0), *closes(TUE, WTI=-20), *closes(WED, WTI=-5)])
    assert [r["pnl"] for r in run.of("result")] == approx([-36_000, -40_000, 30_000])
    assert all(f["var"] > 0 for f in run.of("forecast")) and not run.rejections


@pytest.mark.parametrize("ratio", [2, 10, 0.1])
@pytest.mark.parametrize("ticks_a_day", [1, 3])
def test_a_split_is_not_a_market_move(tmp_path, ratio, ticks_a_day):
    def day(name, price):
        return [
            tick("A", name, clock, price) for clock in ("12:00", "14:00", "16:00")[-ticks_a_day:]
        ]

    desk = write_desk(tmp_path, {"A": 100.0}, {"A": 10}, model="ewma")
    split = message(MON, "09:00", symbol="A", ratio=ratio)
    run = replay(desk, [split, split, *day(MON, 101 / ratio), *day(TUE, 99 / ratio), split])
    plain = replay(desk, [*day(MON, 101), *day(TUE, 99)])
    assert [r["pnl"] for r in run.of("result")] == approx([10, -20])
    assert [f["var"] for f in run.of("forecast")] == approx(
        [f["var"] for f in plain.of("forecast")]
    )
    assert run.portfolio["positions"] == {"A": approx(10 * ratio)} and not run.of("breach")


def test_a_split_in_mid_day_restates_the_mornings_ticks_and_trades(tmp_path):
    desk = write_desk(tmp_path, {"A": 100.0}, {"A": 10})
    morning = [trade("t", MON, "10:00", "A", 5, 101), tick("A", MON, "11:00", 102)]
    result = replay(desk, [*morning, message(MON, "12:00", symbol="A", ratio=2)]).one("result")
    assert (result["pnl"], result["actual_pnl"]) == approx((20, 20 + 5))


def test_a_split_announced_a_day_late_restates_that_day(tmp_path):
    desk = write_desk(tmp_path, {"A": 100.0}, {"A": 10}, model="ewma")
    days = [*closes(MON, A=50.5), tick("A", TUE, "10:00", 50.5)]
    split = message(MON, "09:00", symbol="A", ratio=2)
    run, timely = (replay(desk, [*m, *closes(TUE, A=51)]) for m in ([*days, split], [split, *days]))
    assert [(r["pnl"], r["revision"]) for r in run.of("result", day=MON)] == [
        (-495, 1),
        (approx(10), 2),
    ]
    assert run.one("result", day=TUE)["pnl"] == approx(20 * 0.5)
    assert run.one("forecast", day=TUE, revision=2)["var"] == approx(
        timely.one("forecast", day=TUE)["var"]
    )


def test_a_roll_is_not_a_market_move(tmp_path):
    top = '[instruments]\nCL = { kind = "future", multiplier = 100, returns = "difference" }'
    desk = write_desk(tmp_path, {"CL": 80.0}, {"CL": -3}, top=top, model="ewma")
    run = replay(desk, [message(MON, "09:00", symbol="CL", offset=4), *closes(MON, CL=84.5)])
    plain = replay(desk, closes(MON, CL=80.5))
    assert run.one("result")["pnl"] == approx(-150) and not run.of("breach")
    assert run.one("forecast", day=TUE)["var"] == approx(plain.one("forecast", day=TUE)["var"])
