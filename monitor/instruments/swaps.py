"""Swaps of a fixed rate for the compounded overnight rate. A unit receives fixed on 1.

On one curve the floating leg is a deposit of 1 that grows with the fixings, less 1 at maturity.
"""

from collections.abc import Iterator
from datetime import date

import numpy as np

from models.core.returns import Floats
from monitor.instruments.legs import Legs, Payments, StruckLegs
from monitor.instruments.listing import Listing
from monitor.instruments.priced import curve_nodes
from monitor.instruments.scene import Scene
from monitor.instruments.universe import Fixings, Universe

LONGEST_WITHOUT_FIXING = 10

_NONE = Fixings(np.zeros(0, np.int64), np.zeros(0))


def fixings_of(item: Listing, universe: Universe) -> str:
    """Without fixings of its own, its curve's shortest node stands in."""
    return item.terms.fixings or curve_nodes(universe, item.terms.curve)[0]


class Swaps(Legs):
    frequency, day_count = 1, "Actual/360"

    @staticmethod
    def factors(item: Listing, universe: Universe) -> tuple[str, ...]:
        return curve_nodes(universe, item.terms.curve)

    def struck(self, scene: Scene) -> "StruckSwaps":
        return StruckSwaps(self, scene, [each.fixed for each in self.terms])


class StruckSwaps(StruckLegs):
    par = 0.0

    def payments(self, place: int, day: int) -> Payments:
        (years, amounts), periods = self.fixed_leg(place, day), self.schedules[place]
        starts = periods.days[periods.paid_by(self.scene.when.day) : periods.paid_by(day) + 1]
        if not len(years):
            return years, amounts
        # Each period that ends pays its growth, and the deposit starts again from 1.
        ends = np.append(starts[1:], min(max(day, starts[-1]), periods.days[-1]))
        owed = 1 + sum(self._growth(place, a, b) - 1 for a, b in zip(starts, ends, strict=True))
        return np.append(years, max(starts[-1] - day, 0) / 365), np.append(amounts, -owed)

    def owed(self, scene: Scene) -> Floats:
        """The net payments since the moment of striking."""
        struck, day = self.scene.when.day, scene.when.day
        owed = np.zeros(len(self.live))
        for place, periods in enumerate(self.schedules):
            for i in range(periods.paid_by(struck), periods.paid_by(day)):
                floating = self._growth(place, periods.days[i], periods.days[i + 1]) - 1
                owed[place] += self.rates[place] * periods.fractions[i] - floating
        return owed

    def notional(self) -> Floats:
        return np.ones(len(self.live))

    def faults(self) -> Iterator[tuple[int, str]]:
        today = self.scene.when.day
        for place in np.flatnonzero(self.live).tolist():
            periods, symbol = self.schedules[place], self.kind.terms[place].fixings
            if (start := periods.days[periods.paid_by(today)]) >= today:
                continue
            days = self._fixings(place)[0]
            days = np.append(days[max(days.searchsorted(start, "right") - 1, 0) :], today)
            if symbol is None:
                yield place, "has started and names no fixings, so its curve's first node stands in"
            elif days[0] > start or np.diff(days).max() > LONGEST_WITHOUT_FIXING:
                yield place, f"lacks fixings of {symbol} since {date.fromordinal(start)}"

    def _fixings(self, place: int) -> tuple[np.ndarray, Floats]:
        """Those that were known at the moment of striking."""
        universe = self.scene.sources.universe
        symbol = fixings_of(universe.instruments[self.kind.columns[place]], universe)
        known = universe.fixings.get(symbol, _NONE)
        count = known.days.searchsorted(self.scene.when.day, "right")
        return known.days[:count], known.rates[:count]

    def _growth(self, place: int, start: int, end: int) -> float:
        """A fixing holds until the next, and the last one holds on."""
        days, rates = self._fixings(place)
        if not len(days):
            return 1.0
        edges = np.clip(np.concatenate([[start], days[1:], [end]]), start, end)
        year = 365 if self.kind.terms[place].day_count == "Actual/365" else 360
        return float(np.prod(1 + rates / 100 * np.diff(edges) / year))
