from dataclasses import replace

import numpy as np
import pytest
from arch.bootstrap import MCS

from models.backtest.confidence_set import set_p_values
from models.backtest.parallel import margin_groups
from models.backtest.ranking import rank
from models.backtest.records import Rolled
from models.catalogue import parse_spec

RNG = np.random.default_rng(7)
SIGMA = np.exp(RNG.normal(size=2000) / 2)
PNL = SIGMA * RNG.normal(size=2000)


def record(var):
    var = np.broadcast_to(var, 2000)[:, None]
    return Rolled(np.arange(2000), PNL, np.full(2000, 100.0), PNL * np.nan, var, 1.254 * var)


RECORDS = {
    "flat": record(-np.quantile(PNL, 0.05)),
    "low": record(1.35 * SIGMA),
    "true": record(1.645 * SIGMA),
}


@pytest.mark.parametrize("loss", ["quantile", "fz0"])
def test_a_rejected_model_ranks_below_one_with_a_higher_loss(loss):
    true, flat, low = rank(RECORDS, 0, 0.95, loss)
    assert [(one.model, one.rank) for one in (true, flat, low)] == [
        ("true", 1),
        ("flat", 2),
        ("low", 3),
    ]
    assert "kupiec" in low.score["failed"]
    assert low.score["losses"][loss] < flat.score["losses"][loss]
    assert (true.in_confidence_set, flat.in_confidence_set) == (True, False)
    assert true.sener_share + flat.sener_share + low.sener_share == pytest.approx(1)


def test_a_model_that_missed_days_cannot_lead():
    records = RECORDS | {"true": replace(RECORDS["true"], missed=3)}
    flat, true, _ = rank(records, 0, 0.95, "quantile")
    assert (flat.model, true.model, true.in_confidence_set) == ("flat", "true", None)


def test_the_confidence_set_agrees_with_arch():
    daily = np.random.default_rng(2).normal(size=(1000, 5)) + np.array([0, 0.04, 0.08, 0.12, 0.3])
    peer = MCS(daily, 0.1, reps=5000, block_size=10, bootstrap="circular", seed=1)
    peer.compute()
    assert set_p_values(daily) == pytest.approx(
        peer.pvalues.sort_index()["Pvalue"].values, abs=0.04
    )


def test_models_with_the_same_losses_stand_or_fall_together():
    good = np.random.default_rng(3).random(200)
    daily = np.column_stack([good, good + 0.5, good * (1 + 1e-15), good + 0.5])
    assert set_p_values(daily).tolist() == [1, 0, 1, 0]


def test_specs_with_the_same_margins_run_together():
    ccc, ewma, dcc, gjr = map(parse_spec, ["ccc", "ewma", "dcc", "dcc:vol=gjr"])
    assert margin_groups([ccc, ewma, dcc, gjr, ccc]) == [[dcc, ccc], [gjr], [ewma]]
