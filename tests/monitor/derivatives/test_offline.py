"""`risk` and `backtest` on a desk of derivatives."""

import csv
import io
import json
import warnings
from datetime import date, timedelta

import pytest

import tailwatch
from tests.desks import MON, replay
from tests.monitor.derivatives import quantlib as oracle
from tests.monitor.derivatives.markets import PUT, desk, flat_close, market_history
from tests.support import tailwatch as command

BOOK = {
    "PUT": PUT + ', style = "american", rate = "UST"',
    "B": 'kind = "bond", curve = "UST", coupon = "4%", maturity = 2030-03-05',
    "S": 'kind = "swap", curve = "UST", fixed = "par", maturity = "2y"',
    "M4": 'kind = "future", factor = "SPX", expiry = 2024-06-21, multiplier = 50',
}
HELD = {"PUT": -10, "B": 1e6, "S": -2e6, "M4": -4, "GBP": 1e5}
ROLLING = (
    'kind = "option", underlying = "SPX", right = "put", strike = "95%", expiry = "30d", '
    'volatility = "VIX"'
)
ROWS = list(csv.DictReader(io.StringIO(market_history())))

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("model", ["default", "historical", "garch"])
def test_risk_equals_the_live_books(tmp_path, model):
    path = desk(tmp_path, BOOK, HELD, more={"M4": 4020, "PUT": 70}, model=model, quotes="par")
    live = replay(path, flat_close(MON)).one("forecast", day=MON)
    (row,) = tailwatch.risk(desk=path).table.itertuples()
    assert (row.var, row.es) == pytest.approx((live["var"], live["es"]), rel=1e-6)


def test_the_command_prints_factors_and_sensitivities(tmp_path):
    path = desk(tmp_path, BOOK, HELD, more={"M4": 4020})
    printed = command("risk", "--desk", path).stdout
    assert all(word in printed for word in ("By factor", "(time)", "Sensitivities", "dv01", "10Y"))
    answer = json.loads(command("risk", "--desk", path, "--format", "json").stdout)
    assert answer["sensitivities"]["delta"]["by"]["M4"] == pytest.approx(-4 * 50 * 40.2)


def test_each_historical_scenario_is_repriced_at_the_next_close(tmp_path):
    found = tailwatch.risk(desk=desk(tmp_path, {"PUT": PUT}, {"PUT": 1}), model="historical")
    by_day = dict(zip(found.scenarios.scenario, found.scenarios.pnl, strict=True))
    now = oracle.option("2024-03-01", "put", 4000, "2024-03-15", 4000, 0.2).NPV()
    for was, row in zip(ROWS[-9:], ROWS[-8:], strict=False):
        spot, vol = (
            level * float(row[s]) / float(was[s]) for s, level in (("SPX", 4000), ("VIX", 0.2))
        )
        later = oracle.option(MON, "put", 4000, "2024-03-15", spot, vol).NPV()
        assert by_day[row["date"]] == pytest.approx(100 * (later - now))


@pytest.mark.parametrize("model", ["default", "dcc", "historical"])
def test_a_bought_option_loses_at_most_its_premium_over_its_life(tmp_path, model):
    path = desk(tmp_path, {"PUT": PUT}, {"PUT": 1})
    premium = 100 * oracle.option("2024-03-01", "put", 4000, "2024-03-15", 4000, 0.2).NPV()
    (row,) = tailwatch.risk(desk=path, model=model, horizon=10).table.itertuples()
    assert (row.var, row.es) == pytest.approx((premium, premium), rel=0.001)


def test_a_backtest_strikes_rolling_terms_at_each_close(tmp_path):
    path = desk(tmp_path, {"P": ROLLING}, {"P": 1})
    found = tailwatch.backtest(desk=path, model="historical", start=ROWS[-6]["date"]).forecasts
    expected = []
    for was, row in zip(ROWS[-7:], ROWS[-6:], strict=False):
        terms = "put", 0.95 * float(was["SPX"]), date.fromisoformat(was["date"]) + timedelta(30)
        before, after = (
            oracle.option(x["date"], *terms, float(x["SPX"]), float(x["VIX"]) / 100).NPV()
            for x in (was, row)
        )
        expected.append(after - before)
    assert found.pnl.tolist() == pytest.approx(expected)


def test_a_backtest_takes_pnl_from_an_instruments_own_prices(tmp_path):
    lines = market_history().splitlines()
    own = ["M4", *(4000 + 7 * (row % 2) for row in range(len(ROWS)))]
    prices = "".join(f"{line},{price}\n" for line, price in zip(lines, own, strict=True))
    path = desk(tmp_path, {"M4": BOOK["M4"]}, {"M4": 1}, prices=prices)
    found = tailwatch.backtest(desk=path, model="normal", start=ROWS[-4]["date"]).forecasts
    assert found.pnl.tolist() == pytest.approx([-350, 350, -350, 350])


def test_an_expired_option_is_refused_and_a_fixed_volatility_is_named(tmp_path):
    with pytest.raises(tailwatch.InputError, match="PUT expired on 2024-02-16"):
        tailwatch.risk(desk=desk(tmp_path, {"PUT": PUT.replace("03-15", "02-16")}, {"PUT": 1}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tailwatch.risk(desk=desk(tmp_path, {"PUT": PUT.replace('"VIX"', '"20%"')}, {"PUT": 1}))
    assert sum("vega risk is left out" in str(each.message) for each in caught) == 1
