"""The shortcut over days without gaps gives what the full fits do, to the last bit."""

from dataclasses import replace

import numpy as np
import pytest

from models.backtest.rolling import Plan, roll
from models.backtest.unbroken import Unbroken
from models.catalogue import parse_spec
from models.core.exposures import Conversion, Exposures
from models.core.returns import Returns
from models.portfolio.fitted import PortfolioFit
from tests.models.simulated import market

LOGS = np.array([True, False, True])


def linear(*amounts):
    return lambda row: Exposures.linear(np.array(amounts, dtype=float), LOGS)


def foreign(row):
    conversion = Conversion(np.array([[0.0, 0, 1]]), np.array([0, -1, -1]), np.array([row, 0.0, 0]))
    return replace(linear(row, 2, 0)(row), conversion=conversion)


def figures(spec, values, portfolios, plan):
    returns = Returns.from_values(["C", "A", "B"], values, LOGS)
    return [
        (
            day.failures,
            [x and (x.pnl, x.probability, *map(vars, x.risks)) for x in day.portfolios],
        )
        for day in roll(parse_spec(spec), returns, portfolios, [0.95, 0.99], plan)
    ]


@pytest.mark.parametrize("spec", ["garch:vol=gjr,dist=t", "garch:mean=ar,tails=gpd"])
@pytest.mark.parametrize("refit", [2, 7])
def test_through_a_gap_a_frozen_price_and_an_impossible_one(spec, refit, monkeypatch):
    values = market(720, 3)
    values[[300, 301], 1], values[330:660, 0], values[700, 2] = np.nan, 0.0, np.inf
    portfolios = linear(3, -1, 2), foreign, linear(1, 0, 0), linear(0, 0, 0)
    given = spec, values, portfolios, Plan(270, 720, 260, refit)
    with np.errstate(invalid="ignore"):
        quick = figures(*given)
        monkeypatch.setattr(Unbroken, "of", lambda *_: None)
        np.testing.assert_equal(quick, figures(*given))


def test_days_without_gaps_need_only_the_first_full_fit(monkeypatch):
    made, on = [], PortfolioFit.on
    monkeypatch.setattr(PortfolioFit, "on", lambda *given: made.append(1) or on(*given))
    found = figures("garch", market(300, 3), [linear(3, -1, 2)], Plan(250, 300, 250, 1))
    assert (len(found), len(made)) == (50, 1)
