"""A book's trading days, and the moments at which they open and close."""

import functools
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from monitor.desk.config import Hours
from monitor.desk.exchanges import exchange

OWN_CALENDARS = ("weekdays", "daily")
DAY = timedelta(days=1)

# The markets whose holidays explain a silent day on the "weekdays" calendar.
_LARGE_MARKETS = ("XNYS", "XLON", "XETR", "XTKS")


class Calendar:
    """A day runs from the previous close to its own, the moment of the close included."""

    def __init__(self, hours: Hours) -> None:
        self._hours = hours
        self._exchange = None if hours.calendar in OWN_CALENDARS else exchange(hours.calendar)
        usual_zone = self._exchange.timezone if self._exchange else ZoneInfo("UTC")
        self.timezone = ZoneInfo(hours.timezone) if hours.timezone else usual_zone
        self._holidays = frozenset(hours.holidays)
        self._recent = (0.0, 0.0, date.min)

    def __reduce__(self) -> tuple[object, tuple[Hours]]:
        return calendar_for, (self._hours,)

    @property
    def holidays_known_until(self) -> date | None:
        """The last day that an exchange's holidays cover, or the last year that the book adds."""
        if self._exchange is None or self._exchange.last == date.max:
            return None
        return max([self._exchange.last, *(date(day.year, 12, 31) for day in self._holidays)])

    def is_trading_day(self, day: date) -> bool:
        week, market = self._hours.week, self._exchange
        if day in self._holidays or (week is not None and day.weekday() not in week):
            return False
        if market is None:
            return week is not None or self._hours.calendar == "daily" or day.weekday() < 5
        added = week is not None and day.weekday() not in market.usual(day).week
        return added or market.is_open(day)

    def may_be_holiday(self, day: date) -> bool:
        """Whether a day without a single price may be a holiday that this calendar can't know."""
        return (
            self._hours.calendar == "weekdays"
            and day.weekday() < 5
            and not all(exchange(market).is_open(day) for market in _LARGE_MARKETS)
        )

    def next_day(self, day: date, step: timedelta = DAY) -> date:
        day += step
        while not self.is_trading_day(day):
            day += step
        return day

    def close_of(self, day: date) -> float:
        close = self._hours.close
        if self._exchange is None:
            return self._local(day, close or DAY.total_seconds())
        session = self._exchange.session(day)
        if close is None:
            return session.close + self._exchange.auction_seconds
        usual = self._local(day, close)
        return min(usual, session.close) if session.early else usual

    def pauses_of(self, day: date) -> list[tuple[float, float]]:
        """From when to when no tick is due: the midday break, and the wait for the auction."""
        if self._exchange is None:
            return []
        session, close = self._exchange.session(day), self.close_of(day)
        pauses = [session.pause] if session.pause and session.pause[0] < close else []
        if self._hours.close is None and session.close < close:
            pauses.append((session.close, close))
        return pauses

    def open_of(self, day: date) -> float:
        """When ticks are due from: the given or the exchange's open, or a day before the close."""
        close = self.close_of(day)
        if self._hours.open is not None:
            opens = [self._local(start, self._hours.open) for start in (day, day - DAY)]
        else:
            opens = [self._exchange.session(day).open] if self._exchange else []
        start = next((time for time in opens if time < close), close - DAY.total_seconds())
        return max(start, self.close_of(self.next_day(day, -DAY)))

    def day_of(self, time: float) -> date:
        return self._span(time)[2]

    def close_from(self, time: float) -> float:
        return self._span(time)[1]

    def close_before(self, time: float) -> float:
        return self._span(time)[0]

    def _span(self, time: float) -> tuple[float, float, date]:
        recent = self._recent
        if not recent[0] < time <= recent[1]:
            day = self.next_day(datetime.fromtimestamp(time, UTC).date() - 3 * DAY)
            while self.close_of(day) < time:
                day = self.next_day(day)
            before = self.close_of(self.next_day(day, -DAY))
            recent = self._recent = (before, self.close_of(day), day)
        return recent

    def _local(self, day: date, seconds: float) -> float:
        midnight = datetime(day.year, day.month, day.day, tzinfo=self.timezone)
        return (midnight + timedelta(seconds=seconds)).timestamp()


@functools.cache
def calendar_for(hours: Hours) -> Calendar:
    return Calendar(hours)
