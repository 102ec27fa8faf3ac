"""Totals, against amounts worked by hand. A replay also runs with a restart at every step."""

import json
from datetime import date

import pytest

from monitor.desk.history import set_up
from monitor.engine.queries.what_if import what_if
from monitor.errors import InputError
from tests.desks import (
    MON,
    TUE,
    WED,
    Run,
    as_json,
    at,
    history,
    replay,
    status_of,
    tick,
    weekdays,
    write_lines,
)
from tests.firms import TOTALS, USUAL, booked, one_walk_at_two_hours, write_firm

MONDAY = [
    tick("BARC", MON, "16:00", 2.1),
    tick("GBPUSD", MON, "16:00", 1.26),
    tick("GBPUSD", MON, "21:00", 1.3),
    tick("JPM", MON, "21:00", 147),
    tick("XOM", MON, "21:00", 101),
]


def total(run, name="firm"):
    return status_of(run.books[name])["portfolios"]["total"]


def once(desk, messages):
    """With no second run, for the longer inputs."""
    return Run(desk, [write_lines(desk.parent / "messages.jsonl", messages)])


def live(portfolio):
    return next(entry for entry in portfolio["risk"] if entry["basis"] == "live")


def test_pnl_is_a_revaluation_by_hand_across_currencies_and_closing_hours(tmp_path):
    messages = [
        booked("us", "main", "T1", MON, "15:00", "JPM", 100, 149),
        *MONDAY[:2],
        # After London's close, so it is Tuesday's there and Monday's in the total.
        booked("uk", "main", "T1", MON, "18:00", "BARC", -10_000, 2.15),
        *MONDAY[2:],
        tick("BARC", TUE, "16:00", 2.0),
        *(tick(s, TUE, "21:00", p) for s, p in (("GBPUSD", 1.28), ("JPM", 148), ("XOM", 99))),
    ]
    run = replay(write_firm(tmp_path), messages)
    monday, tuesday = (run.one("result", book="firm", day=day) for day in (MON, TUE))
    held = 1000 * -3 - 300 * 1 + 50_000 * (2.1 * 1.3 - 2.0 * 1.25)
    assert monday["pnl"] == pytest.approx(held)
    assert monday["actual_pnl"] == pytest.approx(held + 100 * -2 - 10_000 * (2.1 - 2.15) * 1.3)
    assert tuesday["pnl"] == pytest.approx(1100 + 600 + 40_000 * (2.0 * 1.28 - 2.1 * 1.3))
    assert not monday["degraded"] and not tuesday["degraded"] and not run.rejections
    assert {each["portfolio"] for each in run.of("result", book="firm")} == {"total"}


@pytest.mark.parametrize("model", ["normal", "default"])
def test_a_total_of_one_portfolio_has_its_var(tmp_path, model):
    usual = USUAL.replace("normal", model)
    desk = write_firm(tmp_path, '[totals.one]\nmembers = ["us/main"]', usual=usual)
    run = replay(desk, [booked("us", "main", "T1", MON, "15:00", "JPM", 100, 149), *MONDAY])
    for day in (MON, TUE):
        ours = run.one("forecast", book="one", day=day)
        theirs = run.one("forecast", book="us", portfolio="main", day=day)
        assert (ours["var"], ours["es"]) == pytest.approx((theirs["var"], theirs["es"]), rel=1e-12)


def test_markets_that_close_apart_are_no_diversification(tmp_path):
    one_walk_at_two_hours(tmp_path)
    books = "".join(
        f'[books.{name}]\nhistory = "{name}.csv"\nclose = "{close}"\nmodel = "normal"\n'
        f"levels = [0.99]\n[books.{name}.portfolios.p]\npositions = {{ {name} = 1000 }}\n"
        for name, close in (("EAST", "09:00"), ("WEST", "21:00"))
    )
    (tmp_path / "desk.toml").write_text(f'{books}[totals.firm]\nmembers = ["WEST", "EAST"]')
    run = replay(tmp_path / "desk.toml", [], close=False)
    var = {each["book"]: each["var"] for each in run.of("forecast")}
    # The closes alone correlate by a half, which would pass for a benefit of 13%.
    assert var["firm"] == pytest.approx(var["EAST"] + var["WEST"], rel=0.03)


def test_members_contributions_sum_to_the_total_and_show_the_benefit(tmp_path):
    totals = '[totals.desks]\nmembers = ["us/main", "us/side"]\n'
    totals += '[totals.firm]\nmembers = ["desks", "uk"]'
    flat = booked("us", "side", "T1", MON, "10:00", "XOM", 300, 100)
    run = replay(write_firm(tmp_path, totals), [flat], close=False)
    for name in ("desks", "firm"):
        whole = total(run, name)
        risks = [member["risk"][0] for member in whole["members"].values()]
        assert sum(r["contribution"]["var"] for r in risks) == pytest.approx(live(whole)["var"])
        benefit = sum(r["var"] for r in risks) - live(whole)["var"]
        assert whole["diversification"][0]["var"] == pytest.approx(benefit) and benefit > 0
    desks, own = total(run, "desks"), status_of(run.books["us"])["portfolios"]
    assert desks["positions"] == {"JPM": 1000}
    assert desks["members"]["us/side"]["risk"][0]["var"] == pytest.approx(live(own["side"])["var"])
    assert desks["members"]["us/side"]["risk"][0]["contribution"]["var"] != 0


def test_a_trade_counts_once_and_an_amendment_can_move_it_out(tmp_path):
    first = booked("us", "main", "T1", MON, "10:00", "JPM", 100, 150)
    moved = booked("us", "side", "T1", MON, "11:00", "JPM", 100, 150, version=2)
    desk = write_firm(tmp_path, '[totals.firm]\nmembers = ["us/main", "uk"]')
    assert total(replay(desk, [first, first], close=False))["positions"]["JPM"] == 1100
    assert total(replay(desk, [first, moved, first], close=False))["positions"]["JPM"] == 1000


def test_one_symbol_keeps_each_books_default_currency(tmp_path):
    (tmp_path / "all.csv").write_text(history({"A": 100.0, "GBPUSD": 1.25}))
    books = "".join(
        f'[books.{name}]\nhistory = "all.csv"\nclose = "16:00"\ncurrency = "{money}"\n{USUAL}'
        f"[books.{name}.portfolios.p]\npositions = {{ A = 10 }}\n"
        for name, money in (("us", "USD"), ("uk", "GBP"))
    )
    desk = tmp_path / "desk.toml"
    desk.write_text(f'[instruments]\nGBPUSD = {{ fx = "GBP/USD" }}\n{books}{TOTALS}')
    split = {"symbol": "A", "time": at(MON, "09:00"), "ratio": 1.1}
    run = replay(desk, [split, tick("A", MON, "16:00", 100), tick("GBPUSD", MON, "16:00", 1.25)])
    assert run.one("result", book="firm")["pnl"] == pytest.approx(100 + 125)
    assert total(run)["positions"] == pytest.approx({"A": 11, "A (uk)": 11})


def test_a_members_rejection_degrades_the_total_until_it_is_dismissed(tmp_path):
    bad = booked("uk", "main", "T9", MON, "10:00", "BARC", "lots", 2)
    again = [booked("us", "main", "T1", MON, "10:00", "JPM", size, 150) for size in (1, 2)]
    desk = write_firm(tmp_path, TOTALS + '[totals.west]\nmembers = ["us/side"]')
    run = replay(desk, [bad, *again], close=False)
    assert run.causes == ["malformed", "conflict"]
    assert len(total(run)["degraded_reasons"]) == 2 and not total(run, "west")["degraded"]
    answers = [
        {"book": book, "time": at(MON, "11:00"), "rejection": name, "by": "a", "reason": "a test"}
        for book, name in (("uk", "T9"), ("us", run.rejections[1].name))
    ]
    assert not total(replay(desk, [bad, *again, *answers], close=False))["degraded"]


def test_a_trade_sent_to_a_total_is_rejected(tmp_path):
    sent = booked("firm", "total", "T1", MON, "10:00", "JPM", 1, 150)
    run = replay(write_firm(tmp_path), [sent], close=False)
    assert "is a total" in run.rejections[0].reason
    assert total(run)["positions"]["JPM"] == 1000 and total(run)["degraded"]


def test_a_market_that_has_closed_is_not_stale_and_one_that_is_open_is(tmp_path):
    desk = write_firm(tmp_path, usual=USUAL.replace('"1d"', '"1h"\nopen = "14:00"'))

    def ticks(symbols, hours):
        prices = {"BARC": 2, "GBPUSD": 1.25, "JPM": 150, "XOM": 100}
        times = [f"{hour}:{minute}" for hour in hours for minute in ("00", "30")]
        return [tick(s, MON, time, prices[s]) for time in times for s in symbols]

    day = ticks(["BARC", "GBPUSD", "JPM", "XOM"], [14, 15])
    run = once(desk, day + ticks(["JPM", "XOM"], range(16, 21)))
    assert not run.of("data.stale", book="firm") and not run.one("result", book="firm")["degraded"]
    run = once(desk, day + ticks(["JPM"], range(16, 21)))
    assert [each["symbol"] for each in run.of("data.stale", book="firm")] == ["XOM"]


def test_a_members_holiday_is_no_doubt_in_the_total(tmp_path):
    prices = {"BARC": 2, "GBPUSD": 1.25, "JPM": 150, "XOM": 100}
    days = weekdays(13, date(2024, 3, 4))  # Tokyo, at least, is shut on the last.
    ticks = [tick(symbol, day, "16:00", price) for day in days for symbol, price in prices.items()]
    for missing, degraded in ((ticks[-4:-2], False), (ticks[-4:-3], True)):
        run = once(write_firm(tmp_path), [each for each in ticks if each not in missing])
        assert run.one("result", book="firm", day="2024-03-20")["degraded"] is degraded


def test_a_members_correction_restates_the_total(tmp_path):
    fix = {"book": "uk", "time": at(WED, "09:00"), "symbol": "BARC", "day": MON, "price": 2.0}
    run = replay(write_firm(tmp_path), [*MONDAY, fix | {"by": "ops", "reason": "settlement"}])
    restated = run.one("result", book="firm", day=MON, revision=2)
    assert restated["pnl"] == pytest.approx(-3300 + 50_000 * 2.0 * (1.3 - 1.25))


def test_what_if_on_a_total_is_the_trade_made(tmp_path):
    desk = write_firm(tmp_path)
    request = {"member": "uk", "trades": {"BARC": 30_000}}
    answer = as_json(what_if(replay(desk, [], close=False).books["firm"], request))
    made = replay(desk, [booked("uk", "main", "T", MON, "09:00", "BARC", 30_000, 2)], close=False)
    assert answer["after"]["risk"][0]["var"] == pytest.approx(live(total(made))["var"])


@pytest.mark.parametrize(
    ("members", "more", "said"),
    [
        (["us", "us/main"], "", "overlap: us/main would count twice"),
        (["us/mian"], "", "did you mean 'us/main'"),
        (["firm"], "", "member of itself"),
        ([], "", "at least one"),
        (["us"], 'currency = "JPY"', "no exchange rate"),
        (["us"], 'limits = [{ measure = "var", max = "20% nav" }]', "needs a nav"),
        (["us"], 'limits = [{ measure = "net", max = "20%" }]', "a percentage of what"),
        (["us"], 'limits = [{ measure = "net", by = "sectr", max = 1 }]', "did you mean 'sector'"),
        (["us"], 'limits = [{ measure = "loss", horizon = 5, max = 1 }]', "has a horizon"),
    ],
)
def test_mistakes_are_named(tmp_path, members, more, said):
    desk = write_firm(tmp_path, f"[totals.firm]\nmembers = {json.dumps(members)}\n{more}")
    with pytest.raises(InputError, match=f"totals.firm.*{said}"):
        set_up(desk)
