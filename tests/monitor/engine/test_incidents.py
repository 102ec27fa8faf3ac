"""Breaches, limits and acknowledgements."""

import math

import pytest
from pytest import approx

from monitor.engine.measure import attribution
from monitor.engine.measure import limits as limit_watching
from tests.desks import (
    MON,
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

PRICES = {"A": 100.0, "B": 50.0}
INCIDENT = "p/loss/2024-03-04/1"


def limited(tmp_path, limit, positions=None, **settings):
    held = positions or {"A": 10}
    return write_desk(tmp_path, PRICES, held, portfolio=f"limits = [{{ {limit} }}]", **settings)


def path(*prices, hour=10):
    return [tick("A", MON, f"{hour}:{minute:02}", price) for minute, price in enumerate(prices)]


def steps(run, kind="limit"):
    return [(e["type"], e["severity"], e["time"][11:16]) for e in run.of("breach", kind=kind)]


def acknowledgement(clock, incident=INCIDENT, **more):
    return message(MON, clock, incident=incident, by="risk", reason="hedging it", **more)


def test_a_breach_opens_on_the_tick_that_takes_the_loss_past_var(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, levels=[0.95, 0.99])
    low, high = (f["var"] for f in replay(desk, []).of("forecast"))
    run = replay(desk, path(*(100 - loss / 10 for loss in (low - 0.01, low + 0.01, high + 0.01))))
    assert steps(run, "var_exceeded") == [
        ("opened", "warning", "10:01"),
        ("opened", "limit", "10:02"),
        ("cleared", "warning", "16:00"),
        ("cleared", "limit", "16:00"),
    ]
    opened = run.one("breach.opened", level=0.99)
    assert (opened["value"], opened["threshold"]) == approx((high + 0.01, high))


def test_an_incident_opens_once_escalates_and_clears_with_hysteresis(tmp_path):
    desk = limited(tmp_path, 'measure = "loss", warn = 40, max = 60')
    #                 loss:  39    41    61    50    39    37.9
    run = replay(desk, path(96.1, 95.9, 93.9, 95.0, 96.1, 96.21), close=False)
    assert steps(run) == [
        ("opened", "warning", "10:01"),
        ("escalated", "limit", "10:02"),
        ("cleared", "warning", "10:05"),
    ]
    assert {event["incident"] for event in run.of("breach", kind="limit")} == {INCIDENT}


def test_a_value_that_hovers_at_the_limit_makes_one_incident(tmp_path):
    run = replay(
        limited(tmp_path, 'measure = "loss", max = 60'), path(*[93.9, 94.1] * 10), close=False
    )
    assert steps(run) == [("opened", "limit", "10:00")]
    assert run.portfolio["limits"][0]["utilization"] == approx(59 / 60)


def test_an_incident_names_its_largest_contributors(tmp_path):
    desk = limited(tmp_path, 'measure = "loss", max = 60', {"A": 10, "B": -20})
    opened = replay(desk, closes(MON, A=98, B=53)).one("breach.opened", kind="limit")
    assert opened["contributors"] == [{"symbol": "B", "value": 60}, {"symbol": "A", "value": 20}]


def test_the_legs_of_a_hedge_that_tick_together_are_judged_together(tmp_path):
    desk = limited(tmp_path, 'measure = "loss", max = 60', {"A": 10, "B": -20})
    assert not replay(desk, closes(MON, A=90, B=45)).of("breach")


def test_a_loss_limit_counts_the_days_trades(tmp_path):
    desk = limited(tmp_path, 'measure = "loss", max = 60')
    run = replay(desk, [trade("t", MON, "09:00", "A", 60, 100), *path(99)])
    assert run.one("breach.opened")["value"] == approx(70)


def test_a_gross_limit_is_breached_by_a_trade_and_outlasts_the_close(tmp_path):
    desk = limited(tmp_path, 'measure = "gross", max = 1500')
    sold, bought = trade("1", MON, "10:00", "B", -11, 50), trade("2", TUE, "11:00", "B", 11, 50)
    run = replay(desk, [sold, *closes(MON, **PRICES), bought])
    assert [(e["type"], e["value"], e["time"]) for e in run.of("breach")] == [
        ("opened", 1550, at(MON, "10:00")),
        ("cleared", 1000, at(TUE, "11:00")),
    ]


@pytest.mark.parametrize("measure", ["var", "es"])
@pytest.mark.parametrize(("basis", "when"), [("live", "10:00"), ("official", "16:00")])
def test_a_var_or_es_limit_follows_its_basis(tmp_path, measure, basis, when):
    start = replay(write_desk(tmp_path, PRICES, {"A": 10}), []).one("forecast")[measure]
    desk = limited(
        tmp_path, f'measure = "{measure}", level = 0.99, max = {1.5 * start}, basis = "{basis}"'
    )
    run = replay(desk, [trade("t", MON, "10:00", "A", 10, 100), *closes(MON, **PRICES)])
    opened = run.one("breach.opened")
    assert (opened["time"], opened["level"]) == (at(MON, when), 0.99)
    assert opened["value"] == approx(2 * start, rel=0.01)
    assert opened["contributors"] == [{"symbol": "A", "value": approx(opened["value"])}]


def test_a_live_var_limit_is_breached_by_the_market_within_the_day(tmp_path):
    start = replay(write_desk(tmp_path, PRICES, {"A": 10}, model="ewma"), []).one("forecast")["var"]
    desk = limited(tmp_path, f'measure = "var", max = {1.5 * start}', model="ewma")
    run = replay(
        desk, [tick("A", MON, "10:00:00.0", 100), tick("A", MON, "10:00:00.2", 91)], close=False
    )
    assert steps(run) == [("opened", "limit", "10:00")]


@pytest.mark.parametrize(
    ("gap_ms", "price", "delay_ms"),
    [(10, 100.3, 250), (100, 100.3, 0), (10, 102, 0)],
    ids=["dense", "sparse", "a large move"],
)
def test_portfolios_take_turns_only_at_a_routine_refresh_in_a_dense_feed(
    tmp_path, monkeypatch, gap_ms, price, delay_ms
):
    monkeypatch.setattr("monitor.live.replay.FRAME_SECONDS", 0.001)
    monkeypatch.setattr(limit_watching, "HOLDINGS_AT_ONCE", 1)
    # A fall of 10% costs ten shares the price of one. The second of two portfolios has its turn
    # half-way through the half second.
    limit = 'limits = [{ measure = "stress", scenario = "fall", max = 100.2 }]'
    both = f"{limit}\n[books.b.portfolios.q]\npositions = {{ A = 10 }}\n{limit}"
    book = 'stress = { fall = { A = "-10%" } }'
    desk = write_desk(tmp_path, PRICES, {"A": 10}, book=book, portfolio=both)
    ticks = [
        tick("A", MON, f"10:00:{ms / 1000:06.3f}", 100 if ms < 1200 else price)
        for ms in range(0, 2000, gap_ms)
    ]
    opened = replay(desk, ticks, close=False).of("breach.opened", kind="limit")
    assert [(e["portfolio"], e["value"]) for e in opened] == [(n, approx(price)) for n in "pq"]
    times = [1000 * float(e["time"][17:-1]) for e in opened]
    assert times == approx([1200, 1200 + delay_ms], abs=gap_ms * bool(delay_ms) + 1e-6)


def test_a_limit_that_is_breached_from_the_start_is_announced(tmp_path):
    assert steps(replay(limited(tmp_path, 'measure = "var", max = 1'), [])) == [
        ("opened", "limit", "16:00")
    ]


def test_a_stress_limit_on_a_named_shock(tmp_path):
    stress = '[books.b.stress]\ncrash = { A = "-20%", B = -0.1 }'
    desk = limited(tmp_path, 'measure = "stress", scenario = "crash", max = 250', book=stress)
    run = replay(desk, [trade("t", MON, "10:00", "B", 12, 50)], close=False)
    assert run.one("breach.opened")["value"] == approx(200 + 60)
    assert run.portfolio["stress"]["scenarios"] == {"crash": approx(260)}


def test_stress_takes_todays_positions_through_the_worst_days_even_before_the_window(tmp_path):
    lines = history(PRICES, days=2000).splitlines()
    crash = lines[40].split(",")[0]
    for row in range(1, 40):
        day, a, b = lines[row].split(",")
        lines[row] = f"{day},{float(a) * 1.5},{b}"
    fall = 1 - float(lines[40].split(",")[1]) / float(lines[39].split(",")[1])
    desk = limited(tmp_path, 'measure = "stress", max = 100', prices="\n".join(lines))
    run = replay(desk, [])
    assert run.portfolio["stress"]["worst_days"][0] == {"day": crash, "loss": approx(1000 * fall)}
    assert run.one("breach.opened")["value"] == approx(1000 * fall)


def test_an_acknowledgement_records_who_and_why_once(tmp_path):
    desk = limited(tmp_path, 'measure = "loss", max = 60')
    run = replay(desk, [*path(93), acknowledgement("10:30"), acknowledgement("10:30")], close=False)
    event = run.one("breach.acknowledged")
    assert (event["by"], event["reason"], event["time"]) == ("risk", "hedging it", at(MON, "10:30"))
    assert [i["acknowledged"] for i in run.portfolio["incidents"] if i["kind"] == "limit"] == [True]


def test_an_escalation_needs_a_new_acknowledgement(tmp_path):
    desk = limited(tmp_path, 'measure = "loss", warn = 40, max = 60')
    run = replay(desk, [*path(95), acknowledgement("10:30"), *path(93, hour=11)], close=False)
    assert not run.one("breach.escalated")["acknowledged"]


def test_a_temporary_limit_holds_until_it_expires(tmp_path):
    desk = limited(tmp_path, 'measure = "loss", warn = 40, max = 60')
    raised = acknowledgement("10:30", max=100, until=at(MON, "12:00"))
    messages = [*path(93), raised, *path(91, hour=11)]
    (limit,) = replay(desk, messages, close=False).portfolio["limits"]
    assert (limit["max"], limit["utilization"]) == approx((100, 0.9))
    run = replay(desk, [*messages, *path(91, hour=12)], close=False)
    assert steps(run) == [
        ("opened", "limit", "10:00"),
        ("acknowledged", "limit", "10:30"),
        ("escalated", "limit", "12:00"),
    ]
    assert run.one("breach.escalated")["threshold"] == 60


def test_a_temporary_limit_can_itself_be_breached(tmp_path):
    desk = limited(tmp_path, 'measure = "loss", warn = 40, max = 60')
    raised = acknowledgement("10:30", max=100, until=at(WED))
    run = replay(desk, [*path(93), raised, *path(89, hour=11)], close=False)
    assert run.one("breach.escalated")["threshold"] == 100


def test_acknowledgements_that_cannot_be_used_are_rejected(tmp_path):
    desk = limited(tmp_path, 'measure = "loss", max = 60')
    wrong = [acknowledgement("10:30", "nothing"), acknowledgement("10:31", max=50, until=at(WED))]
    run = replay(desk, [*path(93), *wrong])
    assert sorted(run.causes) == ["conflict", "unknown"] and not run.of("breach.acknowledged")


def test_contributions_sum_to_the_live_figures(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10, "B": -5}, model="default")
    live = replay(desk, path(98), close=False).risk("live")
    for measure in ("var", "es"):
        assert math.fsum(part[measure] for part in live["contributions"].values()) == approx(
            live[measure]
        )


def test_a_large_books_portfolios_take_turns_at_contributions(tmp_path, monkeypatch):
    monkeypatch.setattr(attribution, "HOLDINGS_A_STATUS", 2)
    other = "[books.b.portfolios.q]\npositions = { A = 1, B = 1 }"
    run = replay(write_desk(tmp_path, PRICES, {"A": 10, "B": 5}, portfolio=other), [])
    seen = [
        ["contributions" in p["risk"][-1] for p in run.status["portfolios"].values()]
        for _ in range(2)
    ]
    assert seen == [[True, False], [True, True]]


def test_a_frozen_copy_is_not_moved_by_later_frames(tmp_path):
    desk = limited(tmp_path, 'measure = "gross", max = 1500')
    run = replay(desk, [], close=False)
    before, frozen = run.status, run.books["b"].frozen()
    later = [
        trade("t", MON, "10:00", "A", 9, 100),
        *path(90),
        *closes(MON, A=91),
        *closes(TUE, A=92),
    ]
    assert (
        Run(desk, [write_lines(tmp_path / "later.jsonl", later)], books=run.books).status != before
    )
    assert status_of(frozen) == before
