"""A book of options, day by day. Expected amounts come from QuantLib or from arithmetic."""

import pytest

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.engine.queries.explanation import explain
from monitor.engine.queries.what_if import what_if
from tests.desks import (
    FRI,
    LAST,
    MON,
    THU,
    TUE,
    WED,
    Run,
    as_json,
    message,
    replay,
    tick,
    trade,
    write_lines,
)
from tests.monitor.derivatives import quantlib as oracle
from tests.monitor.derivatives.markets import PUT, desk, flat_close


def put(day, spot=4000, vol=0.2, strike=4000, expiry="2024-03-15"):
    return oracle.option(day, "put", strike, expiry, spot, vol)


def value(*terms, **more):
    return put(*terms, **more).NPV()


def pnl(run, key="pnl"):
    latest = {result["day"]: result[key] for result in run.of("result")}
    return list(latest.values())


def expiring(day, more=""):
    return PUT.replace("2024-03-15", day) + more


def test_pnl_is_the_change_in_value_with_the_weekends_decay(tmp_path):
    days = [*flat_close(MON), *flat_close(TUE, SPX=3900, VIX=26)]
    run = replay(desk(tmp_path, {"PUT": PUT}, {"PUT": 10}), days)
    values = value(LAST), value(MON), value(TUE, 3900, 0.26)
    assert pnl(run) == pytest.approx(
        [1000 * (values[1] - values[0]), 1000 * (values[2] - values[1])]
    )
    assert not any(each["degraded"] for each in run.of("result") + run.of("forecast"))
    assert run.status["instruments"]["PUT"]["price"] == pytest.approx(values[2])
    assert run.portfolio["gross"] == pytest.approx(1000 * values[2])


def test_a_quoted_option_is_marked_at_its_quotes_and_moves_with_its_factors_between(tmp_path):
    path = desk(tmp_path, {"PUT": PUT}, {"PUT": 10}, more={"PUT": value(LAST, vol=0.3)})
    quote = value(MON, vol=0.25)
    days = [
        *flat_close(MON, PUT=quote),
        *flat_close(TUE, SPX=3950, VIX=24),
        *flat_close(WED, PUT=50),
    ]
    run, carried = replay(path, days), value(TUE, 3950, 0.3)
    marks = value(LAST, vol=0.3), quote, carried, 50
    assert pnl(run) == pytest.approx([1000 * (marks[n + 1] - marks[n]) for n in range(3)])
    assert not any(each["degraded"] for each in run.of("result"))


def test_a_corrected_close_of_the_underlying_moves_the_mark_that_was_carried(tmp_path):
    path = desk(tmp_path, {"PUT": PUT}, {"PUT": 10}, more={"PUT": value(LAST, vol=0.3)})
    correction = message(WED, "10:00", symbol="SPX", day=MON, price=3950, reason="bad", by="ops")
    run = replay(
        path, [*flat_close(MON), *flat_close(TUE, PUT=70), correction, *flat_close(WED, PUT=60)]
    )
    marks = value(LAST, vol=0.3), value(MON, 3950, 0.3), 70, 60
    assert pnl(run) == pytest.approx([1000 * (marks[n + 1] - marks[n]) for n in range(3)])


def test_a_quote_that_goes_stale_degrades_but_no_quote_does_not(tmp_path):
    path = desk(tmp_path, {"PUT": PUT + ', stale_after = "1h"'}, {"PUT": 10})
    ticks = [tick("SPX", MON, f"{hour}:00", 4000) for hour in range(10, 15)]
    assert not replay(path, ticks, close=False).portfolio["degraded"]
    quoted = replay(path, [tick("PUT", MON, "09:59", 55), *ticks], close=False).portfolio
    assert quoted["degraded_reasons"][0].startswith("PUT is stale")


@pytest.mark.parametrize(("quote", "reason"), [(60, "below its intrinsic"), (5000, "too high")])
def test_a_quote_that_no_volatility_gives_degrades(tmp_path, quote, reason):
    run = replay(desk(tmp_path, {"PUT": PUT}, {"PUT": 10}), flat_close(MON, SPX=3900, PUT=quote))
    forecast = run.one("forecast", day=TUE)
    assert forecast["var"] > 0 and reason in forecast["degraded_reasons"][0]
    assert run.one("result")["degraded"] and run.portfolio["degraded"]


def test_cash_settlement_is_at_intrinsic_value_and_makes_no_later_pnl(tmp_path):
    path = desk(tmp_path, {"PUT": expiring(TUE)}, {"PUT": 10})
    days = [*flat_close(MON), *flat_close(TUE, SPX=3940, PUT=3), *flat_close(WED, SPX=3800)]
    run = replay(path, days)
    assert sum(pnl(run)[:2]) == pytest.approx(1000 * (60 - value(LAST, expiry=TUE)))
    assert pnl(run)[2] == 0 and run.portfolio["positions"] == {}
    assert run.one("position.settled", symbol="PUT", quantity=10, delivered={})["price"] == 60
    assert run.one("forecast", day=WED)["var"] == 0 and not run.portfolio["degraded"]


@pytest.mark.parametrize(("close", "delivered"), [(3940, {"SPX": -1000}), (4010, {})])
def test_physical_settlement_delivers_only_in_the_money(tmp_path, close, delivered):
    path = desk(tmp_path, {"PUT": expiring(MON, ', settle = "physical"')}, {"PUT": 10})
    run = replay(path, [*flat_close(MON, SPX=close), *flat_close(TUE, SPX=close - 40)])
    assert run.portfolio["positions"] == delivered
    assert pnl(run, "actual_pnl")[1] == pytest.approx(40_000 if delivered else 0)


def test_an_expiry_on_a_saturday_is_at_fridays_close(tmp_path):
    days = [tick for day in (MON, TUE, WED, THU, FRI) for tick in flat_close(day)]
    run = replay(desk(tmp_path, {"PUT": expiring("2024-03-09")}, {"PUT": 1}), days)
    assert run.one("position.settled")["day"] == FRI


def test_an_option_that_expired_earlier_is_kept_and_degrades(tmp_path):
    path = desk(tmp_path, {"PUT": expiring("2023-03-15")}, {"PUT": 10, "SPX": 1})
    assert any("PUT expired on 2023-03-15" in warning for warning in set_up(path).warnings)
    run = replay(path, [*flat_close(MON, SPX=3900), *flat_close(TUE, SPX=3900)])
    assert pnl(run) == pytest.approx([-100, 0])
    assert all("expired" in each["degraded_reasons"][0] for each in run.of("forecast"))


@pytest.mark.parametrize("quoted", [False, True])
@pytest.mark.parametrize("late", [False, True])
def test_a_split_adjusts_strike_and_quantity(tmp_path, late, quoted):
    vol, more = (0.3, {"PUT": value(LAST, vol=0.3)}) if quoted else (0.2, None)
    split = message(MON, "08:00", symbol="SPX", ratio=2)
    path = desk(tmp_path, {"PUT": PUT, "SPX": "max_jump = 9"}, {"PUT": 10}, more=more)
    monday, tuesday = flat_close(MON, SPX=1990), flat_close(TUE, SPX=1950)
    early = [
        tick("GBP", TUE, "09:00", 1.25),
        message(TUE, "09:30", portfolio="p", symbol="ON", quantity=0),
    ]
    run = replay(path, [*monday, *early, split, *tuesday] if late else [split, *monday, *tuesday])
    marks = value(LAST, vol=vol), value(MON, 3980, vol), value(TUE, 3900, vol)
    assert pnl(run) == pytest.approx([1000 * (marks[n + 1] - marks[n]) for n in range(2)])
    assert run.portfolio["positions"] == {"PUT": 20}
    assert len(run.of("result", day=MON)) == 1 + late


@pytest.mark.parametrize("strike", [4000, 2000], ids=["as listed", "adjusted by hand"])
def test_a_split_counts_once_through_an_edit(tmp_path, strike):
    more = {"SPX": "max_jump = 9"}
    first = replay(
        desk(tmp_path, {"PUT": PUT, **more}, {"PUT": 10}),
        [message(MON, "08:00", symbol="SPX", ratio=2), *flat_close(MON, SPX=2000)],
    )
    edited = desk(tmp_path, {"PUT": PUT.replace("4000", str(strike)), **more}, {"PUT": 10}, refit=7)
    book = Book(set_up(edited).books["b"], first.books["b"].save())
    run = Run(
        edited,
        [write_lines(tmp_path / "none.jsonl", [tick("GBP", TUE, "00:00", 1.25)])],
        close=False,
        books={"b": book},
    )
    assert run.status["instruments"]["PUT"]["previous_close"] == pytest.approx(value(MON) / 2)


def test_a_fill_counts_against_the_model_and_a_set_quantity_from_the_market_of_its_time(tmp_path):
    path = desk(tmp_path, {"PUT": PUT}, {"SPX": 0})
    fill = replay(path, [trade("t", MON, "10:00", "PUT", 2, 50), *flat_close(MON, SPX=3950)])
    assert pnl(fill, "actual_pnl") == pytest.approx([200 * (value(MON, 3950) - 50)])
    given = message(MON, "16:00", portfolio="p", symbol="PUT", quantity=2)
    run = replay(path, [*flat_close(MON, SPX=3950), given, *flat_close(TUE, SPX=3900)])
    assert pnl(run, "actual_pnl") == pytest.approx(
        [0, 200 * (value(TUE, 3900) - value(MON, 3950))], abs=1e-6
    )
    whole = replay(path, [trade("t", MON, "10:00", "PUT", 2, 5000), *flat_close(MON)])
    assert "off the market" in whole.one("result")["degraded_reasons"][0]


def test_a_fixed_volatility_is_said_to_leave_vega_risk_out(tmp_path):
    path = desk(tmp_path, {"PUT": PUT.replace('"VIX"', '"20%"')}, {"PUT": -10})
    run, note = replay(path, flat_close(MON, VIX=30)), "vega risk is left out"
    assert pnl(run) == pytest.approx([-1000 * (value(MON) - value(LAST))])
    for figures in (run.portfolio, run.one("result"), *run.of("forecast")):
        assert note in figures["notes"][0] and not figures["degraded"]
    assert any(note in warning for warning in set_up(path).warnings)


def test_sensitivities_the_ladder_stress_and_what_if(tmp_path):
    stress = 'stress = { crash = { SPX = "-10%", VIX = "10pt" }, calm = { VIX = "-25%" } }'
    run = replay(
        desk(tmp_path, {"PUT": PUT}, {"PUT": -10, "SPX": -100}, book=stress), flat_close(MON)
    )
    found, theirs = run.portfolio, put(MON)
    now = theirs.NPV()
    expected = {
        "delta": 40 * theirs.delta() + 4,
        "gamma": 1600 * theirs.gamma(),
        "vega": theirs.vega() / 100,
    }
    expected["theta"] = value(TUE) - now
    for measure, amount in expected.items():
        assert found["sensitivities"][measure]["by"] == pytest.approx({"SPX": -1000 * amount})
    crash = 1000 * (value(MON, 3600, 0.3) - now) - 40_000
    calm = 1000 * (value(MON, vol=0.15) - now)
    assert found["stress"]["scenarios"] == pytest.approx({"crash": crash, "calm": calm})
    ladder = found["ladder"]
    cell = ladder["pnl"][ladder["volatility"].index(10)][ladder["price"].index(-0.1)]
    assert cell == pytest.approx(-crash)
    answer = as_json(what_if(run.books["b"], {"trades": {"PUT": 10, "SPX": 100}}))
    assert answer["before"]["risk"][0]["var"] > 0 == answer["after"]["risk"][0]["var"]
    assert answer["after"]["sensitivities"]["gamma"]["total"] == 0


def test_the_days_pnl_is_explained_by_the_sensitivities_of_the_last_close(tmp_path):
    path = desk(tmp_path, {"PUT": PUT}, {"PUT": 10})
    run = replay(path, [*flat_close(MON), *flat_close(TUE, SPX=3980, VIX=21)], close=False)
    parts, theirs = run.portfolio["pnl_explained"], put(MON)
    greeks = -20 * theirs.delta(), 200 * theirs.gamma(), theirs.vega() / 100
    expected = [1000 * each for each in (*greeks, value(TUE) - value(MON))]
    assert [parts[name] for name in ("delta", "gamma", "vega", "theta")] == pytest.approx(expected)
    assert sum(parts.values()) == pytest.approx(run.portfolio["pnl"]["actual"])
    assert 0 < abs(parts["residual"]) < 0.02 * run.portfolio["pnl"]["actual"]


def test_limits_on_sensitivities(tmp_path):
    limits = """limits = [
      { measure = "delta", of = "SPX", max = 25_000 }, { measure = "vega", max = 1e6 },
      { measure = "theta", warn = 1000 }, { measure = "dv01", of = "UST", max = 1 },
    ]"""
    run = replay(
        desk(tmp_path, {"PUT": PUT}, {"PUT": 10}, portfolio=limits), flat_close(MON, SPX=3850)
    )
    assert {each["limit"] for each in run.of("breach.opened", kind="limit")} == {
        "delta-SPX",
        "theta",
    }
    breach = run.one("breach.opened", limit="delta-SPX")
    assert breach["value"] == pytest.approx(-38_500 * put(MON, 3850).delta())
    assert breach["contributors"][0]["symbol"] == "PUT"


@pytest.mark.parametrize("model", ["default", "historical", "dcc:dist=t", "ewma"])
def test_contributions_by_instrument_and_by_factor_add_up_and_explain_agrees(tmp_path, model):
    from monitor.engine import archive

    run = replay(
        desk(tmp_path, {"PUT": PUT}, {"PUT": -10, "SPX": -400}, model=model), flat_close(MON)
    )
    live = run.risk("live")
    assert live["var"] == pytest.approx(run.risk("official")["var"], rel=1e-6)
    assert set(live["factor_contributions"]) == {"SPX", "VIX", "(time)"}
    for key in ("contributions", "factor_contributions"):
        assert sum(part["es"] for part in live[key].values()) == pytest.approx(live["es"], rel=1e-6)
    decay = 1000 * (value(TUE) - value(MON))
    assert live["factor_contributions"]["(time)"]["var"] == pytest.approx(decay)
    entries = [
        archive.unpack(run.archive[f"forecasts/{day}/1"], archive.Forecasts, "")
        for day in (TUE, MON)
    ]
    assert [row["matches"] for row in explain(*entries)] == [True]


def test_a_total_settles_and_values_as_its_member_does(tmp_path):
    terms = {"PUT": expiring(TUE, ', settle = "physical"')}
    path = desk(tmp_path, terms, {"PUT": 10}, top='[totals.firm]\nmembers = ["b"]')
    days = [*flat_close(MON, SPX=3990), *flat_close(TUE, SPX=3950), *flat_close(WED, SPX=3900)]
    run = replay(path, days)
    for kind, key in (("result", "pnl"), ("forecast", "var")):
        member, total = ([each[key] for each in run.of(kind, book=book)] for book in ("b", "firm"))
        assert total == pytest.approx(member) and len(total) >= 3
