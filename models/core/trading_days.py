"""On which days each factor's own market would have traded, judged from its earlier prices.

A table has a row whenever any market is open. For a share beside a coin, the coin's weekend is
no time at all, and neither is a holiday on which only the coin has a price.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.int64]
Marks = NDArray[np.bool_]
Weeks = NDArray[np.uint8]
"""A bit for each weekday on which a market trades, from Monday in the lowest."""

_MONDAY_TO_WEDNESDAY, _MONDAY_TO_FRIDAY, _WEEKEND = 0b0000111, 0b0011111, 0b1100000
_RECENT, _OFTEN = 40, 3
"""A weekday is a market's own if it has 3 of its last 40 prices. A stray Sunday is not."""
_LONGEST_HOLIDAY = 2


def weekdays_of(days: np.ndarray) -> Counts:
    """From 0 for Monday, for dates or their counts since 1970."""
    return (days.astype(np.int64) + 3) % 7


@dataclass(frozen=True, eq=False)
class TradingDays:
    """`spans` is as in `Returns`, for every row. The rest is each factor's state after the last.

    A day without a price counts if it is in the factor's week, and either a market that keeps to
    that week was open or none at all was. Otherwise it is taken for a holiday, until the silence
    is too long for one. `missed` counts days of its week since its last price, and `witnessed`
    those that were no holiday.
    """

    spans: Counts
    weeks: Weeks
    missed: Counts
    witnessed: Counts

    @classmethod
    def of(cls, weekdays: Counts | None, priced: Marks) -> "TradingDays":
        """From which cells have a price. Without `weekdays`, every row counts for all."""
        started = np.zeros(priced.shape, dtype=bool)
        started[1:] = np.logical_or.accumulate(priced[:-1], axis=0)
        if weekdays is None or (weekdays < 5).all():
            weeks = np.full((1, priced.shape[1]), _MONDAY_TO_FRIDAY, dtype=np.uint8)
            closed = missed = witnessed = _since_price(~priced, priced)
        else:
            # Most of a market's instruments have their prices on the same days.
            patterns = [column.tobytes() for column in np.ascontiguousarray(priced.T)]
            known = {each: _weeks(weekdays, np.frombuffer(each, bool)) for each in set(patterns)}
            weeks = np.column_stack([known[each] for each in patterns])
            marks = _absences(weeks[:-1], weekdays, priced)
            missed, witnessed = (_since_price(mark, priced) for mark in marks)
            closed = _closed(missed, witnessed)
        spans = np.where(priced, closed[:-1] + 1, closed[1:]) * started
        return cls(spans, weeks[-1].copy(), missed[-1].copy(), witnessed[-1].copy())

    @property
    def closed(self) -> Counts:
        """For how many of its own days each factor has had no price."""
        return _closed(self.missed, self.witnessed)

    def next_spans(self, weekday: int, priced: Marks) -> Counts:
        """The spans of one more row."""
        missed, witnessed = _absences(self.weeks[None], np.array([weekday]), priced[None])
        closed = _closed(self.missed + missed[0], self.witnessed + witnessed[0])
        return np.where(priced, self.closed + 1, closed)


def _weeks(weekdays: Counts, priced: Marks) -> Weeks:
    """One factor's week as it was known before each row, and after the last."""
    totals = np.zeros((np.count_nonzero(priced) + 1, 7), dtype=np.int32)
    np.cumsum(weekdays[priced, None] == np.arange(7), axis=0, out=totals[1:])
    known = np.arange(len(totals))
    recent = totals - totals[np.maximum(known - _RECENT, 0)]
    needed = np.clip(known * _OFTEN // _RECENT, 1, _OFTEN)
    seen = np.packbits(recent >= needed[:, None], axis=1, bitorder="little")[:, 0]
    # Only a market that works on a Saturday or a Sunday rests on a Thursday or a Friday.
    weeks = np.where(seen & _WEEKEND, seen | _MONDAY_TO_WEDNESDAY, _MONDAY_TO_FRIDAY)
    return weeks.astype(np.uint8)[np.append(0, np.cumsum(priced))]


def _absences(weeks: Weeks, weekdays: Counts, priced: Marks) -> tuple[Marks, Marks]:
    """The cells with no price on a day of their week, and those of them that are no holiday."""
    missed = ~priced & (weeks >> weekdays[:, None].astype(np.uint8) & 1).astype(bool)
    if not missed.any():
        return missed, missed
    witnessed = missed & ~priced.any(axis=1, keepdims=True)
    for week in np.flatnonzero(np.bincount(weeks.ravel())).astype(np.uint8):
        opened = (priced & (weeks == week)).any(axis=1, keepdims=True)
        witnessed |= missed & opened & (week & ~weeks == 0)
    return missed, witnessed


def _since_price(marks: Marks, priced: Marks) -> Counts:
    """How many marks each column has since its last price: before any row, and after each."""
    totals = np.zeros((len(marks) + 1, marks.shape[1]), dtype=np.int64)
    if marks.any():
        np.cumsum(marks, axis=0, out=totals[1:])
        totals[1:] -= np.maximum.accumulate(totals[1:] * priced, axis=0)
    return totals


def _closed(missed: Counts, witnessed: Counts) -> Counts:
    return np.where(missed > _LONGEST_HOLIDAY, missed, witnessed)
