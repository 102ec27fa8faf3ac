"""The fast repricing of many portfolios equals repricing holding by holding."""

import numpy as np
import pytest

from models.catalogue import parse_spec
from models.core.exposures import Conversion, Exposures
from models.core.repricing import Scenarios, factor_slopes
from tests.models.simulated import market, named

LOGS = np.array([True, False, True, True])
CONVERSION = Conversion(
    rates=np.array([[0.0, 0, 1, 0], [0, 0, 1, -1]]),
    currency=np.array([0, -1, 1, 1, 0]),
    value=np.array([2.0, 0, 0, -1, 3]),
)
BOOK = Exposures(np.array([0, 0, 1, 0, 2]), np.array([2.0, 1, 0.5, -1, 0]), LOGS, CONVERSION)


def test_currencies_futures_cash_and_the_cap():
    returns = np.random.default_rng(0).normal(0, 0.8, (200, 4))
    assert Scenarios(returns, LOGS).pnl(BOOK) == pytest.approx(BOOK.pnl(returns))
    assert factor_slopes(BOOK) == pytest.approx(BOOK.sensitivities().sum(axis=0))


@pytest.mark.parametrize("spec", ["historical", "ccc", "copula"])
def test_a_model_reprices_foreign_holdings_on_its_own_scenarios(spec):
    forecast = parse_spec(spec).fit(named(10 * market(1000, 4), LOGS)).forecast()
    losses = np.sort(-BOOK.pnl(forecast.scenarios()))
    es = losses[-round(0.05 * len(losses)) :].mean()
    assert forecast.risk(BOOK, [0.95])[0].es == pytest.approx(es, rel=0.02)
