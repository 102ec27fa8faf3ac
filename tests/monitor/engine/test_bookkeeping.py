"""Quantities without a price, late positions, odd fills, new names and corporate actions.

Every amount is worked out by hand.
"""

import csv
import gzip
import json
import math
from datetime import date
from typing import NamedTuple

import pytest
from pytest import approx

from monitor.desk.history import set_up
from monitor.engine.book import Book
from streams.frames import Frame
from streams.position_source import PositionSource
from streams.tick_source import TickSource
from tests.desks import (
    MON,
    THU,
    TUE,
    WED,
    Run,
    at,
    closes,
    history,
    message,
    replay,
    status_of,
    tick,
    trade,
    write_desk,
    write_lines,
)
from tests.support import market_file, tailwatch

PRICES = {"A": 100.0, "B": 50.0}
LOSS = 'limits = [{ measure = "loss", max = 500 }]'


def snapshot(day, clock, **positions):
    return message(day, clock, portfolio="p", positions=positions)


@pytest.fixture
def desk(tmp_path):
    return write_desk(tmp_path, PRICES, {"A": 100}, portfolio=LOSS)


def test_a_flat_snapshot_keeps_the_days_loss_and_its_breach(desk):
    day = [
        tick("A", MON, "10:00:10", 92),
        snapshot(MON, "10:00:12"),
        tick("A", MON, "10:00:14", 99),
    ]
    run = replay(desk, day, close=False)
    assert run.portfolio["pnl"] == approx({"actual": 100 * -8, "hypothetical": 100 * -1})
    assert run.one("breach.opened", limit="loss") and not run.of("breach.cleared", limit="loss")
    assert replay(desk, day).one("result")["actual_pnl"] == approx(-800)


class Record(NamedTuple):
    offset: int
    value: bytes


@pytest.mark.parametrize("ticks_a_poll", [1, 2, 100])
@pytest.mark.parametrize("positions_first", [True, False])
def test_the_price_of_a_change_does_not_depend_on_the_polls(desk, ticks_a_poll, positions_first):
    setup = set_up(desk)
    book = Book(setup.books["b"])
    path = {"10:00:01": 101, "10:00:02": 103, "10:00:03": 102, "11:00:00": 104, "12:00:00": 98}
    ticks = [tick("A", MON, clock, price) for clock, price in path.items()]
    sets = [snapshot(MON, "10:00:02", A=40), snapshot(MON, "11:30:00", A=70)]
    feeds = [
        (TickSource("ticks/0", setup.routes), ticks, ticks_a_poll),
        (PositionSource("positions/0", setup.routes), sets, 1),
    ]
    for source, messages, size in feeds[::-1] if positions_first else feeds:
        records = [Record(n, json.dumps(each).encode()) for n, each in enumerate(messages)]
        for start in range(0, len(records), size):
            source.take(records[start : start + size])
            book.apply(Frame(2, 1, 1, [source.collect()[0]["b"]]))
            book = Book(setup.books["b"], book.save())
    actual = status_of(book)["portfolios"]["p"]["pnl"]["actual"]
    assert actual == approx(100 * (103 - 100) + 40 * (104 - 103) + 70 * (98 - 104))


def test_a_day_of_seconds_is_thinned_once_its_messages_are_read_and_keeps_its_prices(desk):
    setup = set_up(desk)
    book, start = Book(setup.books["b"]), setup.routes.books["b"].start + 3 * 86_400 - 20_000
    sources = TickSource("ticks/0", setup.routes), PositionSource("positions/0", setup.routes)
    for second in range(10_000):
        price = {"symbol": "A", "time": start + second, "price": 100 + second / 1000}
        flat = {"book": "b", "portfolio": "p", "time": start + second, "positions": {}}
        sources[0].take([Record(second, json.dumps(price).encode())])
        sources[1].take([Record(0, json.dumps(flat).encode())] * (second == 1234))
        sources[1].advance(start + second)
        book.apply(Frame(2, 1, 1, [each.collect(everyone=True)[0]["b"] for each in sources]))
    saved = book.save()
    assert sum(len(data) for name, data in saved.items() if name.startswith("path")) < 16 * 1000
    status = status_of(Book(setup.books["b"], saved))
    assert status["portfolios"]["p"]["pnl"]["actual"] == approx(100 * 1.234)


@pytest.mark.parametrize(("kind", "pnl"), [("spot", 52 * 1.3 - 50 * 1.25), ("future", 2 * 1.3)])
def test_a_foreign_position_that_is_set_flat_stops_moving(tmp_path, kind, pnl):
    top = f'[instruments]\nB = {{ currency = "GBP", kind = "{kind}" }}\nFX = {{ fx = "GBP/USD" }}'
    desk = write_desk(tmp_path, PRICES | {"FX": 1.25}, {"B": 10}, top=top)
    morning = [tick("B", MON, "10:00", 52), tick("FX", MON, "10:00", 1.3), snapshot(MON, "11:00")]
    run = replay(desk, [*morning, *closes(MON, B=55, FX=1.2)])
    assert run.one("result")["actual_pnl"] == approx(10 * pnl)


def test_a_change_keeps_its_price_through_a_split_and_a_correction(desk):
    messages = [
        *closes(MON, A=101),
        *(tick("A", TUE, "10:00", 104), snapshot(TUE, "11:00", A=50)),
        *(message(TUE, "12:00", symbol="A", ratio=2), tick("A", TUE, "15:00", 53)),
        *closes(TUE, A=53),
        message(WED, "09:00", symbol="A", day=MON, price=102, by="ops", reason="settlement"),
    ]
    first, again = replay(desk, messages, close=False).of("result", day=TUE)
    assert first["actual_pnl"] == approx(100 * (104 - 101) + 50 * (106 - 104))
    assert again["actual_pnl"] == approx(100 * (104 - 102) + 50 * (106 - 104))


LATE = {
    "snapshot": (snapshot(MON, "16:00", A=150), 150 * -2),
    "trade": (trade("t", MON, "15:00", "A", 50, 100.5), 100 * -2 + 50 * (99 - 100.5)),
}


def with_late(desk, late):
    return replay(
        desk, [*closes(MON, A=101), tick("A", TUE, "09:00", 101), late, *closes(TUE, A=99)]
    )


@pytest.mark.parametrize(("late", "actual"), LATE.values(), ids=LATE)
def test_positions_that_come_after_the_close_degrade_its_forecast(desk, late, actual):
    run = with_late(desk, late)
    first, again = run.of("forecast", day=TUE)
    assert (first["degraded"], again["degraded"], again["revision"]) == (False, True, 2)
    result = run.one("result", day=TUE)
    assert (result["pnl"], result["actual_pnl"]) == approx((100 * -2, actual))
    assert result["var"] == first["var"] and "came after" in result["degraded_reasons"][0]
    assert not run.one("forecast", day=WED)["degraded"]


@pytest.mark.parametrize(("late", "actual"), LATE.values(), ids=LATE)
def test_or_restate_it(tmp_path, late, actual):
    run = with_late(write_desk(tmp_path, PRICES, {"A": 100}, restate_positions=True), late)
    first, again = run.of("forecast", day=TUE)
    assert again["var"] == approx(1.5 * first["var"]) and again["revision"] == 2
    result = run.one("result", day=TUE)
    assert (result["pnl"], result["actual_pnl"]) == approx((150 * -2, actual))
    assert (result["var"], result["degraded"]) == (again["var"], False)


def test_an_end_of_day_file_that_agrees_with_the_book_changes_nothing(desk):
    run = with_late(desk, snapshot(MON, "16:00", A=100))
    assert not run.one("forecast", day=TUE)["degraded"] and not run.of("result", degraded=True)


def test_a_trade_that_is_days_late_degrades_the_days_that_were_scored_without_it(desk):
    days = [*closes(MON, A=101), *closes(TUE, A=102), *closes(WED, A=103)]
    run = replay(desk, [*days, tick("A", THU, "09:00", 103), LATE["trade"][0]], close=False)
    assert [(r["day"], r["pnl"]) for r in run.of("result", degraded=True)] == [
        (TUE, 100),
        (WED, 100),
    ]


def test_trades_that_the_first_positions_include_are_not_counted_again(tmp_path):
    desk = write_desk(
        tmp_path, PRICES, {"A": 100}, portfolio=f"positions_as_of = {at(MON, '12:00')}"
    )
    old = [trade("friday", "2024-03-01", "10:00", "A", 7, 99), trade("t", MON, "11:00", "A", 5, 99)]
    new = [trade("u", MON, "13:00", "A", 3, 100), trade("t", MON, "14:00", "A", 0, 0, version=1)]
    run = replay(desk, [*old, *new, *closes(MON, A=101)])
    assert run.portfolio["positions"] == {"A": 100 + 3 - 5} and not run.of("trade.late")
    assert run.one("result")["actual_pnl"] == approx(100 * 1 + 3 * 1 - 5 * 2)
    assert not run.one("result")["degraded"]


POUNDS = trade("t", MON, "11:00", "A", 10, 1.01)


def test_a_fill_far_from_the_market_degrades_the_day(desk):
    day = [tick("A", MON, "10:00", 101), POUNDS, *closes(MON, A=102)]
    (reason,) = replay(desk, day, close=False).portfolio["degraded_reasons"]
    assert "trade t in A" in reason and "1.01 against 101" in reason
    run = replay(desk, day)
    assert run.one("result")["degraded_reasons"] == [reason] and not run.status["degraded"]


@pytest.mark.parametrize(
    "answer",
    [
        trade("t", MON, "12:00", "A", 10, 101, version=1),
        trade("t", MON, "12:00", "A", 0, 0, version=1),
        message(MON, "12:00", rejection="t", by="risk", reason="a transfer at cost"),
    ],
)
def test_until_it_is_amended_or_vouched_for(desk, answer):
    run = replay(desk, [POUNDS, answer, *closes(MON, A=102)])
    assert not run.one("result")["degraded"] and not run.rejections


@pytest.mark.parametrize(("share", "degraded"), [(None, False), ("10%", True)])
def test_the_desk_says_how_far_is_too_far(tmp_path, share, degraded):
    desk = write_desk(tmp_path, PRICES, {}, off_market=share)
    run = replay(desk, [trade("t", MON, "11:00", "A", 1, 80), *closes(MON, A=100)])
    assert run.one("result")["degraded"] is degraded


def test_a_fill_just_before_the_tick_that_shows_a_gap_is_believed(desk):
    day = [trade("t", MON, "09:30:00", "A", 1, 60), tick("A", MON, "09:30:02", 61)]
    assert not replay(desk, day, close=False).portfolio["degraded"]


def test_a_name_that_is_new_to_the_book_counts_in_pnl_and_gross_exposure(tmp_path):
    limits = 'limits = [{ measure = "loss", max = 500 }, { measure = "gross", max = 15_000 }]'
    desk = write_desk(tmp_path, PRICES, {"A": 100}, portfolio=limits)
    bought = [trade("t", MON, "10:00", "NEW", 400, 25)]
    assert replay(desk, bought, close=False).one("breach.opened")["value"] == 10_000 + 10_000
    days = [*bought, *closes(MON, A=100, NEW=23), *closes(TUE, A=100, NEW=24)]
    run = replay(desk, days)
    assert run.one("breach.opened", limit="loss")["value"] == approx(400 * 2)
    assert [(r["pnl"], r["actual_pnl"]) for r in run.of("result")] == [(0, -800), (400, 400)]
    assert run.portfolio["gross"] == 10_000 + 400 * 24 and run.portfolio["degraded"]
    assert list(run.status["instruments"]) == ["A", "B"]


def test_a_new_name_in_a_snapshot_counts_from_the_tick_before_it(desk):
    day = [tick("NEW", MON, "09:00", 20), snapshot(MON, "10:00", A=100, NEW=10)]
    assert replay(desk, day, close=False).portfolio["gross"] == 10_000 + 200
    assert replay(desk, [*day, *closes(MON, A=100, NEW=21)]).one("result")["actual_pnl"] == 10


def test_a_column_that_the_book_leaves_out_keeps_its_declared_terms(tmp_path):
    top = "[instruments]\nB = { multiplier = 10 }"
    desk = write_desk(tmp_path, PRICES, {"A": 1}, top=top, instruments=["A"])
    run = replay(desk, [trade("t", MON, "10:00", "B", 3, 50), *closes(MON, A=100, B=51)])
    assert run.one("result")["actual_pnl"] == approx(3 * 10 * 1)


def test_cash_in_the_books_own_currency_is_no_exposure(tmp_path):
    top = (
        '[instruments]\nUSD = { kind = "cash" }\nGBP = { kind = "cash", currency = "GBP" }\n'
        'FX = { fx = "GBP/USD" }'
    )
    desk = write_desk(tmp_path, PRICES | {"FX": 1.25}, {"A": 1, "USD": 1e6, "GBP": -80}, top=top)
    assert replay(desk, closes(MON, A=100, FX=1.25)).portfolio["gross"] == approx(100 + 100)


@pytest.mark.parametrize(("shock", "loss"), [('"-20%"', 0.2 * 80 * 1000), ("-0.2", 0.2 * 1000)])
def test_a_shock_in_percent_is_a_share_of_the_price_also_under_differences(tmp_path, shock, loss):
    top = '[instruments]\nA = { kind = "future", multiplier = 100, returns = "difference" }'
    book = f"stress.fall = {{ A = {shock} }}"
    desk = write_desk(tmp_path, {"A": 79.0}, {"A": 10}, top=top, book=book)
    run = replay(desk, [tick("A", MON, "10:00", 80)], close=False)
    assert run.portfolio["stress"]["scenarios"] == approx({"fall": loss})


@pytest.mark.parametrize(("close", "pnls"), [(None, [3, 1]), ("16:30", [1, 3])])
def test_londons_closing_auction_is_the_close(tmp_path, close, pnls):
    desk = write_desk(tmp_path, PRICES, {"A": 1}, calendar="XLON", close=close, stale_after="3m")
    ticks = [tick("A", MON, "16:29:58", 101), tick("A", MON, "16:35:21", 103)]
    run = replay(desk, [*ticks, tick("A", TUE, "16:29", 104)])
    assert [result["pnl"] for result in run.of("result")] == approx(pnls)
    assert not run.one("result", day=MON)["degraded"]


SPLIT = message(MON, "09:00:00", symbol="A", ratio=2)
LATER = {"time": at(MON, "09:00:05")}


@pytest.mark.parametrize(
    ("sent", "shares", "causes"),
    [
        ([SPLIT, SPLIT | LATER], 200, []),
        ([SPLIT | {"action_id": "x"}, SPLIT | LATER], 200, []),
        ([SPLIT | {"action_id": "x"}, SPLIT | {"action_id": "x", "time": at(TUE)}], 200, []),
        ([SPLIT | {"action_id": "x"}, SPLIT | LATER | {"action_id": "y"}], 400, []),
        ([SPLIT | {"action_id": "x"}, SPLIT | {"action_id": "x", "ratio": 3}], 200, ["conflict"]),
        ([SPLIT, SPLIT | {"time": at(TUE, "09:00")}], 400, []),
    ],
)
def test_one_action_is_applied_once_and_announced(desk, sent, shares, causes):
    run = replay(desk, sent)
    assert (run.portfolio["positions"], run.causes) == ({"A": shares}, causes)
    applied = run.of("action.applied", symbol="A", action="split", ratio=2)
    assert len(applied) == math.log2(shares / 100)


@pytest.mark.parametrize("late", [False, True])
def test_a_split_is_neither_a_market_nor_a_position_effect(tmp_path, late):
    desk = write_desk(tmp_path, PRICES, {"A": 100})

    def explained(messages):
        file, archive = write_lines(tmp_path / "m.jsonl", messages), tmp_path / "archive"
        tailwatch("replay", desk, file, "--archive", archive)
        done = tailwatch("explain", desk, "--day", TUE, "--archive", archive, "--format", "json")
        return json.loads(done.stdout)["forecasts"][0]

    days = [*closes(MON, A=50, B=50), tick("A", TUE, "09:00", 50)]
    row = explained([*days, SPLIT] if late else [SPLIT, *days])
    assert row["positions"] == approx(0, abs=1e-9) and abs(row["market"]) < 0.01 * row["var"]


@pytest.mark.parametrize("held", [100, -100])
@pytest.mark.parametrize("late", [False, True])
def test_a_long_is_paid_a_dividend_a_short_pays_it_and_the_model_sees_no_move(tmp_path, held, late):
    desk = write_desk(tmp_path, PRICES, {"A": held}, model="ewma")
    dividend = message(MON, "08:00", symbol="A", dividend=6)
    days = [*closes(MON, A=94, B=50), tick("A", TUE, "09:00", 94)]
    run = replay(desk, [*days, dividend] if late else [dividend, *days], close=False)
    quiet = replay(desk, closes(MON, A=100, B=50)).one("forecast", day=TUE)["var"]
    result = run.of("result")[-1]
    assert (result["pnl"], result["actual_pnl"], result["exceeded"]) == (0, 0, False)
    assert run.of("forecast", day=TUE)[-1]["var"] == approx(0.94 * quiet)
    assert run.one("action.applied")["dividend"] == 6 and run.portfolio["positions"] == {"A": held}


def test_only_who_held_before_the_ex_time_is_paid(desk):
    messages = [
        trade("before", MON, "07:00", "A", 10, 100),
        message(MON, "08:00", symbol="A", dividend=6),
        trade("after", MON, "10:00", "A", -30, 94),
    ]
    run = replay(desk, [*messages, *closes(MON, A=95)])
    assert run.one("result")["actual_pnl"] == approx(110 * (95 + 6 - 100) - 30 * (95 - 94))


def test_a_real_shares_splits_and_dividends_give_its_adjusted_closes(tmp_path):
    with gzip.open(next(market_file("actions").glob("AAPL*")), "rt") as file:
        rows = [row for row in csv.DictReader(file) if "2012-06-01" <= row["date"] < "2015"]
    prices = history({"A": float(rows[0]["close"])}, end=date.fromisoformat(rows[0]["date"]))
    desk = write_desk(tmp_path, {}, {"A": 1}, prices=prices, calendar="XNYS", close=None)
    messages = []
    for row in rows[1:]:
        for key, column, usual in (("ratio", "split", 1), ("dividend", "dividend", 0)):
            if float(row[column]) != usual:
                messages.append(message(row["date"], "12:00", symbol="A", **{key: row[column]}))
        messages += [tick("A", row["date"], f"15:0{n}", float(row["close"])) for n in (0, 1)]
    run = Run(desk, [write_lines(tmp_path / "m.jsonl", messages)])
    assert run.portfolio["positions"] == {"A": 7} and len(run.of("action.applied")) > 10
    shares, seen = 1.0, run.books["b"].state.market.returns.values[:, 0]
    for back, (old, new) in enumerate(zip(rows[-2:-400:-1], rows[::-1], strict=False), 1):
        adjusted = math.log(float(new["adj_close"]) / float(old["adj_close"]))
        assert seen[-back] == approx(adjusted, abs=2e-4)
    for old, new, result in zip(rows, rows[1:], run.of("result"), strict=False):
        growth = float(new["adj_close"]) / float(old["adj_close"]) - 1
        assert result["pnl"] / (shares * float(old["close"])) == approx(growth, abs=2e-4)
        shares *= float(new["split"])
