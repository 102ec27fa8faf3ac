"""Limits by tag, on concentration, drawdown and longer horizons; and the smallest trade."""

import math

import pandas as pd
import pytest

from monitor.engine.queries.smallest_trade import smallest_trade
from tests.desks import MON, TUE, WED, closes, replay, tick, trade, write_desk

PRICES, HELD = {"A": 100.0, "B": 50.0, "C": 10.0}, {"A": 1000, "B": -400, "C": -9000}
TAGS = '[instruments]\nA.tags.sector = "banks"\nB.tags.sector = "banks"'


def run(folder, limit, messages=(), *, close=False):
    portfolio = f"nav = 500_000\nlimits = [{{ {limit} }}]"
    return replay(
        write_desk(folder, PRICES, HELD, top=TAGS, portfolio=portfolio), messages, close=close
    )


@pytest.mark.parametrize(
    ("limit", "value", "top", "group"),
    [
        ('measure = "net", max = "1% nav"', 10_000, 5000, None),
        ('measure = "net", by = "sector", max = "15% NAV"', 90_000, 75_000, "(none)"),
        ('measure = "net", by = "sector", of = "banks", max = 1', 80_000, 1, "banks"),
        ('measure = "gross", by = "sector", max = 1', 120_000, 1, "banks"),
        ('measure = "net", by = "symbol", max = 1', 100_000, 1, "A"),
        ('measure = "concentration", max = "40%"', 100 / 210, 0.4, "A"),
    ],
)
def test_exposures_by_hand(tmp_path, limit, value, top, group):
    done = run(tmp_path, limit)
    (use,) = done.portfolio["limits"]
    assert (use["value"], use["max"], use["group"]) == (pytest.approx(value), top, group)
    assert done.one("breach.opened")["value"] == pytest.approx(value)
    tags = done.portfolio["tags"]["sector"]
    assert sum(each["var"] for each in tags.values()) == pytest.approx(done.risk("live")["var"])


def test_a_twenty_day_var_is_that_of_twenty_independent_normal_days(tmp_path):
    done = run(tmp_path, 'measure = "var", horizon = 20, max = "20% nav"')
    (use,) = done.portfolio["limits"]
    assert (use["name"], use["max"]) == ("var-0.99-20d", 100_000)
    moves = pd.read_csv(tmp_path / "history.csv", index_col=0).pct_change().tail(250)
    pnl = moves @ (pd.Series(HELD) * pd.Series(PRICES))
    assert use["value"] == pytest.approx(
        2.326 * math.sqrt(20) * pnl.std() - 20 * pnl.mean(), rel=0.03
    )


def test_a_drawdown_runs_from_the_highest_close_across_days(tmp_path):
    days = [*closes(MON, A=103, B=50, C=10), *closes(TUE, A=101, B=50, C=10)]
    limit = 'measure = "drawdown", max = "0.5% nav"'
    assert not run(tmp_path, limit, days, close=True).of("breach.opened", kind="limit")
    done = run(tmp_path, limit, [*days, *closes(WED, A=100, B=50, C=10)], close=True)
    assert done.one("breach.opened", kind="limit")["value"] == pytest.approx(3000)
    assert done.portfolio["drawdown"] == pytest.approx(3000) and done.portfolio["incidents"]


def test_the_smallest_trade_clears_the_breach_and_one_unit_less_does_not(tmp_path):
    limit, opening = 'measure = "var", max = 2800, name = "v"', tick("A", MON, "10:00", 100)
    answer = smallest_trade(run(tmp_path, limit, [opening]).books["b"], {"limit": "v"})
    best = answer.trades[0]
    assert best.size == min(each.size for each in answer.trades)
    for quantity, clears in (
        (best.quantity, True),
        (best.quantity - math.copysign(1, best.quantity), False),
    ):
        made = trade("t", MON, "10:00", best.symbol, quantity, PRICES[best.symbol])
        assert bool(run(tmp_path, limit, [opening, made]).of("breach.cleared", limit="v")) is clears
