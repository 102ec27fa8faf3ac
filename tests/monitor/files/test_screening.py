"""Faults put into generated histories are found and undone, and markets' own moves are not."""

import numpy as np
import pytest

from monitor.files.history.prices import PriceTable, read_prices
from monitor.files.history.screening.review import Rulings, review, screen
from tests.models.simulated import market
from tests.support import market_file

DAYS = np.busday_offset("2021-01-04", np.arange(600))
CLEAN = 500 * np.exp(market(600, 5, seed=11).cumsum(axis=0))
A = CLEAN[:, 0]


def table(**columns):
    """Each column is prices on DAYS, or its own days and prices."""
    own = {s: c if isinstance(c, tuple) else (DAYS, c) for s, c in columns.items()}
    return PriceTable.of(own, ())


def scaled(prices, rows, factor):
    prices = prices.copy()
    prices[rows] *= factor
    return prices


def only_finding(faulty, symbol="A", expected=(DAYS, A)):
    """The one finding, whose repair must give the expected days and prices."""
    found = review(faulty, (), Rulings(repair=True))
    (finding,) = found.repaired
    assert finding.symbol == symbol and not found.open
    repaired = found.table.select([symbol])
    assert (repaired.days == expected[0]).all()
    assert repaired.closes[:, 0] == pytest.approx(expected[1])
    assert not screen(found.table)
    return finding


@pytest.mark.parametrize("row", [1, 300, 599])
@pytest.mark.parametrize(
    ("ratio", "words"),
    [(2, "2-for-1 split"), (4, "4-for-1 split"), (20, "20-for-1 split"), (0.1, "1-for-10 reverse")],
)
def test_a_split_is_named_and_undone(row, ratio, words):
    finding = only_finding(table(A=scaled(A, slice(row), ratio)))
    assert finding.name == f"A:{DAYS[row]}" and words in finding.cause


def test_a_split_of_three_for_two():
    assert "3-for-2" in only_finding(table(A=scaled(A, slice(300), 1.5))).cause


@pytest.mark.parametrize("factor", [0.01, 100])
@pytest.mark.parametrize("rows", [(200, 201), (200, 203), (100, 450), (0, 300), (597, 600)])
def test_days_or_years_in_another_unit(rows, factor):
    finding = only_finding(table(A=scaled(A, slice(*rows), factor)))
    assert finding.topic == str(DAYS[rows[0] or rows[1]]) and "pence" in finding.cause


def test_several_faults_in_one_series_are_all_undone():
    faulty = scaled(scaled(A, slice(150), 3), np.r_[50:53, 400, 402, 410:470], 0.01)
    found = review(table(A=scaled(faulty, 500, 0)), (), Rulings(repair=True))
    assert found.table.closes[:, 0] == pytest.approx(np.delete(A, 500))


@pytest.mark.parametrize("factor", [0, 1.3, 7.7])
def test_a_zero_or_a_stray_price_is_dropped(factor):
    kept = np.delete(DAYS, 250), np.delete(A, 250)
    assert only_finding(table(A=scaled(A, 250, factor)), "A", kept).topic == str(DAYS[250])


@pytest.mark.parametrize("since", [0, 500])
@pytest.mark.parametrize("way", ["before", "after", "line"])
def test_weekends_filled_in(way, since):
    days = np.union1d(DAYS, np.arange(DAYS[since], DAYS[-1]))
    prices = {
        "before": A[DAYS.searchsorted(days, "right") - 1],
        "after": A[DAYS.searchsorted(days)],
        "line": np.interp(days.astype(int), DAYS.astype(int), A),
    }
    assert only_finding(table(A=(days, prices[way]))).name == "A:weekends"


def test_a_filled_weekend_of_thursday_and_friday():
    own = np.busday_offset("2021-01-04", np.arange(600), weekmask="1110011")
    days = np.arange(own[0], own[-1] + 1)
    filled = table(A=(days, A[own.searchsorted(days, "right") - 1]))
    assert "Thursdays and Fridays" in only_finding(filled, "A", (own, A)).cause


SUMMER = np.isin(DAYS.astype("datetime64[M]").astype(int) % 12, range(3, 10))
SUMMER = np.repeat(SUMMER[::5], 5)


@pytest.mark.parametrize(
    ("days", "words"), [(DAYS - 1, "early"), (DAYS + 1, "late"), (DAYS - SUMMER * 1, "early")]
)
def test_dates_moved_by_a_time_zone(days, words):
    finding = only_finding(table(A=(days, A), B=CLEAN[:, 1]))
    assert f"a day {words}" in finding.cause and finding.cause.count("B") == 1


@pytest.mark.parametrize("step", [-1, 1])
def test_a_series_that_is_a_whole_row_off(step):
    close = {s: A * CLEAN[:, i] ** 0.3 for i, s in enumerate("BC", 1)}
    only_finding(table(A=(np.busday_offset(DAYS, step), A), **close))


def test_other_weeks_and_earlier_closes_are_no_shift():
    moves = np.diff(np.log(A), prepend=np.log(500))
    noise = np.random.default_rng(0).normal(0, moves.std(), (2, 600))
    asia = np.exp(np.cumsum(0.55 * np.roll(moves, 1) + 0.8 * noise[0]))
    gulf = np.exp(np.cumsum(0.3 * np.roll(moves, 1) + noise[1]))
    assert not screen(table(A=A, ASIA=asia, GULF=(DAYS - 1, gulf)))


def test_returns_and_yields_are_not_prices():
    moves = np.diff(np.log(A), prepend=np.log(500))
    columns = {"P": 100 * moves, "D": moves, "G": 1 + moves, "DGS10": A / 125, "PENNY": A / 125}
    found = {finding.name: finding.cause for finding in screen(table(**columns))}
    assert list(found) == ["P:returns", "D:returns", "G:returns", "DGS10:yields"]
    assert "in percent" in found["P:returns"] and "percent" not in found["D:returns"]
    assert not screen(table(DGS10=A / 125, SPREAD=A - A.mean()), {"DGS10", "SPREAD"})


def test_crashes_stay():
    assert not screen(table(A=scaled(A, slice(300, None), 0.41)))
    wild = scaled(scaled(A, slice(300, None), 0.53), [301, 303, 305], 0.91)
    assert not screen(table(A=wild))
    falls = scaled(CLEAN, slice(300, None), np.array([0.5, 0.8, 0.85, 0.75, 0.9]))
    assert not screen(table(**dict(zip("ABCDE", falls.T, strict=True))))


def test_clean_markets_have_no_findings():
    closes = 100 * np.exp(market(600, 200, seed=4).cumsum(axis=0))
    assert not screen(table(**{f"S{i}": column.round(2) for i, column in enumerate(closes.T)}))


@pytest.mark.filterwarnings("error")
def test_any_table_is_screened_and_repaired_without_an_error():
    rng = np.random.default_rng(0)
    for _ in range(400):
        columns = {}
        for symbol in ("A", "B", "10Y", "D")[: rng.integers(1, 5)]:
            count = rng.choice([1, 2, 3, 8, 30, 120])
            week = rng.choice(["1111100", "1111111", "1111001", "0111110", "0000010"])
            days = np.busday_offset("2021-01-04", np.arange(count), "forward", week)
            moves = rng.normal(0, rng.choice([0, 0.01, 1]), count)
            odd = rng.choice([0, -1, 0.01, 100, 0.5, 2, 1e-200, 1e200], count)
            marked = np.where(rng.random(count) < rng.choice([0, 0.05, 1]), odd, 1)
            columns[symbol] = days, np.exp(moves.cumsum()) * marked
        found = review(table(**columns), (), Rulings(repair=True))
        assert found.table.symbols == tuple(columns)
        assert not np.isnan(found.table.closes).all(axis=0).any()
        assert all(note.startswith(tuple(columns)) for note in found.warnings(found.table.days))


def test_rulings_choose_among_the_findings():
    faulty = table(A=scaled(scaled(A, slice(100), 2), slice(300), 4))
    first, second = f"A:{DAYS[100]}", f"a:{DAYS[300]}"
    for rulings in (Rulings(True, (first,)), Rulings((second,), (first,))):
        found = review(faulty, (), rulings)
        assert found.table.closes[:, 0] == pytest.approx(scaled(A, slice(100), 2))
        assert not found.open and not found.unknown
    assert "'B:dates'" in review(faulty, (), Rulings(accept=("B:dates",))).warnings(DAYS)[0]


@pytest.mark.parametrize(
    "name", ["daily/world_indices.csv", "daily/fx_ecb.csv", "daily/oil.csv", "ohlc/crypto.csv.gz"]
)
def test_real_crashes_stay(name):
    assert not screen(read_prices([market_file(name)]))
