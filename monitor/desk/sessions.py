"""When each instrument's ticks are due. In a total, that is by the hours of its own member."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from monitor.desk.calendar import Calendar, calendar_for
from monitor.desk.config import BookConfig


class Session(NamedTuple):
    calendar: Calendar
    columns: NDArray[np.intp]


class Sessions:
    """`each` has every member's hours, and `foreign` those that are not the book's own."""

    def __init__(self, config: BookConfig, index: Mapping[str, int]) -> None:
        columns: dict[Calendar, list[int]] = {}
        for book in config.books.values():
            known = (index[symbol] for symbol in book.symbols if symbol in index)
            columns.setdefault(calendar_for(book.hours), []).extend(known)
        self._width, own = len(index), calendar_for(config.hours)
        self.each = [Session(c, np.array(found, np.intp)) for c, found in columns.items() if found]
        self.foreign = [session for session in self.each if session.calendar is not own]

    def due_from(self, now: float, own: float) -> Floats:
        """From when each has been due to tick; a time to come if its market is shut."""
        due = np.full(self._width, own)
        for calendar, columns in self.foreign:
            day = calendar.day_of(now)
            resumed = (end for start, end in calendar.pauses_of(day) if start <= now)
            due[columns] = max([calendar.open_of(day), *resumed])
        return due

    def overdue_at(self, close: float, ticked_at: Floats, allowed: Floats) -> dict[int, bool]:
        """By member's column, whether its price is older than its hours or a holiday explain."""
        overdue: dict[int, bool] = {}
        for calendar, columns in self.foreign:
            day, times = calendar.day_of(close), ticked_at[columns]
            barely_open = close - calendar.open_of(day) <= allowed[columns].min()
            if barely_open and close < calendar.close_of(day):
                day = calendar.day_of(calendar.close_before(close))
            end = min(close, calendar.close_of(day))
            end = min(
                [end, *(start for start, stop in calendar.pauses_of(day) if start <= end <= stop)]
            )
            late = end - times > allowed[columns]
            if close >= calendar.close_of(day):
                late |= times <= calendar.close_before(calendar.close_of(day))
            overdue |= dict(zip(columns.tolist(), late.tolist(), strict=True))
        for calendar, columns in self.each:
            day = calendar.day_of(calendar.close_before(close + 1))
            silent = ticked_at[columns] <= calendar.close_before(calendar.close_of(day))
            if silent.all() and calendar.may_be_holiday(day):
                overdue |= dict.fromkeys(columns.tolist(), False)
        return overdue

    def with_own_closes(self, times: Floats, days: list[date]) -> Floats:
        """The times of closes on these `days`, each by its own market's clock."""
        for calendar, columns in self.foreign:
            times[columns] = [calendar.close_of(days[column]) for column in columns]
        return times
