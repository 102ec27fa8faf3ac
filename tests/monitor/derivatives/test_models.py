"""Books that are not linear, under every model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from models.catalogue import ALL, parse_spec
from models.contract import Day
from models.core.returns import Returns
from monitor.desk.history import set_up
from monitor.instruments.valuer import Valuer
from tests.desks import LAST
from tests.monitor.derivatives.markets import desk, market_history

OPTION = (
    'kind = "option", underlying = "SPX", right = "{}", strike = {}, expiry = 2024-04-01, '
    "volatility = {}"
)
INSTRUMENTS = {
    f"{right[0].upper()}{strike}": OPTION.format(right, strike, '"VIX"')
    for right in ("call", "put")
    for strike in (3800, 4000, 4200)
} | {
    "FIXED_C": OPTION.format("call", 4000, 0.2),
    "FIXED_P": OPTION.format("put", 4000, 0.2),
    "FAR": OPTION.format("put", 3850, 0.02),
    "B2": 'kind = "bond", curve = "UST", coupon = "par", maturity = "2y"',
    "B10": 'kind = "bond", curve = "UST", coupon = "par", maturity = "10y"',
}
STRATEGIES = {
    "short straddle": {"C4000": -100, "P4000": -100},
    "short straddle, fixed volatility": {"FIXED_C": -100, "FIXED_P": -100},
    "long straddle": {"C4000": 100, "P4000": 100},
    "collar": {"SPX": 100, "P3800": 100, "C4200": -100},
    "butterfly": {"C3800": 100, "C4000": -200, "C4200": 100},
    "steepener": {"B2": 4.3e6, "B10": -1e6},
}


class Market:
    def __init__(self, folder):
        prices = market_history(1001)
        path = desk(folder, INSTRUMENTS, dict.fromkeys(INSTRUMENTS, 1), quotes="par", prices=prices)
        book = set_up(path).books["b"]
        self.valuer, self.levels = Valuer(book.universe, book.calendar), book.closes[-1]
        self.times = (
            book.calendar.close_of(LAST),
            book.calendar.close_of(book.calendar.next_day(LAST)),
        )
        factors = slice(self.valuer.modelled)
        self.returns = Returns.from_closes(
            self.valuer.symbols[factors], book.closes[:, factors], self.valuer.logs[factors]
        )

    def holding(self, positions, *, hedged=False):
        exposures = self.valuer.exposures(self.valuer.vector(positions), self.levels, self.times)
        if not hedged:
            return exposures
        slope = exposures.sensitivities()[:, self.valuer.index["SPX"]].sum()
        return self.holding(positions | {"SPX": -slope / 4000})


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    return Market(tmp_path_factory.mktemp("market"))


def plain_draws(forecast, count):
    """From the fitted law by numpy's own generator: no Sobol points, tilts or tables."""
    outlook, rng = forecast.outlook, np.random.default_rng(7)
    copula = hasattr(outlook, "margins")
    matrix, nu = (
        (outlook.sampler.correlation, outlook.sampler.nu) if copula else (outlook.h, outlook.nu)
    )
    draws = rng.multivariate_normal(np.zeros(len(matrix)), matrix, count)
    draws /= np.sqrt(rng.chisquare(nu, (count, 1)) / nu)
    if copula:
        grid = np.sinh(np.linspace(-5, 5, 20_001))
        shares = np.clip(stats.t.cdf(grid, nu), 1e-13, 1 - 1e-13)
        laws = zip(draws.T, outlook.margins.laws, strict=True)
        draws = np.array([np.interp(scores, grid, law.ppf(shares)) for scores, law in laws]).T
    else:
        draws *= np.sqrt((nu - 2) / nu)
    return forecast.factors.spread(outlook.placement.centre + outlook.placement.stretch * draws)


@pytest.mark.parametrize("spec", ["copula", "dcc:dist=t"])
def test_var_and_es_are_within_two_percent_of_a_million_plain_draws(market, spec):
    forecast = parse_spec(spec).fit(market.returns).forecast()
    draws = plain_draws(forecast, 10**6)
    for name, positions in STRATEGIES.items():
        exposures = market.holding(positions, hedged="straddle" in name)
        worst = np.partition(exposures.pnl(draws), 10_000)[:10_001]
        (risk,) = forecast.risk(exposures, [0.99])
        assert (risk.var, risk.es) == pytest.approx((-worst[-1], -worst.mean()), rel=0.02), name


def related(returns, symbol):
    """Every column follows one, as an Archimedean copula needs. That one stays as it is."""
    own = returns.values[:, [returns.symbols.index(symbol)]]
    noise = 0.005 * np.random.default_rng(0).standard_normal(returns.values.shape)
    return replace(returns, values=own + noise * (np.array(returns.symbols) != symbol))


# This market's volatility never changes, which leaves APARCH's power without an estimate.
@pytest.mark.parametrize(
    "spec", [{"arch": "arch:vol=garch,o=0"}.get(x, x) for x in (*ALL, "copula:family=clayton")]
)
def test_every_model_sees_a_straddle_that_has_no_slope(market, spec):
    """Its P&L is a function of one return, so its VaR follows from the model's law of that."""
    fitted = parse_spec(spec).fit(related(market.returns, "SPX"))
    exposures = market.holding(STRATEGIES["short straddle, fixed volatility"], hedged=True)
    day = Day(market.returns.values[-1], 0.5)
    for forecast in (fitted.forecast(), fitted.forecast(day)):
        (risk,) = forecast.risk(exposures, [0.99], detail=True)
        (index,) = forecast.risk(market.holding({"SPX": 1 / 4000}), [0.99])
        moves = np.zeros((2, len(market.returns.symbols)))
        moves[:, market.valuer.index["SPX"]] = np.log1p([-0.6 * index.var, -1.6 * index.var])
        least, most = -exposures.pnl(moves)
        assert max(least, 0) < risk.var < most and risk.es >= risk.var
        assert risk.var_parts.sum() == pytest.approx(risk.var)


def test_a_factor_counts_although_the_option_is_flat_around_its_price(market):
    forecast = parse_spec("dcc:dist=t").fit(market.returns).forecast()
    exposures = market.holding({"FAR": -100})
    assert abs(exposures.sensitivities().sum()) < 0.1
    worst = np.partition(exposures.pnl(plain_draws(forecast, 10**6)), 10_000)[:10_000]
    assert forecast.risk(exposures, [0.99])[0].es == pytest.approx(-worst.mean(), rel=0.1)


@pytest.mark.parametrize("spec", ["default", "historical", "garch", "copula"])
def test_no_answer_comes_from_another_portfolios_cache(market, spec):
    fitted = parse_spec(spec).fit(market.returns)
    held = [market.holding({name: -100}) for name in ("C4000", "C4200", "P4000")]
    together = fitted.forecast()
    found = [together.risk(each, [0.99])[0].var for each in held]
    alone = [parse_spec(spec).fit(market.returns).forecast().risk(x, [0.99])[0].var for x in held]
    assert found == alone and len(set(found)) == 3


@pytest.mark.parametrize("spec", ["default", "historical", "ewma", "garch", "dcc"])
def test_a_trace_of_an_option_leaves_a_linear_books_risk_as_it_was(market, spec):
    forecast = parse_spec(spec).fit(market.returns).forecast()
    shares = {"SPX": 100, "GBP": -2e5}
    plain, traced = (
        forecast.risk(market.holding(shares | {"P4000": q}), [0.99])[0] for q in (0, 1e-6)
    )
    assert (traced.var, traced.es) == pytest.approx((plain.var, plain.es), rel=0.01)
