"""Markets with different weekends, holidays and first days in one table."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from models.catalogue import ALL, parse_spec
from models.contract import Day
from models.core.returns import Returns
from models.core.trading_days import TradingDays, weekdays_of
from models.screening import window_warnings
from tests.models.simulated import held, market

DAYS = np.datetime64("2021-01-04") + np.arange(1100)
WEEKDAY = weekdays_of(DAYS)
SHARE, COIN, TEHRAN = WEEKDAY < 5, WEEKDAY < 7, ~np.isin(WEEKDAY, (3, 4))
MONDAY = 700


def spans(*columns):
    return TradingDays.of(WEEKDAY, np.column_stack(columns)).spans.T


def without(column, *rows):
    return column & ~np.isin(np.arange(len(DAYS)), rows)


def test_a_weekend_is_no_time_for_the_market_that_keeps_it():
    for found, priced in zip(spans(SHARE, COIN, TEHRAN), (SHARE, COIN, TEHRAN), strict=True):
        assert (found[14:] == priced[14:]).all()


def test_a_missed_day_counts_if_a_market_with_that_week_was_open_or_the_silence_is_long():
    holiday = without(SHARE, MONDAY)
    assert spans(holiday, COIN)[0, MONDAY + 1] == 1
    assert spans(holiday, COIN, SHARE)[0, MONDAY + 1] == 2
    assert spans(holiday, without(COIN, MONDAY))[0, MONDAY + 1] == 2
    assert spans(without(SHARE, *range(MONDAY, MONDAY + 14)), COIN)[0, MONDAY + 14] == 11
    assert spans(without(COIN, MONDAY), SHARE)[0, MONDAY + 1] == 2


def test_instruments_with_the_same_days_have_the_spans_of_one_of_them():
    alone = spans(SHARE, COIN, TEHRAN)
    assert (spans(COIN, SHARE, TEHRAN, SHARE, COIN) == alone[[1, 0, 2, 0, 1]]).all()


def test_a_stray_sunday_does_not_open_the_market_on_sundays():
    stray = SHARE | (np.arange(len(DAYS)) == MONDAY - 1)
    assert spans(stray, COIN, SHARE)[0, MONDAY + 7] == 1


def test_spans_use_nothing_later_and_one_more_row_agrees_with_the_whole():
    rng = np.random.default_rng(0)
    priced = np.column_stack([SHARE, SHARE, COIN, TEHRAN]) & (rng.random((len(DAYS), 4)) > 0.2)
    whole = TradingDays.of(WEEKDAY, priced).spans
    for row in range(10, 120):
        before = TradingDays.of(WEEKDAY[:row], priced[:row])
        assert (before.spans == whole[:row]).all()
        assert (before.next_spans(WEEKDAY[row], priced[row]) == whole[row]).all()


@cache
def mixed():
    """A share, a coin, and a share that starts late and has holidays of its own."""
    late = SHARE & (np.arange(len(DAYS)) > 150) & (np.random.default_rng(1).random(len(DAYS)) > 0.1)
    moves = market(len(DAYS), 3, seed=5) * np.column_stack([SHARE, COIN, SHARE])
    closes = np.where(np.column_stack([SHARE, COIN, late]), np.exp(moves.cumsum(axis=0)), np.nan)
    return Returns.from_closes("ABC", closes, np.ones(3, dtype=bool), DAYS)


def test_a_window_has_as_many_days_of_a_share_as_of_a_coin():
    window = mixed().window(1000, 300)
    assert (~np.isnan(window.values)).sum(axis=0)[:2].tolist() == [300, 300]
    assert len(window) == 420 and not window_warnings(window)
    assert "C starts late" in window_warnings(mixed().window(1000, 700))[0]


@cache
def fits(spec):
    """After a Friday's close, and after the Saturday's and the Sunday's."""
    friday = int(np.flatnonzero(WEEKDAY[1:-3] == 4)[-1])
    found = [parse_spec(spec).fit(mixed().rows(0, friday + 1))]
    for row in (friday + 1, friday + 2):
        found.append(found[-1].step(Day.of(mixed(), row)))
    return found


def risk(spec, amounts, detail=False):
    return fits(spec)[-1].forecast().risk(held(mixed(), *amounts), [0.95], detail=detail)[0]


@pytest.mark.parametrize("spec", ALL)
def test_the_risk_of_a_share_does_not_grow_over_its_weekend(spec):
    friday = fits(spec)[0].forecast().risk(held(mixed(), 1, 0, 0), [0.95])[0]
    assert risk(spec, (1, 0, 0)).var == pytest.approx(friday.var, rel=0.08)
    saturday = Day.of(mixed(), int(np.flatnonzero(WEEKDAY[1:] == 5)[-1]))
    noon = fits(spec)[0].forecast(replace(saturday, elapsed=0.5))
    assert noon.risk(held(mixed(), 1, 0, 0), [0.95])[0].var == pytest.approx(friday.var, rel=0.08)


@pytest.mark.parametrize("spec", ALL)
def test_a_contribution_vanishes_with_its_holding(spec):
    for small in range(3):
        amounts = np.where(np.arange(3) == small, 0.01, 1e6)
        found = risk(spec, amounts, detail=True)
        assert abs(found.var_parts[small]) < 0.01 and abs(found.es_parts[small]) < 0.01
        assert found.var == pytest.approx(risk(spec, amounts.round()).var, rel=0.01)


# CAViaR's estimates move in jerks, so its contributions hold them still and no refit can match.
@pytest.mark.parametrize("spec", [spec for spec in ALL if spec != "caviar"])
def test_a_contribution_is_the_change_in_risk_for_a_small_change_in_the_holding(spec):
    rng = np.random.default_rng(2)
    # A tail fitted to a few worst days is jagged at close range.
    step = 0.2 if spec in ("pot", "gev", "default") or "tails=gpd" in spec else 0.05
    for sizes in ((1, 2, 1), (1, 0.2, 0.5), (0.3, 1, 0.1)):
        amounts = sizes * rng.uniform(0.9, 1.1, 3) * (1, 1, rng.choice((-1, 1)))
        found = risk(spec, amounts, detail=True)
        for part, change in zip(found.es_parts, step * np.diag(amounts), strict=True):
            slope = (risk(spec, amounts + change).es - risk(spec, amounts - change).es) / step / 2
            assert part == pytest.approx(slope, abs=0.03 * found.es)
