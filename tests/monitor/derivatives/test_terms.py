"""Bad terms get an error that names their key and cause."""

import pytest

from monitor.desk.history import set_up
from monitor.errors import InputError
from tests.monitor.derivatives.markets import PUT, desk, market_history

BOND = 'kind = "bond", curve = "UST", coupon = "4%", maturity = 2030-01-15'
FORWARD = 'kind = "fx_forward", strike = 1, expiry = "3m", '


@pytest.mark.parametrize(
    ("terms", "problem"),
    [
        (PUT.replace('"SPX"', '"SPY"'), r"instruments\.X: .*no 'SPY'.*did you mean 'SPX'"),
        (PUT.replace('"VIX"', '"VXN"'), r"instruments\.X: .*no 'VXN'"),
        (PUT.replace('"VIX"', '"-20%"'), r"X\.volatility: must be above 0"),
        (PUT.replace('"VIX"', "20"), r"X\.volatility: must be a percentage with its sign"),
        (PUT.replace("4000", "-1"), r"X\.strike: must be above 0"),
        (PUT.replace('right = "put", ', ""), r"X\.right: this key is missing"),
        (PUT.replace("2024-03-15", '"March"'), r"X\.expiry: must be a date"),
        (PUT.replace('"SPX"', '"X"'), "refers to itself"),
        (PUT.replace('"SPX"', '"ON"'), r"X\.underlying: it must be a share"),
        (PUT + ', rate = "USD"', r"X\.rate: there is no curve 'USD'"),
        (PUT + ', coupon = "4%"', r"X\.coupon: this key is for the kind 'bond'"),
        (PUT + ', currency = "GBP"', r"X\.currency: .*underlying is in USD"),
        ("strike = 10", r"X\.strike: this key is for the kind 'option' or 'fx_forward'"),
        (BOND.replace('"4%"', "4"), r"X\.coupon: must be a percentage with its sign"),
        (BOND + ", frequency = 5", r"X\.frequency: must be 1, 2, 3, 4, 6 or 12"),
        (BOND + ', day_count = "Bus/252"', r"X\.day_count: must be one of"),
        (BOND + ", start = 2031-01-01", r"X\.start: it needs a maturity that is a later date"),
        (BOND.replace("bond", "swap").replace("coupon", "fixed"), r"X\.start: this key is missing"),
        (FORWARD + 'pair = "GBP/USD", rates = { GBP = 0 }', r"X\.rates: give one for each"),
        (FORWARD + 'pair = "EUR/USD", rates = { EUR = 0, USD = 0 }', r"X\.pair: .*gives EUR/USD"),
        ('kind = "future", factor = "WTI"', r"instruments\.X: .*no 'WTI' to give it its moves"),
        ("beta = 2", r"X\.beta: it goes with a proxy"),
    ],
)
def test_a_bad_term(tmp_path, terms, problem):
    with pytest.raises(InputError, match=problem):
        set_up(desk(tmp_path, {"X": terms}, {"X": 1}))


@pytest.mark.parametrize(
    ("shock", "problem"),
    [
        ('UST = "1%"', "could mean two things"),
        ("VIX = 10", "write points"),
        ('SPX = "10bp"', "is not a rate"),
        ('X = "-10%"', "X moves with SPX"),
    ],
)
def test_an_ambiguous_shock(tmp_path, shock, problem):
    with pytest.raises(InputError, match=problem):
        set_up(desk(tmp_path, {"X": PUT}, {"X": 1}, book=f"stress = {{ s = {{ {shock} }} }}"))


def test_a_volatility_in_decimals_needs_its_multiplier(tmp_path):
    rows = [line.split(",") for line in market_history().splitlines()]
    rows[1:] = [[*row[:2], str(float(row[2]) / 100), *row[3:]] for row in rows[1:]]
    prices = "".join(",".join(row) + "\n" for row in rows)
    with pytest.raises(InputError, match=r"instruments\.VIX: .*multiplier = 100"):
        set_up(desk(tmp_path, {"X": PUT}, {"X": 1}, prices=prices))
    assert not set_up(
        desk(tmp_path, {"X": PUT, "VIX": "multiplier = 100"}, {"X": 1}, prices=prices)
    ).warnings


def test_a_master_gives_terms_and_a_shares_columns_stay_tags(tmp_path):
    (tmp_path / "master.csv").write_text(
        "Symbol;Kind;Underlying;Right;Strike;Expiry;Volatility;Multiplier;Style;Curve;Coupon;Maturity\n"
        "Y;option;SPX;put;95%;30d;VIX;;;;;\n"
        "X;Option;SPX;P;4000,0;15.03.2024;VIX;100;;;;\n"
        "B;bond;;;;;;;;UST;4,0%;15.01.2030\n"
        "SPX;;;;;;;;growth;;;\n"
    )
    typed = set_up(desk(tmp_path, {"X": PUT, "B": BOND}, {"X": 1})).books["b"]
    listed = set_up(desk(tmp_path, {}, {"X": 1}, top='instrument_master = "master.csv"')).books["b"]
    assert [listed.instrument(name) for name in "XB"] == [typed.instrument(name) for name in "XB"]
    assert listed.instrument("Y").terms.strike.share == 0.95
    assert listed.instrument("SPX").tags == {"style": "growth"}
