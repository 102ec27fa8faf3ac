"""Breaks, the end of an exchange's calendar, a desk's own holidays and week, and today's row."""

from datetime import UTC, date, datetime, timedelta

import pytest

from monitor.desk.calendar import calendar_for
from monitor.desk.config import Hours
from monitor.desk.history import set_up
from monitor.errors import InputError
from tests.desks import MON, TUE, WED, closes, history, replay, tick, write_desk
from tests.support import tailwatch

PRICES = {"A": 100.0, "B": 50.0}


def utc(text):
    return datetime.fromisoformat(f"{text}Z").timestamp()


@pytest.mark.parametrize(
    ("calendar", "morning", "afternoon"),
    [
        ("XTKS", (0, 150), (210, 360)),
        ("XHKG", (90, 240), (300, 480)),
        ("XSHG", (90, 210), (300, 420)),
    ],
)
@pytest.mark.parametrize("resumes", [True, False])
def test_a_lunch_break_is_no_silence(tmp_path, calendar, morning, afternoon, resumes):
    desk = write_desk(tmp_path, PRICES, {"A": 1}, calendar=calendar, close=None, stale_after="15m")
    ticks = []
    for minute in range(morning[0], afternoon[1], 2):
        trading = minute <= morning[1] or (resumes and minute >= afternoon[0])
        # B is not held, and only keeps the clock going.
        ticks.append(
            tick(
                "A" if trading else "B",
                MON,
                f"{minute // 60:02}:{minute % 60:02}",
                100 if trading else 50,
            )
        )
    stale = replay(desk, ticks, close=False).of("data.stale")
    late = [
        datetime.fromisoformat(event["time"]).timestamp() - utc(f"{MON}T00:00") for event in stale
    ]
    assert [round(seconds / 60 - afternoon[0]) in range(15, 20) for seconds in late] == [True] * (
        not resumes
    )


@pytest.mark.parametrize(
    ("code", "day", "opens", "closes", "weekend"),
    [
        ("XBOM", "2035-03-05", "03:45", "10:00", "2035-03-04"),
        ("XDFM", "2035-03-05", "06:00", "11:00", "2035-03-03"),
        ("XSHG", "2035-03-05", "01:30", "07:00", "2035-03-04"),
        ("XSAU", "2035-03-04", "07:00", "12:00", "2035-03-02"),
    ],
)
def test_past_its_last_date_a_calendar_keeps_its_week_and_hours(code, day, opens, closes, weekend):
    calendar, when = calendar_for(Hours(code, None, None, None)), date.fromisoformat(day)
    assert calendar.is_trading_day(when) and not calendar.is_trading_day(
        date.fromisoformat(weekend)
    )
    assert (calendar.open_of(when), calendar.close_of(when)) == (
        utc(f"{day}T{opens}"),
        utc(f"{day}T{closes}"),
    )


def test_check_warns_ahead_until_the_desk_adds_the_holidays(tmp_path):
    last = calendar_for(Hours("XBOM", None, None, None)).holidays_known_until
    settings = {"calendar": "XBOM", "prices": history(PRICES, end=last - timedelta(20))}
    desk = write_desk(tmp_path, PRICES, {"A": 1}, **settings)
    assert f"knows no holidays after {last}" in tailwatch("check", desk).stderr
    year = max(last.year, date.today().year) + 1
    desk = write_desk(tmp_path, PRICES, {"A": 1}, book=f"holidays = [{year}-01-26]", **settings)
    assert "knows no holidays" not in str(set_up(desk).warnings)


def test_a_holiday_of_the_desks_own_is_no_day(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 1}, book=f"holidays = [{TUE}]")
    run = replay(desk, [*closes(MON, A=101), *closes(WED, A=103)])
    assert [(r["day"], r["days"], r["degraded"]) for r in run.of("result")] == [
        (MON, 1, False),
        (WED, 1, False),
    ]


@pytest.mark.parametrize("week", ["Sat-Wed", "saturday to wednesday", ["Sat", "Sun", "Mon-Wed"]])
@pytest.mark.parametrize("calendar", ["weekdays", "daily", "XNYS"])
def test_a_week_from_saturday_to_wednesday(tmp_path, week, calendar):
    days = (
        set_up(write_desk(tmp_path, PRICES, {}, week=week, calendar=calendar)).books["b"].calendar
    )
    working = [day for day in range(2, 10) if days.is_trading_day(date(2024, 3, day))]
    assert working == [2, 3, 4, 5, 6, 9]


@pytest.mark.parametrize(
    "key", ['week = "Sat-"', 'week = "5"', 'holidays = ["4 March"]', "max_lag = 1"]
)
def test_a_mistake_in_them_is_named(tmp_path, key):
    with pytest.raises(InputError, match=f"books.b.{key.split()[0]}: must be"):
        set_up(write_desk(tmp_path, PRICES, {}, book=key))


def test_a_row_for_the_open_day_is_left_out_so_that_its_ticks_count(tmp_path):
    close = datetime.now(UTC).replace(microsecond=0) + timedelta(hours=3, seconds=1)
    today = (close - timedelta(seconds=1)).date()
    prices = history(PRICES).replace("2024-03-01", str(today - timedelta(1))) + f"{today},98,50\n"
    desk = write_desk(
        tmp_path, PRICES, {"A": 10}, prices=prices, calendar="daily", close=f"{close:%H:%M:%S}"
    )
    assert f"a row for today, {today}" in tailwatch("check", desk).stderr
    run = replay(desk, [{"symbol": "A", "time": close.timestamp() - 3600, "price": 97}])
    assert (run.one("result")["pnl"], run.causes) == (pytest.approx(-30), [])
