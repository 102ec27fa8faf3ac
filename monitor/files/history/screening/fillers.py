"""Rows that stand for no trading: zeros written for a holiday, and weekends filled in."""

import calendar
import math

import numpy as np

from models.core.returns import Floats
from models.core.trading_days import Marks, weekdays_of
from monitor.files.history.screening.findings import Closes, Finding, Repair

_PLACEHOLDERS = (0.0, -99.0, -99.99, -999.0, -9999.0, -99999.0)
_BY_CHANCE, _FEWEST_WEEKS = 1e-6, 4


def placeholder_rows(prices: Floats) -> Marks:
    """The zeros, or marks such as -999, among prices that are otherwise well above zero."""
    marked = np.isin(prices, _PLACEHOLDERS)
    real = prices[~marked]
    if not marked.any() or len(real) < 2 or real.min() <= 0:
        return np.zeros(len(prices), dtype=bool)
    # A rate that creeps down to zero gets there in steps of its usual size.
    step = np.quantile(np.abs(np.diff(real)), 0.75)
    places = np.cumsum(~marked)
    nearest = np.minimum(real[np.maximum(places - 1, 0)], real[np.minimum(places, len(real) - 1)])
    return marked & (nearest - prices > 5 * step)


def placeholder_cause(closes: Closes, row: int) -> str:
    return (
        f"{closes.symbol} is {closes.prices[row]:g} on {closes.days[row]}, among prices well above "
        "zero: that looks like a day without a price, such as a holiday"
    )


def placeholders(closes: Closes) -> list[Finding]:
    findings = []
    for rows in _runs(placeholder_rows(closes.prices)):
        days = closes.days[rows]
        cause = placeholder_cause(closes, rows[0]) + f", as do {len(rows) - 1} more" * (
            len(rows) > 1
        )
        repair = Repair(
            "the row is dropped" if len(rows) == 1 else "the rows are dropped", days, np.nan
        )
        after = closes.days[min(rows[-1] + 1, len(closes.days) - 1)]
        findings.append(Finding(closes.symbol, str(days[0]), days[0], after, cause, repair))
    return findings


def filled_weekends(closes: Closes) -> list[Finding]:
    """Days of the week that only repeat a neighbour's price, or lie half-way between two."""
    prices, weekdays = closes.prices, weekdays_of(closes.days)
    if (weekdays < 5).all():
        return []
    rise, coming = np.diff(prices, prepend=np.nan), np.diff(prices, append=np.nan)
    straight = (np.abs(coming - rise) <= 0.02 * np.abs(rise) + _tick(prices)) & (rise != 0)
    ways = (
        ("repeat the price before", rise == 0, (3, 4, 5, 6)),
        ("repeat the price after", coming == 0, (5, 6)),
        ("lie on a line between their neighbours", straight, (5, 6)),
    )
    found = {way: _every_week(weekdays, marks, resting) for way, marks, resting in ways}
    way = max(found, key=lambda way: found[way].sum())
    days = closes.days[found[way]]
    if not len(days):
        return []
    which = " and ".join(f"{calendar.day_name[day]}s" for day in np.unique(weekdays_of(days)))
    cause = (
        f"{closes.symbol}'s prices on {len(days):,} {which} from {days[0]} to {days[-1]} {way}: "
        "the weekends look filled in, and pass for quiet days"
    )
    repair = Repair("those rows are dropped", days, np.nan)
    return [Finding(closes.symbol, "weekends", days[0], days[-1], cause, repair)]


def _every_week(weekdays: np.ndarray, marks: Marks, resting: tuple[int, ...]) -> Marks:
    """The marks that come on a `resting` weekday for more weeks running than chance allows."""
    found, working = np.zeros(len(marks), dtype=bool), np.isin(weekdays, (1, 2))
    for weekday in resting:
        rows = np.flatnonzero(weekdays == weekday)
        for run in _runs(marks[rows], _FEWEST_WEEKS):
            span = slice(rows[run[0]], rows[run[-1]])
            usual = (marks[span] & working[span]).sum() / max(working[span].sum(), 1)
            if len(run) * math.log(max(usual, 0.1)) <= math.log(_BY_CHANCE) and usual < 0.5:
                found[rows[run]] = True
    return found


def _tick(prices: Floats) -> float:
    """The step to which prices are rounded, with room for their representation."""
    steps = np.diff(np.unique(prices))
    return 1.5 * float(steps.min()) if len(steps) else 0.0


def _runs(marks: Marks, shortest: int = 1) -> list[np.ndarray]:
    """The rows of each unbroken run of marks."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
    return [np.arange(start, stop) for start, stop in edges if stop - start >= shortest]
