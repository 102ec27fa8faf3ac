"""`tailwatch`, on the real wall clock, but with days of a few seconds from $FIRST_CLOSE."""

import math
import os
from datetime import date, timedelta

DAY_SECONDS = 5
FIRST_DAY = date(2024, 3, 1)


def day_of(time, first_close):
    return FIRST_DAY + timedelta(math.ceil((time - first_close) / DAY_SECONDS))


def close_of(day, first_close):
    return first_close + (day - FIRST_DAY).days * DAY_SECONDS


if __name__ == "__main__":
    from monitor.cli.main import main
    from monitor.desk.calendar import Calendar

    first = float(os.environ["FIRST_CLOSE"])

    def span(self, time):
        close = close_of(day := day_of(time, first), first)
        return close - DAY_SECONDS, close, day

    # The history's days lie before the first close, and need only keep their order.
    Calendar.close_of = lambda self, day: close_of(day, first)
    Calendar._span = span
    main()
