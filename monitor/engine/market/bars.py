"""A live book's bars: today's from the day's path, and those of the days before.

Only a book with a model that reads bars, or with an early warning, has any of this.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from models.core.bars import HIGH, LOW, PRICES, VARIANCE, Bars, no_bars
from models.core.returns import Floats
from models.intraday.passage import usual_profile
from models.intraday.ticks import bar_of, minute_marks
from monitor.engine.market.path import Path
from monitor.engine.market.prices import Prices
from monitor.files.history.daily_bars import DailyBars

SLICES = 26
_SLOWEST_LEARNING, _PRIOR_DAYS, _FEWEST_MOVES = 0.05, 2, 24
_SMALL_CORRECTION = 0.25


class PastBars(Struct, frozen=True):
    """`profile` has each slice's share of a session's variance, as learnt from `sessions`."""

    days: DailyBars = field(default_factory=DailyBars)
    profile: tuple[float, ...] = ()
    sessions: int = 0

    def shares(self, hours: float) -> Floats:
        return np.array(self.profile) if self.profile else usual_profile(hours, SLICES)

    def variance_gone(self, elapsed: float, hours: float) -> float:
        gone = np.append(0, np.cumsum(self.shares(hours)))
        return float(np.interp(elapsed * SLICES, np.arange(SLICES + 1), gone / gone[-1]))

    def taught(self, minutes: "Minutes", start: float, end: float) -> "PastBars":
        """After one more whole session. No slice is ever taken to be quite still."""
        squares = np.nan_to_num(np.diff(minutes.levels, axis=0)) ** 2
        squares = squares[:, np.count_nonzero(squares, axis=0) >= _FEWEST_MOVES]
        places = np.ceil((minutes.times[1:] - start) / (end - start) * SLICES).astype(int) - 1
        inside = places >= 0
        if not squares[inside].any():
            return self
        each_minute = (squares / squares.sum(axis=0)).mean(axis=1)[inside]
        seen = np.bincount(np.minimum(places[inside], SLICES - 1), each_minute, SLICES)
        seen = 0.95 * seen / seen.sum() + 0.05 / SLICES
        rate = max(1 / (self.sessions + 1 + _PRIOR_DAYS), _SLOWEST_LEARNING)
        profile = (1 - rate) * self.shares((end - start) / 3600) + rate * seen
        return replace(self, profile=tuple(profile.tolist()), sessions=self.sessions + 1)

    def bar(self, day: date, symbol: str) -> Bars:
        return self.days.on(np.array([day.toordinal()]), [symbol])[0, 0]

    def with_day(self, day: date, symbols: Sequence[str], bars: Bars) -> "PastBars":
        return replace(self, days=self.days.with_day(day, symbols, bars))


@dataclass(frozen=True, eq=False)
class Minutes:
    """The day up to the time `until`, by factor, in the terms after so many corporate `actions`.

    `bars` are relative to the prices `last`. `levels` has each factor's log price, or its price if
    it moves by differences, at each of `times`: NaN before its first tick.
    """

    until: float
    actions: int
    bars: Bars
    last: Floats
    times: Floats
    levels: Floats

    @classmethod
    def of(
        cls, path: Path, prices: Prices, symbols: Sequence[str], logs: np.ndarray, until: float
    ) -> "Minutes":
        bars, last, marks = no_bars(len(symbols)), np.full(len(symbols), np.nan), {}
        for column, symbol in enumerate(symbols):
            times, values = path.between(symbol, prices.previous_time[column], until)
            if len(times):
                for action in (each for each in prices.adjustments if each.symbol == symbol):
                    values = np.where(
                        times < action.time, values / action.ratio + action.offset, values
                    )
                last[column], marks[column] = values[-1], minute_marks(times, values)
                bars[column] = bar_of(*marks[column], values[-1])
        end = math.ceil(until / 60)
        first = max(min((own[0] for own, _ in marks.values()), default=end), end - 24 * 60)
        minutes = np.arange(first, end + 1)
        levels = np.full((len(minutes), len(symbols)), np.nan)
        for column, (own, values) in marks.items():
            values = np.append(np.nan, np.log(values) if logs[column] else values)
            levels[:, column] = values[own.searchsorted(minutes, "right")]
        return cls(until, len(prices.adjustments), bars, last, minutes * 60.0, levels)

    def bars_at(self, prices: Floats) -> Bars:
        """With the move since the last whole minute, relative to these prices."""
        bars = relative_to(self.bars, self.last, prices)
        with np.errstate(divide="ignore", invalid="ignore"):
            bars[:, VARIANCE] += (self.last / prices - 1) ** 2
            # As multiples of a price below zero, the high is the smaller.
            upper, lower = (
                np.maximum(bars[:, HIGH], bars[:, LOW]),
                np.minimum(bars[:, HIGH], bars[:, LOW]),
            )
        ends = np.maximum(upper, 1), np.minimum(lower, 1)
        bars[:, HIGH], bars[:, LOW] = np.where(prices > 0, ends, ends[::-1])
        return np.where(np.isfinite(bars), bars, np.nan)


def relative_to(bars: Bars, old: Floats | float, new: Floats | float) -> Bars:
    """The same bars on another close."""
    moved = bars.copy()
    with np.errstate(divide="ignore", invalid="ignore"):
        moved[..., PRICES] *= np.divide(old, new)[..., None]
    return np.where(np.isfinite(moved), moved, np.nan)


def after_correction(bar: Bars, old: float, new: float) -> Bars:
    """A settlement price leaves the bar standing. A close that was far out discredits it."""
    small = abs(new - old) <= _SMALL_CORRECTION * abs((bar[HIGH] - bar[LOW]) * old)
    return relative_to(bar, old, new) if small or old == new else no_bars()
