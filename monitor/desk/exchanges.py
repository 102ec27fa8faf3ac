"""What exchange_calendars knows of an exchange, and its usual hours for the days past that."""

import functools
from collections import Counter
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

_DAY = timedelta(days=1)

# Minutes from the close that the library gives, which is the end of continuous trading, to the
# first whole minute after the closing auction's random end.
AUCTION_MINUTES = {
    **dict.fromkeys(("XLON", "XETR", "XFRA", "XWBO", "XMAD", "XMIL", "XOSL", "XPRA"), 6),
    **dict.fromkeys(("XAMS", "XBRU", "XLIS", "XPAR", "XBUD"), 6),
    **dict.fromkeys(("XSWX", "XDUB"), 3),
    **dict.fromkeys(("XHKG", "XBKK", "XIST", "XTAE"), 11),
    "XASX": 13,
    "XSES": 7,
    "XIDX": 11,
    "XNZE": 16,
}


class Session(NamedTuple):
    """Unix times. `pause` is the start and end of the midday break."""

    open: float
    close: float
    early: bool
    pause: tuple[float, float] | None


class Usual(NamedTuple):
    """The working days, and the local times of a session's open, close and any break."""

    week: frozenset[int]
    times: tuple[timedelta, ...]


class Exchange:
    def __init__(self, code: str) -> None:
        import exchange_calendars

        sample = exchange_calendars.get_calendar(code, start="2024-01-01", end="2024-02-01")
        self._kind: Any = type(sample)
        self.timezone = ZoneInfo(str(self._kind.tz))
        self.auction_seconds = 60.0 * AUCTION_MINUTES.get(sample.name, 0)
        first, last = self._kind.bound_min(), self._kind.bound_max()
        self.first: date = date.min if first is None else first.date()
        self.last: date = date.max if last is None else last.date()
        self._decades: dict[int, dict[date, Session]] = {}
        self._usual: dict[date, Usual] = {}

    def is_open(self, day: date) -> bool:
        if self.first <= day <= self.last:
            return self._listed(day) is not None
        return day.weekday() in self.usual(day).week

    def session(self, day: date) -> Session:
        """The day's own hours, or the usual ones if the library lists none."""
        if session := self._listed(day):
            return session
        midnight = datetime(day.year, day.month, day.day, tzinfo=self.timezone)
        opens, closes, *pause = ((midnight + time).timestamp() for time in self.usual(day).times)
        return Session(opens, closes, False, (pause[0], pause[1]) if pause else None)

    def usual(self, day: date) -> Usual:
        """As in the twelve weeks of listed days that are nearest to `day`'s month."""
        end = max(min(day.replace(day=1), self.last), self.first + 84 * _DAY)
        if end not in self._usual:
            days = (end - back * _DAY for back in range(84))
            sessions = {each: session for each in days if (session := self._listed(each))}
            counts = Counter(each.weekday() for each in sessions)
            hours = Counter(self._local_times(*entry) for entry in sessions.items())
            # A lone session on a Saturday, as on India's budget day, makes no working day.
            week = frozenset(weekday for weekday, count in counts.items() if count > 3)
            self._usual[end] = Usual(week, hours.most_common(1)[0][0])
        return self._usual[end]

    def _local_times(self, day: date, session: Session) -> tuple[timedelta, ...]:
        midnight = datetime(day.year, day.month, day.day, tzinfo=self.timezone)
        times = (session.open, session.close, *(session.pause or ()))
        return tuple(datetime.fromtimestamp(time, self.timezone) - midnight for time in times)

    def _listed(self, day: date) -> Session | None:
        decade = day.year // 10
        if decade not in self._decades:
            self._decades[decade] = self._read(decade)
        return self._decades[decade].get(day)

    def _read(self, decade: int) -> dict[date, Session]:
        first = max(date(decade * 10, 1, 1), self.first)
        last = min(date(decade * 10 + 9, 12, 31), self.last)
        if first >= last:
            return {}
        calendar = self._kind(start=first.isoformat(), end=last.isoformat())
        early, sessions = set(calendar.early_closes), {}
        table = calendar.schedule[["open", "close", "break_start", "break_end"]]
        for label, opens, closes, starts, ends in table.itertuples():
            pause = (starts.timestamp(), ends.timestamp()) if starts < ends else None
            session = Session(opens.timestamp(), closes.timestamp(), label in early, pause)
            sessions[label.date()] = session
        return sessions


@functools.cache
def exchange(code: str) -> Exchange:
    return Exchange(code)


def exchange_codes() -> list[str]:
    import exchange_calendars

    return list(exchange_calendars.get_calendar_names())
