"""Wild prices, wild times, stale instruments and malformed messages."""

import pytest
from pytest import approx

from tests.desks import MON, TUE, WED, Run, at, closes, replay, tick, trade, write_desk, write_lines

PRICES = {"A": 100.0, "B": 50.0}
WILD = [
    {"price": 10.1},
    {"price": 1010},
    {"price": 0},
    {"price": -101},
    {"price": 70},
    {"bid": 101, "ask": 60},
    {"bid": 0, "ask": 101},
]


@pytest.fixture
def desk(tmp_path):
    return write_desk(
        tmp_path, PRICES, {"A": 10}, portfolio='limits = [{ measure = "gross", max = 2000 }]'
    )


@pytest.mark.parametrize("wild", WILD)
def test_a_lone_wild_tick_opens_no_breach(desk, wild):
    bad = {"symbol": "A", "time": at(MON, "10:00:01"), **wild}
    run = replay(desk, [tick("A", MON, "10:00", 101), bad, bad, tick("A", MON, "10:00:02", 102)])
    assert not run.of("breach") and run.one("result")["pnl"] == approx(20)
    assert set(run.causes) == {"price"}


@pytest.mark.parametrize("wild", WILD)
def test_a_lone_wild_tick_never_becomes_a_close(desk, wild):
    bad = {"symbol": "A", "time": at(MON), **wild}
    run = replay(desk, [tick("A", MON, "15:59", 101), bad, *closes(TUE, A=102)])
    assert [r["pnl"] for r in run.of("result")] == approx([10, 10])
    assert not run.of("breach") and run.causes == ["price"]


def test_a_wild_first_tick_is_judged_against_the_history(desk):
    run = replay(desk, [tick("A", MON, "10:00", 10), tick("A", MON, "10:01", 101)])
    assert not run.of("breach") and run.causes == ["price"]


def test_an_unconfirmed_jump_degrades_the_figures_that_leave_it_out(desk):
    ticks = [tick("A", MON, "15:59", 101), tick("A", MON, "16:00", 70)]
    assert "awaits confirmation" in replay(desk, ticks, close=False).status["degraded_reasons"][0]
    assert replay(desk, ticks).one("forecast", day=TUE)["degraded"]


@pytest.mark.parametrize("path", [(0.98, 0.985), (0.98, 0.80, 0.81)])
def test_a_real_gap_gets_through_on_the_next_tick(tmp_path, path):
    """The euro against the franc when the floor went, with a second leg down or without."""
    desk = write_desk(tmp_path, {"EURCHF": 1.201}, {"EURCHF": 1000})
    ticks = [tick("EURCHF", MON, f"09:30:0{n}", price) for n, price in enumerate((1.2, *path))]
    run = replay(desk, ticks)
    assert run.one("breach.opened")["time"] <= at(MON, "09:30:02")
    assert run.one("result")["pnl"] == approx(1000 * (path[-1] - 1.201)) and not run.rejections


def test_a_large_daily_move_needs_no_confirmation(desk):
    run = replay(desk, [*closes(MON, A=55), *closes(TUE, A=120)])
    assert [r["pnl"] for r in run.of("result")] == approx([-450, 650])


@pytest.mark.parametrize("when", ["2024-03-07", "2024-04-20", "2099-03-04"])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_tick_from_the_future_closes_no_day(desk, when, place):
    ticks = [tick("A", MON, "10:00", 101), tick("A", MON, "15:00", 102), *closes(TUE, A=103)]
    run = replay(desk, [*ticks[:place], tick("A", when, "10:00", 100), *ticks[place:]])
    assert run.causes == ["future"]
    assert list(run) == list(replay(desk, ticks))


@pytest.mark.parametrize("copies", [1, 3])
def test_ticks_from_the_far_future_at_the_end_close_no_day(desk, copies):
    run = replay(desk, [*closes(MON, A=101), *[tick("A", "2031-01-06", "10:00", 100)] * copies])
    assert run.causes == ["future"] * copies
    assert [f["day"] for f in run.of("forecast")] == [MON, TUE]


def test_a_misdated_line_does_not_hold_its_file_back_in_a_merge(desk, tmp_path):
    first = [
        tick("A", MON, "10:00", 101),
        tick("A", "2031-01-06", "10:00", 1),
        *closes(MON, A=102),
        *closes(TUE, A=103),
    ]
    second = [trade("t", MON, "12:00", "A", 1, 101), *closes(TUE, B=50), *closes(WED, B=50)]
    run = Run(
        desk, [write_lines(tmp_path / f"{n}.jsonl", m) for n, m in enumerate((first, second))]
    )
    assert [r["pnl"] for r in run.of("result")] == approx([20, 11])
    assert run.causes == ["future"] and run.replay.origin(run.rejections[0]) == (0, 2)


def minutes(symbol, start, stop, price):
    return [tick(symbol, MON, f"10:{minute:02}", price) for minute in range(start, stop)]


def test_a_stale_instrument_raises_an_event_and_degrades_only_what_holds_it(tmp_path):
    other = "[books.b.portfolios.other]\npositions = { A = 1 }"
    desk = write_desk(tmp_path, PRICES, {"B": 1}, portfolio=other, stale_after="5m", open="10:00")
    silent = [tick("B", MON, "10:00", 50), *minutes("A", 0, 10, 100)]
    run = replay(desk, silent, close=False)
    assert (run.one("data.stale")["symbol"], run.one("data.stale")["time"]) == (
        "B",
        at(MON, "10:06"),
    )
    assert [p["degraded"] for p in run.status["portfolios"].values()] == [True, False]
    run = replay(desk, [*silent, tick("B", MON, "10:10", 50)], close=False)
    assert run.one("data.recovered")["time"] == at(MON, "10:10") and not run.status["degraded"]


def test_a_stale_exchange_rate_degrades_the_holding_that_it_converts(tmp_path):
    top = '[instruments]\nA = { currency = "GBP" }\nB = { fx = "GBP/USD" }'
    desk = write_desk(tmp_path, PRICES, {"A": 1}, top=top, stale_after="5m", open="10:00")
    run = replay(desk, minutes("A", 0, 10, 100), close=False)
    assert run.one("data.stale")["symbol"] == "B" and run.portfolio["degraded"]


def test_a_sparse_feed_is_not_stale_between_its_rounds(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 1, "B": 1}, stale_after="5m")
    rounds = [
        tick(s, MON, f"{hour}:59:0{n}", PRICES[s])
        for hour in (10, 12, 15)
        for n, s in enumerate("AB")
    ]
    run = replay(desk, rounds)
    assert not run.of("data") and not run.one("forecast", day=TUE)["degraded"]


def test_a_close_taken_from_a_stale_price_degrades_the_result_and_the_next_forecast(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 1}, stale_after="5m")
    run = replay(desk, [tick("A", MON, "12:00", 101), *closes(TUE, A=101)])
    assert [f["degraded"] for f in run.of("forecast")] == [False, True, False]
    assert "stale price" in run.one("result", day=MON)["degraded_reasons"][0]


def test_malformed_messages_are_rejected_with_their_reasons_and_the_rest_goes_on(desk):
    good = tick("A", MON, "10:00", 101)
    bad = {
        "not valid JSON": '{"symbol": "A",',
        "must be a JSON object": "42",
        '"price" is missing': {"symbol": "A", "time": at(MON)},
        '"price" must be a number': good | {"price": "NaN"},
        '"time" must be': good | {"time": "yesterday"},
        "no time zone": good | {"time": "2024-03-04T10:00:00"},
        '"quantity" must be': trade("t", MON, "10:00", "A", True, 100),
        "nested deeper": '{"a":' + "[" * 5000 + "]" * 5000 + "}",
    }
    run = replay(desk, [good, *bad.values(), *closes(MON, A=102)])
    assert run.one("result")["pnl"] == approx(20)
    by_line = sorted(run.rejections, key=run.replay.origin)
    assert [run.replay.origin(rejection)[1] for rejection in by_line] == list(range(2, 10))
    for expected, rejection in zip(bad, by_line, strict=True):
        assert expected in rejection.reason
