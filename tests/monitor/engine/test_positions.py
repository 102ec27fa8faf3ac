"""Position messages and trades. Every amount is worked out by hand."""

import itertools
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tests.desks import (
    MON,
    TUE,
    WED,
    Run,
    closes,
    message,
    replay,
    tick,
    trade,
    weekdays,
    write_desk,
    write_lines,
)

PRICES = {"A": 100.0, "B": 50.0}


@pytest.fixture
def desk(tmp_path):
    return write_desk(tmp_path, PRICES, {"A": 10})


def position(day, clock, symbol, quantity):
    return message(day, clock, portfolio="p", symbol=symbol, quantity=quantity)


def snapshot(day, clock, **positions):
    return message(day, clock, portfolio="p", positions=positions)


def test_a_trade_moves_exposure_and_live_var_at_once_but_not_the_official_var(desk):
    before = replay(desk, [], close=False)
    after = replay(desk, [trade("t", MON, "10:00", "A", 20, 100)], close=False)
    assert (before.portfolio["gross"], after.portfolio["gross"]) == approx((1000, 3000))
    assert after.risk("live")["var"] == approx(3 * before.risk("live")["var"])
    assert after.risk("official") == before.risk("official")


def test_hypothetical_pnl_keeps_the_old_positions_and_actual_has_the_trades(desk):
    trades = [trade("1", MON, "10:00", "A", -4, 103), trade("2", MON, "11:00", "B", 6, 49)]
    run = replay(desk, [*trades, *closes(MON, A=102, B=51), *closes(TUE, A=101, B=52)])
    monday, tuesday = run.of("result")
    assert monday["pnl"] == approx(10 * 2)
    assert monday["actual_pnl"] == approx(4 * 3 + 6 * 2 + 6 * 2)
    assert tuesday["pnl"] == tuesday["actual_pnl"] == approx(6 * -1 + 6 * 1)


def test_a_trade_sent_again_counts_once_even_days_later(desk):
    bought = trade("t", MON, "10:00", "A", 5, 100)
    run = replay(desk, [bought, bought, *closes(MON, A=100), *closes(TUE, A=100), bought])
    assert run.portfolio["positions"] == {"A": 15}
    assert not run.rejections and not run.of("trade.late")


def test_the_same_id_and_version_with_other_details_is_rejected(desk):
    run = replay(
        desk, [trade("t", MON, "10:00", "A", 5, 100), trade("t", MON, "10:01", "A", 6, 100)]
    )
    assert run.causes == ["conflict"] and "higher" in run.rejections[0].reason
    assert run.portfolio["positions"] == {"A": 15}


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_the_highest_version_stands_in_any_order(desk, order):
    versions = [trade("t", MON, f"10:0{v}", "A", 5 + v, 99 - v, version=v + 1) for v in range(3)]
    run = replay(desk, [*(versions[i] for i in order), *closes(MON, A=100)])
    assert run.portfolio["positions"] == {"A": 17}
    assert run.one("result")["actual_pnl"] == approx(7 * 3)


def test_cancelling_yesterdays_trade_takes_back_its_profit_today(desk):
    cancel = trade("t", TUE, "09:00", "A", 0, None, version=2)
    bought = trade("t", MON, "10:00", "A", 5, 98)
    run = replay(desk, [bought, *closes(MON, A=100), cancel, bought, *closes(TUE, A=101)])
    monday, tuesday = run.of("result")
    assert (monday["actual_pnl"], tuesday["pnl"]) == approx((5 * 2, 15 * 1))
    assert tuesday["actual_pnl"] == approx(10 * 1 - 5 * 2)
    assert run.portfolio["positions"] == {"A": 10}


def test_a_snapshot_replaces_the_portfolio(desk):
    run = replay(
        desk, [snapshot(MON, "09:00", B=-3), *closes(MON, A=110, B=52), *closes(TUE, A=90, B=51)]
    )
    assert [r["pnl"] for r in run.of("result")] == approx([10 * 10, -3 * -1])
    assert run.one("result", day=MON)["actual_pnl"] == approx(-3 * 2)


@pytest.mark.parametrize("order", list(itertools.permutations(range(4)))[::3])
def test_messages_take_effect_in_the_order_of_their_times(desk, order):
    messages = [
        trade("1", MON, "09:00", "A", 1, 100),
        snapshot(MON, "10:00", A=20, B=2),
        trade("2", MON, "11:00", "A", 3, 100),
        position(MON, "12:00", "B", 7),
    ]
    run = replay(desk, [messages[i] for i in order], close=False)
    assert run.portfolio["positions"] == {"A": 23, "B": 7}


def test_a_position_sent_again_does_not_undo_later_trades(desk):
    start = position(MON, "09:00", "A", 20)
    run = replay(
        desk,
        [
            start,
            trade("t", MON, "09:00", "A", 1, 100),
            start,
            *closes(MON, A=100),
            *closes(TUE, A=100),
            start,
        ],
    )
    assert run.portfolio["positions"] == {"A": 21}


def test_a_late_trade_applies_now_is_flagged_and_changes_no_published_figure(desk):
    days = [*closes(MON, A=101), tick("A", TUE, "10:00", 101)]
    run = replay(desk, [*days, trade("t", MON, "15:00", "A", 5, 100), *closes(TUE, A=103)])
    plain = replay(desk, [*days, *closes(TUE, A=103)])
    assert run.one("trade.late")["trade_id"] == "t"
    assert run.of("forecast")[:2] == plain.of("forecast")[:2]
    assert run.one("result", day=MON) == plain.one("result", day=MON)
    assert run.one("result", day=TUE)["actual_pnl"] == approx(10 * 2 + 5 * 3)
    assert run.one("forecast", day=WED)["var"] == approx(
        1.5 * plain.one("forecast", day=WED)["var"]
    )


def test_a_late_trade_that_a_snapshot_already_includes_is_not_added_again(desk):
    late = trade("t", MON, "10:00", "A", 5, 100)
    run = replay(
        desk, [snapshot(MON, "15:00", A=15), *closes(MON, A=100), *closes(TUE, A=100), late]
    )
    assert run.portfolio["positions"] == {"A": 15}


def test_a_late_position_keeps_the_trades_that_followed_it(desk):
    run = replay(
        desk,
        [
            trade("t", MON, "12:00", "A", 5, 100),
            *closes(MON, A=100),
            *closes(TUE, A=100),
            position(MON, "09:00", "A", 30),
        ],
    )
    assert run.portfolio["positions"] == {"A": 35}


def test_a_trade_older_than_the_memory_of_ids_is_refused_not_counted_twice(desk, tmp_path):
    bought = trade("t", MON, "10:00", "A", 5, 100)
    days = [closes(day, A=100)[0] for day in weekdays(26, date.fromisoformat(MON))]
    run = Run(desk, [write_lines(tmp_path / "m.jsonl", [bought, *days, bought])])
    assert run.causes == ["late"] and "30 days" in run.rejections[0].reason
    assert run.portfolio["positions"] == {"A": 15}


def test_an_instrument_with_no_history_is_shown_unmodelled_and_degrades_the_book(desk):
    messages = [trade("t", MON, "10:00", "NEW", 4, 25), *closes(MON, A=100)]
    run = replay(desk, messages)
    assert run.portfolio["unmodelled"] == {"NEW": {"quantity": 4, "exposure": 100}}
    assert run.status["degraded"]
    assert "NEW" in run.one("forecast", day=TUE)["degraded_reasons"][0]
    sold = replay(desk, [*messages, trade("u", TUE, "10:00", "NEW", -4, 26), *closes(TUE, A=100)])
    assert not sold.status["degraded"]


def test_a_declared_instrument_with_no_history_still_has_its_pnl(tmp_path):
    desk = write_desk(
        tmp_path, PRICES, {"A": 1, "NEW": 3}, top="[instruments]\nNEW = { multiplier = 10 }"
    )
    run = replay(desk, [*closes(MON, A=100, NEW=20), *closes(TUE, A=100, NEW=21)])
    assert [(r["pnl"], r["degraded"]) for r in run.of("result")] == [(0, True), (30, True)]
    assert run.portfolio["unmodelled"]["NEW"]["exposure"] == 630


def test_a_flat_portfolio_has_no_risk_and_its_days_are_not_scored(tmp_path):
    desk = write_desk(tmp_path, PRICES, {}, model="default")
    run = replay(desk, [trade("t", MON, "10:00", "A", 2, 99), *closes(MON, A=101, B=50)])
    result = run.one("result")
    assert (result["var"], result["pnl"], result["actual_pnl"], result["scored"]) == (
        0,
        0,
        4,
        False,
    )
    assert run.one("forecast", day=TUE)["var"] > 0 and not run.of("breach")


def test_unknown_books_and_portfolios_are_rejected_with_a_suggestion(desk):
    wrong = [
        position(MON, "10:00", "A", 1) | change for change in ({"book": "x"}, {"portfolio": "pp"})
    ]
    run = replay(desk, wrong)
    assert run.causes == ["unknown", "unknown"]
    assert "did you mean 'p'" in run.rejections[1].reason


def test_of_a_flood_of_snapshots_only_the_changes_are_kept(desk, tmp_path):
    clock = [f"10:{n // 60:02}:{n % 60:02}" for n in range(3000)]
    flood = [snapshot(MON, clock[n], A=n // 100 * 100 + 99, B=1) for n in range(1, 3000)]
    messages = [
        trade("t", MON, "09:00", "B", 1, 49),
        *flood,
        flood[5],
        position(MON, "11:00", "B", 2),
    ]
    run = Run(desk, [write_lines(tmp_path / "m.jsonl", messages)], close=False)
    assert run.portfolio["positions"] == {"A": 2999, "B": 2}
    assert run.portfolio["pnl"]["actual"] == approx(1)
    assert (
        sum(len(data) for name, data in run.books["b"].save().items() if "journal" in name) < 10_000
    )


@settings(max_examples=15)
@given(st.permutations(range(8)))
def test_the_order_of_arrival_changes_no_bit_of_a_result(tmp_path_factory, order):
    limit = 'limits = [{ measure = "loss", max = 0.01 }]'
    desk = write_desk(tmp_path_factory.mktemp("desk"), PRICES, {"A": 0.1}, portfolio=limit)
    trades = [trade(n, MON, f"10:0{n}", "A", 0.1 * 3**n, 100 + n / 7) for n in range(8)]
    runs = [
        replay(desk, [*sent, *closes(MON, A=99.9)]) for sent in (trades, [trades[n] for n in order])
    ]
    assert runs[0].official() == runs[1].official()
