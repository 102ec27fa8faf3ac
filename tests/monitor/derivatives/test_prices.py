"""Prices and Greeks against QuantLib's engines on a seeded grid, and the bounds that must hold."""

import csv
import io
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.pricing.american import american
from models.pricing.black import Contracts, Underlyings, european
from monitor.desk.history import set_up
from monitor.instruments.sensitivities import Sensitivities
from monitor.instruments.upkeep import last_known
from monitor.instruments.valuer import Valuer
from tests.desks import LAST, weekdays
from tests.monitor.derivatives import quantlib as oracle
from tests.monitor.derivatives.markets import LEVELS, desk, market_history

NODES = {years: LEVELS[f"{years}Y"] for years in (1, 2, 5, 10)}
LATER = weekdays(8000, LAST + timedelta(3))


class Priced:
    """Instruments as a desk file has them, at the history's last close."""

    def __init__(self, folder, terms, moved=None, **more):
        names = [f"I{place}" for place in range(len(terms))]
        path = desk(folder, dict(zip(names, terms, strict=True)), dict.fromkeys(names, 1), **more)
        book = set_up(path).books["b"]
        self.valuer, self.time = Valuer(book.universe, book.calendar), book.calendar.close_of(LAST)
        self.levels, self.columns = last_known(book.closes), [self.valuer.index[n] for n in names]
        for symbol, level in (moved or {}).items():
            self.levels[self.valuer.index[symbol]] = level
        self.prices = self.valuer.prices(self.levels, self.time)[self.columns]
        self.values = self.valuer.values(self.levels, self.time)[self.columns]

    def greek(self, measure, only=None):
        found = Sensitivities(self.valuer, self.levels, self.time)
        return found.by_instrument(measure, np.ones(len(self.levels)), only)[self.columns]


def option_grid(count, seed, longest):
    rng = np.random.default_rng(seed)
    return [
        (
            str(rng.choice(["call", "put"])),
            round(4000 * float(np.exp(rng.uniform(-0.4, 0.4))), 2),
            LATER[int(longest ** rng.random())],
            round(rng.uniform(0.05, 0.9), 3),
            round(rng.uniform(-0.01, 0.1), 3),
            round(rng.uniform(0, 0.06), 3) * int(rng.integers(2)),
        )
        for _ in range(count)
    ]


def option_terms(right, strike, expiry, vol, rate, dividend, style="european"):
    return (
        f'kind = "option", underlying = "SPX", right = "{right}", strike = {strike}, expiry = '
        f"{expiry}, volatility = {vol}, rate = {rate}, dividend_yield = {dividend}, "
        f'style = "{style}"'
    )


def test_european_prices_and_greeks(tmp_path):
    grid = option_grid(200, 1, 1300)
    ours = Priced(tmp_path, [option_terms(*each) for each in grid])
    theirs = [oracle.option(LAST, *each[:3], 4000, *map(float, each[3:])) for each in grid]
    expected = np.array(
        [(x.NPV(), 40 * x.delta(), 1600 * x.gamma(), x.vega() / 100) for x in theirs]
    )
    found = np.array([ours.prices, *map(ours.greek, ("delta", "gamma", "vega"))]).T
    assert found == pytest.approx(expected, abs=1e-8 * 4000, rel=0)
    tomorrow = LAST + timedelta(1)
    later = [oracle.option(tomorrow, *x[:3], 4000, *map(float, x[3:])).NPV() for x in grid]
    assert ours.greek("theta") == pytest.approx(later - expected[:, 0], abs=1e-8 * 4000, rel=0)


def test_american_prices_and_greeks(tmp_path):
    grid = option_grid(120, 2, 780)
    ours = Priced(tmp_path, [option_terms(*each, "american") for each in grid])
    theirs = [oracle.option(LAST, *x[:3], 4000, *map(float, x[3:]), american=True) for x in grid]
    assert ours.prices == pytest.approx([each.NPV() for each in theirs], abs=1e-3 * 4000, rel=0)
    assert ours.greek("delta") == pytest.approx([40 * x.delta() for x in theirs], abs=0.4, rel=0)
    plain = Priced(tmp_path, [option_terms(*each) for each in grid])
    assert (ours.prices - plain.prices).max() > 0.02 * 4000


@pytest.mark.parametrize(
    ("underlying", "keys", "dividend"),
    [("GBP", "dividend_yield = 0.03, ", 0.03), ("ES", "", None)],
    ids=["Garman-Kohlhagen", "Black-76"],
)
def test_options_on_an_exchange_rate_and_on_a_future_with_a_curve(
    tmp_path, underlying, keys, dividend
):
    spot, future = {"GBP": 1.25, "ES": 4020}[underlying], 'ES = { kind = "future", factor = "SPX" }'
    terms = (
        f'kind = "option", underlying = "{underlying}", right = "call", strike = {spot}, {keys}'
        f'expiry = 2025-09-19, volatility = "VIX", rate = "UST" }}\n{future[:-2]}'
    )
    curve = oracle.zero_curve(LAST, NODES)
    expected = oracle.option(LAST, "call", spot, "2025-09-19", spot, 0.2, curve, dividend or curve)
    found = Priced(tmp_path, [terms], more={"ES": 4020}).prices[0]
    assert found == pytest.approx(expected.NPV(), abs=1e-8 * spot, rel=0)


def test_a_surface_is_linear_in_moneyness_and_in_total_variance(tmp_path):
    nodes = [("73d", 0.9, "VIX"), ("73d", 1.1, "LOW"), ("1y", 1.0, "FAR")]
    listed = ", ".join(f'{{ tenor = "{t}", moneyness = {m}, symbol = "{s}" }}' for t, m, s in nodes)
    rows = list(csv.reader(io.StringIO(market_history())))
    lines = [
        [*rows[0], "LOW", "FAR"],
        *([*x, float(x[2]) * 0.8, float(x[2]) * 1.5] for x in rows[1:]),
    ]
    cases = {(3800, 73): 0.19, (3000, 28): 0.2, (5000, 73): 0.16, (4000, 728): 0.3}
    cases[4000, 182] = np.sqrt((0.18**2 * 73 * 183 + 0.3**2 * 365 * 109) / 292 / 182)
    grid = [("put", strike, LAST + timedelta(days)) for strike, days in cases]
    terms = [option_terms(*each, '"VOL"', 0, 0) for each in grid]
    prices = "".join(",".join(map(str, line)) + "\n" for line in lines)
    ours = Priced(tmp_path, terms, top=f"[surfaces.VOL]\nnodes = [{listed}]", prices=prices)
    expected = [
        oracle.option(LAST, *x, 4000, v).NPV() for x, v in zip(grid, cases.values(), strict=True)
    ]
    assert ours.prices == pytest.approx(expected, abs=1e-8 * 4000, rel=0)


@pytest.mark.parametrize("quotes", ["zero", "par"])
@pytest.mark.parametrize(
    "nodes", [NODES, {1: -0.6, 2: -0.7, 5: -0.3, 10: 0.1}], ids=["usual", "negative"]
)
def test_bonds(tmp_path, quotes, nodes):
    rng = np.random.default_rng(3)
    grid = [
        (
            round(rng.uniform(0, 0.08), 3) * bool(rng.integers(5)),
            LAST + timedelta(int(rng.integers(1, 30 * 365))),
            int(rng.choice([1, 2, 4])),
            str(rng.choice(list(oracle.COUNTERS))),
            round(rng.uniform(0, 0.02), 4) * int(rng.integers(2)),
        )
        for _ in range(60)
    ] + [(0.04, "2031-02-28", 2, "Actual/Actual", 0.0), (0.04, "2030-03-01", 2, "30/360", 0.0)]
    terms = [
        f'kind = "bond", curve = "UST", coupon = {c}, maturity = {m}, frequency = {f}, '
        f'day_count = "{d}", spread = {s}'
        for c, m, f, d, s in grid
    ]
    ours = Priced(tmp_path, terms, {f"{y}Y": x for y, x in nodes.items()}, quotes=quotes)

    def prices(percents):
        curve = getattr(oracle, f"{quotes}_curve")(LAST, percents)
        bonds = [oracle.bond(curve, *each) for each in grid]
        return np.array([(each.cleanPrice(), each.dirtyPrice()) for each in bonds]).T

    clean, dirty = prices(nodes)
    assert ours.prices == pytest.approx(clean, abs=1e-6, rel=0)
    assert ours.values == pytest.approx(dirty, abs=1e-6, rel=0)
    for years in nodes:
        gains = (prices(nodes | {years: nodes[years] - 0.01})[1] - dirty) / 100
        assert ours.greek("dv01", f"{years}Y") == pytest.approx(gains, abs=1e-8, rel=0)


def test_a_par_bond_is_worth_par_and_has_only_its_own_nodes_dv01(tmp_path):
    terms = [
        'kind = "bond", curve = "UST", coupon = "4.1%", maturity = 2029-03-01',
        'kind = "bond", curve = "UST", coupon = "par", maturity = "7y"',
    ]
    ours = Priced(tmp_path, terms, quotes="par")
    assert ours.prices == pytest.approx([100, 100], abs=1e-9)
    assert ours.greek("dv01", "5Y")[0] == pytest.approx(ours.greek("dv01")[0], rel=1e-9)


@pytest.mark.parametrize(
    ("start", "maturity"),
    # Every payment falls on a weekday, since QuantLib's index knows no others.
    [("2024-01-15", "2027-01-15"), ("2024-09-16", "2027-09-16"), ("2023-11-01", "2027-09-16")],
)
def test_swaps(tmp_path, start, maturity):
    rows = list(csv.DictReader(io.StringIO(market_history())))
    terms = (
        f'kind = "swap", curve = "UST", fixed = "3.8%", start = {start}, maturity = {maturity}, '
        'fixings = "ON"'
    )
    fixings = {row["date"]: float(row["ON"]) for row in rows}
    expected = oracle.swap(oracle.zero_curve(LAST, NODES), 0.038, start, maturity, fixings).NPV()
    assert Priced(tmp_path, [terms]).values[0] == pytest.approx(expected, abs=1e-8, rel=0)


def test_a_forward_is_the_difference_of_its_two_discounted_legs(tmp_path):
    forward = 'kind = "fx_forward", expiry = 2024-06-19, rates = { GBP = "5%", USD = "UST" }, '
    terms = [
        forward + 'pair = "GBP/USD", strike = 1.2',
        forward + 'pair = "USD/GBP", strike = 0.75',
    ]
    ours, day = Priced(tmp_path, terms), oracle.on("2024-06-19")
    dollar, pound = (
        oracle.zero_curve(LAST, NODES).discount(day),
        oracle.flat(LAST, 0.05).discount(day),
    )
    expected = [1.25 * pound - 1.2 * dollar, 0.8 * dollar - 0.75 * pound]
    assert ours.values == pytest.approx(expected, abs=1e-12)
    assert ours.greek("delta") == pytest.approx([0.0125 * pound, -0.01 * dollar])


def _values(pricer, sign, spots, years, vols, rates, dividend):
    spots, vols, rates = np.broadcast_arrays(*map(np.atleast_1d, (spots, vols, rates)))
    terms = np.array([sign]), np.ones(1), np.array([years]), np.zeros(1, np.intp)
    rows = (np.array([row], dtype=float) for row in (vols, rates, 0 * rates + dividend))
    return pricer(Contracts(*terms, *rows), Underlyings.of(np.array([spots], dtype=float)))[0]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.floats(0.05, 20),
    st.floats(0, 10),
    st.floats(1e-4, 3),
    st.floats(-0.02, 0.2),
    st.floats(-0.02, 0.2),
)
def test_parity_and_the_bounds_of_no_arbitrage(spot, years, vol, rate, dividend):
    def value(pricer, sign, price=spot, volatility=vol):
        return _values(pricer, sign, price, years, volatility, rate, dividend)[0]

    asset, cash, slack = spot * np.exp(-dividend * years), np.exp(-rate * years), 1e-12 * (1 + spot)
    assert value(european, 1.0) - value(european, -1.0) == pytest.approx(asset - cash, abs=slack)
    for sign, most in ((1.0, max(spot, asset)), (-1.0, max(1, cash))):
        plain = value(european, sign)
        assert max(sign * (asset - cash), 0) - slack <= plain <= most + slack
        assert value(european, sign, volatility=1.1 * vol) >= plain - slack
        around = value(european, sign, 0.99 * spot) + value(european, sign, 1.01 * spot)
        assert around >= 2 * plain - slack
        assert max(plain, sign * (spot - 1)) <= value(american, sign) <= most * (1 + 1e-3)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_american_values_in_many_scenarios_are_those_of_each_alone(sign):
    rng = np.random.default_rng(4)
    for years in (0.02, 0.3, 2.0):
        spots, vols = np.exp(rng.normal(0, 0.2, 200)), 0.3 * np.exp(rng.normal(0, 0.2, 200))
        rates = rng.normal(0.05, 0.001, 200)
        together = _values(american, sign, spots, years, vols, rates, 0.04)
        alone = [
            _values(american, sign, s, years, v, r, 0.04)[0]
            for s, v, r in zip(spots, vols, rates, strict=True)
        ]
        assert together == pytest.approx(alone, abs=1e-4)
