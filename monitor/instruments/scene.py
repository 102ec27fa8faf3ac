"""The market that instruments are priced in: the factors' levels in each scenario, at one time."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from models.pricing.black import Underlyings
from models.pricing.curves import ZeroCurve
from monitor.instruments import schedules
from monitor.instruments.universe import Universe

DAY_SECONDS, YEAR_SECONDS = 86_400.0, 365 * 86_400.0
Places = NDArray[np.intp]


class Closes(Protocol):
    """What pricing needs of a book's calendar."""

    def day_of(self, time: float) -> date: ...
    def close_of(self, day: date) -> float: ...
    def is_trading_day(self, day: date) -> bool: ...


class When(NamedTuple):
    """Options decay with the Unix `time`. Interest accrues with the trading `day`, an ordinal."""

    time: float
    day: int


class Sources:
    """Where a universe's symbols are in an array of levels, and how to read them."""

    def __init__(self, universe: Universe, calendar: Closes | None) -> None:
        self.universe, self._calendar = universe, calendar
        self.index = {symbol: column for column, symbol in enumerate(universe.symbols)}
        self._expiries: dict[date, When] = {}

    def columns(self, symbols: Iterable[str]) -> Places:
        return np.array([self.index[symbol] for symbol in symbols], dtype=np.intp)

    def when(self, time: float) -> When:
        assert self._calendar is not None
        return When(time, self._calendar.day_of(time).toordinal())

    def expiry(self, day: date, time: float | None = None) -> When:
        """The close of that day or the last trading day before it, unless the `time` is known."""
        if time is not None:
            return self.when(time)
        assert self._calendar is not None
        if day not in self._expiries:
            last = day
            while not self._calendar.is_trading_day(last):
                last -= date.resolution
            self._expiries[day] = When(self._calendar.close_of(last), last.toordinal())
        return self._expiries[day]

    def paid(self, day: date) -> float:
        """The close of that day, or of the first trading day after it."""
        assert self._calendar is not None
        while not self._calendar.is_trading_day(day):
            day += date.resolution
        return self._calendar.close_of(day)


class Scene:
    """`moved` has, by column, the levels that differ from `levels` in the `count` scenarios.

    `vol_shift` is added to every option's volatility.
    """

    def __init__(
        self,
        sources: Sources,
        levels: Floats,
        when: When,
        moved: Mapping[int, Floats] | None = None,
        count: int = 1,
        vol_shift: Floats | float = 0.0,
    ) -> None:
        self.sources, self.levels, self.when = sources, levels, when
        self.count, self.vol_shift, self._moved = count, vol_shift, moved or {}
        self._curves: dict[str, ZeroCurve] = {}

    def rows(self, columns: Places) -> Floats:
        """Those columns × scenarios."""
        rows = np.repeat(self.levels[columns, None], self.count, axis=1)
        for place, column in enumerate(columns.tolist() if self._moved else ()):
            if column in self._moved:
                rows[place] = self._moved[column]
        return rows

    def underlyings(self, columns: Places) -> tuple[Underlyings, Places]:
        """The prices of these columns, each once, and the row of each among them."""
        distinct, row = np.unique(columns, return_inverse=True)
        return Underlyings.of(self.rows(distinct)), row

    def curve(self, name: str) -> ZeroCurve:
        if name not in self._curves:
            curve = self.sources.universe.curves[name]
            quotes, tenors = self.rows(self.sources.columns(curve.symbols)) / 100, curve.tenors
            self._curves[name] = (
                ZeroCurve.from_par(schedules.par_bonds(tenors, self.when.day), quotes)
                if curve.quotes == "par"
                else ZeroCurve(np.array([tenor.years for tenor in tenors]), quotes)
            )
        return self._curves[name]


class Named:
    """For each of some instruments, a fixed number or the name of what gives one."""

    def __init__(self, given: Sequence[float | str]) -> None:
        self.names = sorted({each for each in given if isinstance(each, str)})
        self.fixed = np.array([0.0 if isinstance(each, str) else each for each in given])
        places = {name: place for place, name in enumerate(self.names)}
        self.source = np.array([places.get(str(each), -1) for each in given], dtype=np.intp)

    def by_name(self, which: Places) -> Iterable[tuple[str, Places]]:
        """Each name among the instruments `which`, with the places there of those that have it."""
        source = self.source[which]
        for place in np.unique(source[source >= 0]).tolist() if self.names else ():
            yield self.names[place], np.flatnonzero(source == place)

    def rates(self, scene: Scene, which: Places, years: Floats) -> Floats:
        """Where the names are curves. There is one column if no scenario can differ."""
        rates = self.fixed[which, None]
        if named := list(self.by_name(which)):
            rates = np.repeat(rates, scene.count, axis=1)
        for name, places in named:
            rates[places] = scene.curve(name).at(years[places])
        return rates
