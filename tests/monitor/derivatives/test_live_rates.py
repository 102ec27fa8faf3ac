"""Bonds, swaps, forwards, contract months and proxies in a live book."""

import csv
import io
from datetime import date

import pytest
from scipy.stats import norm

from monitor.desk.history import set_up
from tests.desks import LAST, MON, TUE, WED, message, replay, tick, trade
from tests.monitor.derivatives import quantlib as oracle
from tests.monitor.derivatives.markets import LEVELS, desk, flat_close, market_history

NODES = {years: LEVELS[f"{years}Y"] for years in (1, 2, 5, 10)}
BOND = 'kind = "bond", curve = "UST", coupon = "4%", maturity = {}'
SWAP = 'kind = "swap", curve = "UST", fixed = "3.8%", start = 2023-03-05, maturity = 2027-03-05'
FORWARD = (
    'kind = "fx_forward", pair = "GBP/USD", strike = 1.2, rates = { GBP = "5%", USD = "4%" }, '
    "expiry = "
)
THREE_DAYS = [*flat_close(MON), *flat_close(TUE), *flat_close(WED)]


def pnl(run, key="pnl"):
    return [result[key] for result in run.of("result")]


def bond(day, maturity, nodes=NODES, **more):
    return oracle.bond(oracle.zero_curve(day, nodes), 0.04, maturity, **more)


def test_a_bond_earns_its_carry_and_a_coupon_makes_no_jump(tmp_path):
    run = replay(desk(tmp_path, {"B": BOND.format("2030-03-05")}, {"B": 1e6}), THREE_DAYS)
    dirty = [bond(day, "2030-03-05").dirtyPrice() * 1e4 for day in (LAST, MON, TUE, WED)]
    expected = [dirty[1] - dirty[0], dirty[2] + 20_000 - dirty[1], dirty[3] - dirty[2]]
    assert pnl(run) == pytest.approx(expected) and 100 < expected[1] < 120


def test_the_principal_makes_no_jump_and_the_bond_is_then_gone(tmp_path):
    run = replay(desk(tmp_path, {"B": BOND.format(TUE)}, {"B": 1e6}), THREE_DAYS)
    assert sum(pnl(run)) == pytest.approx(1_020_000 - bond(LAST, TUE).dirtyPrice() * 1e4)
    assert run.portfolio["positions"] == {} and run.one("position.settled")["day"] == TUE
    assert run.one("forecast", day=TUE)["var"] == pytest.approx(-pnl(run)[1])


@pytest.mark.parametrize("model", ["ewma", "dcc", "default"])
def test_carry_is_in_var(tmp_path, model):
    """A bill's risk is small beside the interest of a weekend."""
    bill = 'kind = "bond", curve = "UST", coupon = 0, maturity = 2024-03-12'
    run = replay(desk(tmp_path, {"B": bill}, {"B": 1e6}, model=model), flat_close(MON))
    risk = run.one("forecast", day=MON)["var"] + pnl(run)[0]
    assert pnl(run)[0] == pytest.approx(411, abs=1)
    assert risk == pytest.approx(norm.ppf(0.99) * 1e6 * 8 / 365 * 0.00053, rel=0.5)


def test_a_quoted_bond_is_marked_clean_and_a_buyer_gets_no_earlier_interest(tmp_path):
    path = desk(tmp_path, {"B": BOND.format("2030-03-05")}, {"B": 1e6}, more={"B": 95})
    days = [
        *flat_close(MON, B=95.5),
        trade("t", TUE, "10:00", "B", 1e6, 95.25),
        *flat_close(TUE, B=95),
    ]
    run, daily = replay(path, days), 20_000 / 182
    assert pnl(run) == pytest.approx([5000 + 3 * daily, -5000 + daily])
    assert pnl(run, "actual_pnl")[1] == pytest.approx(-5000 + daily - 2500)
    assert not run.portfolio["degraded"]


def test_a_spread_is_a_risk_factor_and_curves_can_be_stressed(tmp_path):
    terms = {"B": BOND.format("2030-03-05") + ', spread = "ON"'}
    stress = 'stress = { up = { UST = "100bp", 10Y = "50bp" } }'
    run = replay(desk(tmp_path, terms, {"B": 1e6}, book=stress), flat_close(MON, ON=5.4))

    def worth(day, spread, **moves):
        nodes = {
            years: rate + moves.get(f"y{years}", moves.get("all", 0))
            for years, rate in NODES.items()
        }
        return bond(day, "2030-03-05", nodes, spread=spread).dirtyPrice() * 1e4

    now, greeks = worth(MON, 0.054), run.portfolio["sensitivities"]
    assert pnl(run) == pytest.approx([now - worth(LAST, 0.053)])
    assert run.portfolio["stress"]["scenarios"]["up"] == pytest.approx(
        now - worth(MON, 0.054, all=1, y10=0.5)
    )
    assert greeks["cs01"]["by"] == pytest.approx({"ON": worth(MON, 0.0539) - now})
    assert greeks["dv01"]["total"] == pytest.approx(greeks["cs01"]["total"], rel=1e-3)
    assert run.portfolio["ladder"]["rate_pnl"][-1] == pytest.approx(worth(MON, 0.054, all=1) - now)
    assert run.risk("live")["factor_contributions"]["ON"]["var"] != 0


def test_a_swap_follows_its_fixings_through_a_payment(tmp_path):
    path = desk(tmp_path, {"S": SWAP + ', fixings = "ON"'}, {"S": 1e7})
    run = replay(path, [*flat_close(MON, ON=5.5), *flat_close(TUE, ON=5.4), *flat_close(WED)])
    fixings = {
        row["date"]: float(row["ON"]) for row in csv.DictReader(io.StringIO(market_history()))
    }
    fixings |= {MON: 5.5, TUE: 5.4}

    def worth(day):
        swap = oracle.swap(
            oracle.zero_curve(day, NODES), 0.038, "2023-03-05", "2027-03-05", fixings
        )
        paid = (swap.fixedLeg()[0].amount() - swap.overnightLeg()[0].amount()) * (str(day) >= TUE)
        return 1e7 * (swap.NPV() + paid)

    values = [worth(day) for day in (LAST, MON, TUE, WED)]
    assert pnl(run) == pytest.approx([values[n + 1] - values[n] for n in range(3)], abs=0.5)
    assert not run.portfolio["degraded"] and run.portfolio["gross"] == 1e7


def test_a_swap_that_has_started_without_fixings_is_degraded(tmp_path):
    run = replay(desk(tmp_path, {"S": SWAP}, {"S": 1e7}), flat_close(MON))
    assert "names no fixings" in run.portfolio["degraded_reasons"][0] and abs(pnl(run)[0]) < 3000


def test_a_forward_filled_at_its_strike_costs_nothing_and_settles(tmp_path):
    path = desk(tmp_path, {"F": FORWARD + TUE + ', settle = "physical"'}, {"SPX": 0})
    days = [trade("t", MON, "10:00", "F", 1e6, 1.2), *flat_close(MON), *flat_close(TUE, GBP=1.26)]
    run = replay(path, days)
    assert sum(pnl(run, "actual_pnl")) == pytest.approx(60_000)
    assert run.portfolio["positions"] == {"GBP": 1e6} and not run.portfolio["degraded"]


def test_a_foreign_bond_is_converted(tmp_path):
    terms = {"B": BOND.format("2030-03-05") + ', currency = "GBP"'}
    run = replay(desk(tmp_path, terms, {"B": 1e6}), flat_close(MON, GBP=1.26), close=False)
    was, now = (bond(day, "2030-03-05").dirtyPrice() * 1e4 for day in (LAST, MON))
    assert run.portfolio["pnl"]["actual"] == pytest.approx(1.26 * now - 1.25 * was)
    assert run.portfolio["pnl_explained"]["currency"] == pytest.approx(0.01 * was)


def test_rolling_terms_are_struck_afresh_at_each_close(tmp_path):
    terms = {
        "P": 'kind = "option", underlying = "SPX", right = "put", strike = "95%", expiry = "30d", '
        'volatility = "VIX"'
    }
    run = replay(
        desk(tmp_path, terms, {"P": 1}), [*flat_close(MON, SPX=3900), *flat_close(TUE, SPX=3800)]
    )
    struck = 0.95 * 3900, date(2024, 4, 3)
    was, now = (
        oracle.option(day, "put", *struck, spot, 0.2).NPV()
        for day, spot in ((MON, 3900), (TUE, 3800))
    )
    assert pnl(run)[1] == pytest.approx(now - was)


MONTHS = {
    "H4": f'kind = "future", factor = "SPX", expiry = {TUE}, multiplier = 50',
    "M4": 'kind = "future", factor = "SPX", expiry = 2024-06-21, multiplier = 50',
}


def test_a_roll_between_contract_months_is_two_trades(tmp_path):
    path = desk(tmp_path, MONTHS, {"H4": 100}, more={"H4": 4000, "M4": 4020})
    fills = [trade("a", MON, "10:00", "H4", -100, 4000), trade("b", MON, "10:00", "M4", 100, 4020)]
    run = replay(path, [*fills, *flat_close(MON, H4=4000, M4=4020), *flat_close(TUE, M4=4030)])
    assert pnl(run, "actual_pnl") == pytest.approx([0, 50_000])
    assert not run.portfolio["degraded"] and run.portfolio["unmodelled"] == {}
    index = replay(desk(tmp_path, {}, {"SPX": 5000 * 4020 / 4000}), flat_close(MON))
    assert run.one("forecast", day=TUE)["var"] == pytest.approx(
        index.one("forecast", day=TUE)["var"]
    )


def test_a_contract_month_is_gone_after_its_expiry(tmp_path):
    path = desk(tmp_path, MONTHS, {"H4": 2}, more={"H4": 4000})
    run = replay(path, [*flat_close(MON, H4=4000), *flat_close(TUE, H4=4010), *flat_close(WED)])
    assert pnl(run) == pytest.approx([0, 1000, 0]) and run.portfolio["positions"] == {}


def test_the_fills_of_a_roll_beside_a_roll_message_degrade(tmp_path):
    path = desk(tmp_path, {"SPX": 'kind = "future", multiplier = 50'}, {"SPX": 100})
    fills = [
        trade("a", MON, "10:00", "SPX", -100, 4000),
        trade("b", MON, "10:00", "SPX", 100, 4020),
    ]
    roll = message(MON, "10:00", symbol="SPX", offset=20)
    run = replay(path, [roll, *fills, *flat_close(MON, SPX=4020)])
    assert "count its cost twice" in run.one("result")["degraded_reasons"][0]


def test_a_proxy_lends_its_moves_until_there_is_a_history_and_says_so(tmp_path):
    path = desk(tmp_path, {"NEW": 'proxy = "SPX", beta = 1.3'}, {"NEW": 1000}, more={"NEW": 40})
    run, index = (
        replay(path, flat_close(MON, NEW=41)),
        replay(desk(tmp_path, {}, {"SPX": 13}), flat_close(MON)),
    )
    forecast = run.one("forecast", day=MON)
    assert forecast["var"] == pytest.approx(index.one("forecast", day=MON)["var"])
    assert "NEW (from SPX)" in forecast["notes"][0] and not forecast["degraded"]
    assert pnl(run) == [1000]
    grown = set_up(desk(tmp_path, {"VIX": 'proxy = "SPX"'}, {"VIX": 1})).books["b"]
    assert "VIX" in grown.universe.symbols[: grown.universe.modelled] and not grown.warnings


def test_what_borrows_moves_and_has_no_price_is_no_silent_zero(tmp_path):
    path = desk(tmp_path, {"NEW": 'proxy = "SPX"'}, {"NEW": 1000})
    run = replay(path, [tick("NEW", MON, "10:00", 40), *flat_close(MON, NEW=41)])
    assert "NEW has no price" in run.one("forecast", day=MON)["degraded_reasons"][0]
    assert run.one("forecast", day=TUE)["var"] > 0 and not run.one("forecast", day=TUE)["degraded"]
