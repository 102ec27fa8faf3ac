"""Payment dates and day counts, from QuantLib. Days are ordinals, and no date is adjusted."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from models.core.returns import Floats
from models.core.trading_days import Counts
from models.pricing.curves import Flows
from monitor.instruments.terms import Tenor

_EPOCH = date(1899, 12, 30).toordinal()


def _quantlib() -> Any:
    """It takes 0.2 s and 50 MB to load, which a book without rates needn't pay."""
    import QuantLib

    return QuantLib


@dataclass(frozen=True, eq=False)
class Schedule:
    """Period i runs from `days[i]` to `days[i + 1]`, and is `fractions[i]` of a year."""

    days: Counts
    fractions: Floats
    _coupons: list[Any]

    def paid_by(self, day: int) -> int:
        """How many periods have ended."""
        return int(self.days[1:].searchsorted(day, "right"))

    def accrued(self, day: int) -> float:
        """The part of a year's interest that has been earned and not paid."""
        if (period := self.paid_by(day)) == len(self.fractions):
            return 0.0
        return float(self._coupons[period].accruedAmount(_quantlib().Date(day - _EPOCH)))


@lru_cache(maxsize=8192)
def schedule(start: int, end: int, frequency: int, day_count: str, month_end: bool) -> Schedule:
    """Counted back from the end, so that an odd period comes first."""
    ql = _quantlib()
    dates = ql.Schedule(
        *(ql.Date(start - _EPOCH), ql.Date(end - _EPOCH), ql.Period(12 // frequency, ql.Months)),
        *(ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, month_end),
    )
    counter = {
        "Actual/Actual": lambda: ql.ActualActual(ql.ActualActual.ISMA),
        "Actual/360": ql.Actual360,
        "Actual/365": ql.Actual365Fixed,
        "30/360": lambda: ql.Thirty360(ql.Thirty360.BondBasis),
        "30E/360": lambda: ql.Thirty360(ql.Thirty360.European),
    }[day_count]()
    leg = ql.FixedRateLeg(dates, counter, [1.0], [1.0], ql.Unadjusted)
    days = np.array([each.serialNumber() for each in dates]) + _EPOCH
    return Schedule(days, np.array([each.amount() for each in leg]), list(map(ql.as_coupon, leg)))


def after(day: int, tenor: Tenor) -> int:
    """In calendar months and years."""
    ql = _quantlib()
    later = ql.Date(day - _EPOCH) + ql.Period(f"{tenor.count}{tenor.unit}")
    return int(later.serialNumber()) + _EPOCH


@lru_cache(maxsize=64)
def par_bonds(tenors: tuple[Tenor, ...], day: int) -> Flows:
    """The coupons, at a rate of 1, of semiannual bonds that are issued on a day."""
    each = (schedule(day, after(day, tenor), 2, "Actual/Actual", False) for tenor in tenors)
    return Flows.of([((one.days[1:] - day) / 365, one.fractions) for one in each])
