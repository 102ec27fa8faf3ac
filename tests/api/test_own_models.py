"""A user's own model, passed in or installed; and `arch`, which is built the same way."""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from arch import univariate
from scipy import stats

import tailwatch
from models.catalogue import parse_spec
from models.installed import installed
from tests.desks import MON, drifting, flat, replay, write_desk
from tests.models.simulated import held, named
from tests.models.simulated import market as simulated
from tests.models.specs import ARCH_VARIANTS
from tests.monitor.cli.offline import market, refusal, run

PRICES = pd.DataFrame(market(300), index=pd.bdate_range("2020-01-06", periods=300))
PACKAGE = '''
from dataclasses import dataclass
import numpy as np
from scipy import stats
import tailwatch

@dataclass(frozen=True)
class Recent(tailwatch.PortfolioModel):
    """Normal, as wide as the last days."""
    days: int = 30

    def next_day(self, pnl, parameters):
        return stats.norm(0, np.sqrt(np.mean(pnl[-self.days:] ** 2)))

class Faulty(tailwatch.PortfolioModel):
    def next_day(self, pnl, parameters):
        return {}["key"]

class Forgetful(tailwatch.PortfolioModel):
    def __init__(self, days=5):
        pass
'''


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Installed as pip would leave it."""
    (tmp_path / "my_models.py").write_text(PACKAGE)
    (about := tmp_path / "my_models-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: my-models\nVersion: 1\n")
    points = [f"{name.lower()} = my_models:{name}" for name in ("Recent", "Faulty")]
    (about / "entry_points.txt").write_text("\n".join(["[tailwatch.models]", *points, ""]))
    monkeypatch.syspath_prepend(tmp_path)
    installed.cache_clear()
    yield about / "entry_points.txt"
    installed.cache_clear()
    sys.modules.pop("my_models", None)


def giving(law):
    @dataclass(frozen=True)
    class Fixed(tailwatch.PortfolioModel):
        def next_day(self, pnl, parameters):
            return law

    return tailwatch.risk(PRICES, model=Fixed, level=0.99, window=250).table.iloc[0]


def test_var_and_es_are_those_of_the_law_that_it_gives():
    quantile = stats.t.ppf(0.99, 4)
    shortfall = stats.t.pdf(quantile, 4) / 0.01 * (4 + quantile**2) / 3
    found = giving(stats.t(4))
    assert (found["var"], found.es) == pytest.approx((quantile, shortfall), rel=1e-5)
    assert giving(np.arange(-100.0, 901))["var"] == pytest.approx(90)
    with pytest.warns(tailwatch.TailwatchWarning, match="ES is infinite"):
        assert np.isnan(giving(stats.cauchy()).es)


@pytest.mark.parametrize("law", [None, 1.0, [1.0, np.nan], stats.norm(0, -1), "text"])
def test_anything_else_is_refused(law):
    with pytest.raises(tailwatch.InputError):
        giving(law)


def test_an_installed_model_runs_live_through_refits_and_restarts(package, tmp_path):
    settings = {"model": "recent:days=5", "challengers": ["faulty"], "refit": 2}
    desk = write_desk(tmp_path / "desk", {"A": 100.0, "B": 50.0}, {"A": 10}, **settings)
    days = drifting(6)
    events = replay(desk, flat(days))
    prices = np.array([100, *(day[0]["price"] for day in days)])
    pnl = 10 * prices[-1] * (prices[2:] / prices[1:-1] - 1)
    var = events.of("forecast", model="recent:days=5")[-1]["var"]
    assert var == pytest.approx(stats.norm.ppf(0.99) * np.sqrt(np.mean(pnl**2)))
    assert "Faulty raised KeyError" in events.of("model.failed")[0]["reason"]
    assert events.of("result", day=MON, model="recent:days=5")
    assert "recent: Normal, as wide as the last days." in run("models").out


@pytest.mark.parametrize(
    ("source", "spec", "said"),
    [
        ("my_models:Recent", "mine:dys=5", "did you mean 'days'"),
        ("my_models:Recent", "mine:days=1.5", "days must be WHOLE"),
        ("my_models:Absent", "mine", "can't be loaded from my_models:Absent"),
        ("my_models:np", "mine", "is no model"),
        ("my_models:Forgetful", "mine", "days must be a field"),
    ],
)
def test_a_mistake_in_the_package_or_the_spec_is_named(package, source, spec, said):
    package.write_text(f"[tailwatch.models]\nmine = {source}\n")
    assert said in refusal("risk", "unread.csv", "--model", spec)


def test_a_longer_horizon_needs_paths(package):
    with pytest.raises(tailwatch.InputError, match="one day only"):
        tailwatch.risk(PRICES, model="recent", horizon=10, window=250)


PEERS = [
    (univariate.APARCH(), univariate.StudentsT()),
    (univariate.GARCH(), univariate.Normal()),
    (univariate.GARCH(1, 1, 1, 1.0), univariate.GeneralizedError()),
    (univariate.EGARCH(1, 1, 1), univariate.SkewStudent()),
    *(
        (process, univariate.StudentsT())
        for process in (
            *(univariate.ARCH(5), univariate.NGARCH(), univariate.FIGARCH(), univariate.FIAPARCH()),
            *(univariate.HARCH([1, 5, 22]), univariate.MIDASHyperbolic(asym=True)),
            *(univariate.EWMAVariance(None), univariate.RiskMetrics2006()),
        )
    ),
]


@pytest.mark.parametrize(("spec", "peer"), [*zip(("arch", *ARCH_VARIANTS), PEERS, strict=True)])
def test_arch_forecasts_as_its_library_does(spec, peer):
    y = simulated(500, 1)
    returns = named(y, logs=False)
    found = parse_spec(spec).fit(returns).forecast().risk(held(returns, 1), [0.99])[0]
    with warnings.catch_warnings(action="ignore"):
        fit = univariate.ConstantMean(100 * y, None, *peer).fit(disp="off")
    shape = fit.params[peer[1].parameter_names()]
    sigma = np.sqrt(fit.forecast().variance.iloc[-1, 0])
    assert 100 * found.var == pytest.approx(
        -fit.params.mu - sigma * peer[1].ppf(0.01, shape), rel=0.01
    )


def test_fit_gives_its_parameters_and_claims_nothing_of_its_residuals():
    found = tailwatch.fit(PRICES, model="arch:vol=garch,o=0", window=250)
    assert {"omega", "alpha[1]", "beta[1]", "nu"} <= set(found.params["name"])
    assert "only a backtest can judge it" in repr(found) and "ignores" not in repr(found)
