"""Fits and figures that others have published."""

import numpy as np
import pandas as pd
import pytest

from models.catalogue import parse_spec
from models.copulas.clayton import Clayton
from models.copulas.gumbel import Gumbel
from models.covariance.estimation import Form, TargetedLikelihood
from models.describe.inference import describe
from models.tails.gpd import fit_gpd
from models.volatility.fit import fit_series
from tests.models.simulated import held, named
from tests.support import market_file


def reference(name):
    table = pd.read_csv(market_file(f"reference/{name}.csv"))
    return table.drop(columns=["date", "year"], errors="ignore").to_numpy()


def described(spec, values):
    model, returns = parse_spec(spec), named(values, logs=False)
    return describe(model, model.fit(returns), returns)


def test_garch_on_the_mark_and_the_pound_by_fiorentini_calzolari_and_panattoni():
    report = described("garch", reference("dem2gbp"))
    estimates = {"mu": -0.00619041, "omega": 0.0107613, "alpha": 0.153134, "beta": 0.805974}
    assert report.series["A"].params == pytest.approx(estimates, rel=1e-5)
    assert report.loglik == pytest.approx(-1106.608, abs=5e-4)
    assert report.aic == pytest.approx(2 * 1106.608 + 8, abs=1e-3)


def test_egarch_on_the_mark_and_the_pound_by_rugarch():
    params = described("garch:vol=egarch", reference("dem2gbp")).series["A"].params
    theirs = {"mu": -0.01168, "omega": -0.1263, "gamma": -0.03846, "alpha": 0.3331, "beta": 0.9127}
    assert params == pytest.approx(theirs, abs=5e-4)


def test_gpd_on_danish_fire_losses():
    losses = reference("danish")[:, 0]
    assert (losses > 10).sum() == 109
    assert fit_gpd(losses[losses > 10] - 10) == pytest.approx((0.49699, 6.9755), rel=2e-5)


def test_gev_on_port_pirie_sea_levels_by_coles():
    params = described("gev:block=1", -reference("portpirie")).series["A"].params
    assert params == pytest.approx({"mu": 3.8747, "sigma": 0.1980, "xi": -0.0501}, abs=1e-4)


def test_full_bekk_reaches_the_likelihood_of_the_bekks_package():
    loglik = described("bekk:form=full,mean=zero", reference("bekks_gold_stocks_bonds")).loglik
    assert 75249.39 <= loglik < 75249.39 + 50


def test_asymmetric_dcc_t_at_the_estimates_of_tsmarch():
    y = reference("tsmarch_globalindices5")[:1600]
    fits = [fit_series(column - column.mean(), "gjr", "normal", "zero") for column in y.T]
    z = np.column_stack([fit.z for fit in fits])
    likelihood = TargetedLikelihood(z, Form(student=True, asymmetric=True))
    volatilities = sum(np.log(fit.h[:-1]).sum() for fit in fits) / 2
    a, g, b, nu = 0.0103, 0.0076 * likelihood.reach, 0.9723, 9.19
    theirs = likelihood.days(np.array([a, g, b / (1 - a - g), 1 / nu])).sum() - volatilities
    assert theirs == pytest.approx(19704.9, abs=5)
    best = likelihood.maximize()
    assert likelihood.days(best).sum() - volatilities > max(theirs, 19704.9)
    assert likelihood.named(best)["nu"] == pytest.approx(nu, abs=0.6)


def test_tail_dependence():
    assert [Gumbel(x).tails()[1] for x in (1.429, 1.76)] == pytest.approx([0.375, 0.517], abs=1e-3)
    assert [Clayton(x).tails()[0] for x in (0.564, 1.18)] == pytest.approx([0.293, 0.556], abs=1e-3)


def test_historical_es_of_the_losses_one_to_a_hundred():
    returns = named(-np.arange(1.0, 101), logs=False)
    whole, part = (
        parse_spec("historical").fit(returns).forecast().risk(held(returns, 1), [0.95, 0.975])
    )
    assert whole.es == pytest.approx(98)
    assert part.es == pytest.approx((100 + 99 + 98 / 2) / 2.5)
