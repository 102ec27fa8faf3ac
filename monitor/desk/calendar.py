"""A book's trading days, and the moments at which they open and close."""

import functools
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from monitor.desk.config import Hours

OWN_CALENDARS = ("weekdays", "daily")
DAY = timedelta(days=1)

# The markets whose holidays explain a silent day on the "weekdays" calendar.
_LARGE_MARKETS = ("XNYS", "XLON", "XETR", "XTKS")


class _Session(NamedTuple):
    open: float
    close: float
    early: bool


class Calendar:
    """A day runs from the previous close to its own, the moment of the close included."""

    def __init__(self, hours: Hours) -> None:
        self._hours = hours
        self._exchange = None if hours.calendar in OWN_CALENDARS else hours.calendar
        self.timezone = ZoneInfo(hours.timezone or _exchange_zone(self._exchange))
        self._recent = (0.0, 0.0, date.min)

    def is_trading_day(self, day: date) -> bool:
        if self._exchange is not None and day in (known := _decade(self._exchange, day.year // 10)):
            return known[day] is not None
        return self._hours.calendar == "daily" or day.weekday() < 5

    def may_be_holiday(self, day: date) -> bool:
        """Whether a day without a single price may be a holiday that this calendar can't know."""
        return self._hours.calendar == "weekdays" and any(
            _decade(market, day.year // 10).get(day, True) is None for market in _LARGE_MARKETS
        )

    def next_day(self, day: date, step: timedelta = DAY) -> date:
        day += step
        while not self.is_trading_day(day):
            day += step
        return day

    def close_of(self, day: date) -> float:
        session, close = self._session(day), self._hours.close
        if session is None:
            return self._local(day, close or self._usual_close(day))
        if close is None:
            return session.close
        usual = self._local(day, close)
        return min(usual, session.close) if session.early else usual

    def open_of(self, day: date) -> float:
        """When ticks are due from: the given or the exchange's open, or a day before the close."""
        close, session = self.close_of(day), self._session(day)
        if self._hours.open is not None:
            opens = [self._local(start, self._hours.open) for start in (day, day - DAY)]
        else:
            opens = [session.open] if session else []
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

    def _session(self, day: date) -> _Session | None:
        return _decade(self._exchange, day.year // 10).get(day) if self._exchange else None

    def _usual_close(self, day: date) -> float:
        """Midnight, or for an exchange on a day that it doesn't list, its latest closing time."""
        if self._exchange is None:
            return DAY.total_seconds()
        closing = _exchange_class(self._exchange).close_times[-1][1]
        return closing.hour * 3600.0 + closing.minute * 60 or DAY.total_seconds()

    def _local(self, day: date, seconds: float) -> float:
        midnight = datetime(day.year, day.month, day.day, tzinfo=self.timezone)
        return (midnight + timedelta(seconds=seconds)).timestamp()


@functools.cache
def calendar_for(hours: Hours) -> Calendar:
    return Calendar(hours)


def exchange_codes() -> list[str]:
    import exchange_calendars

    return list(exchange_calendars.get_calendar_names())


@functools.cache
def _exchange_class(code: str) -> Any:
    import exchange_calendars

    return type(exchange_calendars.get_calendar(code, start="2024-01-01", end="2024-02-01"))


def _exchange_zone(code: str | None) -> str:
    return "UTC" if code is None else str(_exchange_class(code).tz)


@functools.cache
def _decade(code: str, decade: int) -> dict[date, _Session | None]:
    """Each day's session, or None on a holiday. Days past the library's knowledge are absent."""
    exchange = _exchange_class(code)
    first, last = date(decade * 10, 1, 1), date(decade * 10 + 9, 12, 31)
    if (bound := exchange.bound_min()) is not None:
        first = max(first, bound.date())
    if (bound := exchange.bound_max()) is not None:
        last = min(last, bound.date())
    if first >= last:
        return {}
    calendar = exchange(start=first.isoformat(), end=last.isoformat())
    early = set(calendar.early_closes)
    days: dict[date, _Session | None] = {
        first + count * DAY: None for count in range((last - first).days + 1)
    }
    for label, opens, closes in zip(
        calendar.sessions, calendar.opens, calendar.closes, strict=True
    ):
        days[label.date()] = _Session(opens.timestamp(), closes.timestamp(), label in early)
    return days
