from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

from models.backtest.records import Backtest, record_together
from models.backtest.rolling import Plan, roll
from models.contract import Risk
from models.core.errors import ModelError
from models.core.exposures import Exposures
from models.core.returns import Returns

RETURNS = Returns.from_values(["A"], np.arange(20.0))
ONE = Exposures.linear(np.ones(1), RETURNS.logs)


@dataclass(frozen=True)
class Witness:
    """A model whose VaR is the last row of its window, and whose ES is the last row it saw."""

    refused: tuple = ()
    refused_late: tuple = ()
    window_end: float = 0
    seen: float = 0
    warnings: tuple = ()

    def fit(self, returns):
        end = returns.values[-1, 0]
        if end in self.refused:
            raise ModelError(f"no fit at {end:g}")
        return replace(self, window_end=end, seen=end)

    def step(self, day):
        assert day.returns[0] == self.seen + 1
        return replace(self, seen=day.returns[0])

    def forecast(self, so_far=None, horizon=1):
        return self

    def risk(self, exposures, levels):
        if self.window_end in self.refused_late:
            raise ModelError(f"no estimate at {self.window_end:g}")
        return [Risk(levels[0], self.window_end, self.seen)]

    def probability(self, exposures, pnl):
        return None


def rolled(model, plan):
    return list(roll(model, RETURNS, [lambda row: ONE], [0.99], plan))


def window_ends(days):
    return [day.portfolios[0].risks[0].var for day in days]


def test_a_refit_is_adopted_one_close_after_it_starts():
    days = rolled(Witness(), Plan(5, 16, window=5, refit=3))
    assert window_ends(days) == [4, 4, 4, 4, 7, 7, 7, 10, 10, 10, 13]
    assert [day.portfolios[0].risks[0].es for day in days] == list(range(4, 15))
    assert (
        [day.portfolios[0].pnl for day in days] == [day.row for day in days] == list(range(5, 16))
    )


@pytest.mark.parametrize("model", [Witness(refused=(10,)), Witness(refused_late=(10,))])
def test_a_failed_fit_keeps_the_last_good_one_stepped_and_is_counted_once(model):
    days = rolled(model, Plan(5, 16, window=5, refit=3))
    assert window_ends(days) == [4, 4, 4, 4, 7, 7, 7, 7, 7, 7, 13]
    assert [day.portfolios[0].risks[0].es for day in days] == list(range(4, 15))
    assert [day.row for day in days for _ in day.failures] == [12]


def test_periods_of_a_longer_horizon_do_not_overlap():
    days = rolled(Witness(), Plan(5, 16, window=5, refit=3, horizon=4))
    assert [(day.row, day.portfolios[0].pnl) for day in days] == [(5, 5 + 6 + 7 + 8), (9, 42)]
    assert window_ends(days) == [4, 7]


def test_one_models_refusal_leaves_the_others_their_records():
    holdings = SimpleNamespace(at=lambda row, forecast: (ONE, 1.0))
    backtest = Backtest(RETURNS, holdings, (0.99,), Plan(5, 16, window=5, refit=3))
    done = []
    models = [Witness(refused=(4,)), Witness(refused_late=(4,)), Witness()]
    never, late, whole = record_together(models, backtest, done.append)
    assert never == "no fit at 4"
    assert (late.missed, late.rows[0], late.failures) == (4, 9, ("no estimate at 4",))
    assert (whole.missed, len(whole.rows), sum(done)) == (0, 11, 33)
