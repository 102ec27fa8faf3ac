"""What bonds and swaps share: a fixed leg, discounted on a curve."""

from collections.abc import Sequence
from datetime import date
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from models.pricing.curves import Flows
from monitor.instruments.listing import Listing
from monitor.instruments.priced import Kind, Struck
from monitor.instruments.scene import Named, Places, Scene, Sources, When
from monitor.instruments.schedules import Schedule, after, schedule
from monitor.instruments.terms import Tenor, Terms

Payments = tuple[Floats, Floats]
"""Years from now, and amounts."""


class Legs(Kind):
    frequency: ClassVar[int]
    day_count: ClassVar[str]

    def __init__(self, sources: Sources, items: Sequence[Listing]) -> None:
        super().__init__(sources, items)
        self.curve = Named([str(each.curve) for each in self.terms])

    def schedule(self, terms: Terms, day: int) -> Schedule:
        """One that rolls starts on the day. Without a `start`, all periods so far were whole."""
        end, usual = terms.maturity, (terms.frequency or self.frequency, terms.day_count)
        if isinstance(end, Tenor):
            return schedule(day, after(day, end), usual[0], usual[1] or self.day_count, False)
        assert end is not None
        start = terms.start or date(min(date.fromordinal(day).year, end.year) - 2, 1, 1)
        month_end = (end + date.resolution).day == 1
        days = start.toordinal(), end.toordinal()
        return schedule(*days, usual[0], usual[1] or self.day_count, month_end)


class StruckLegs(Struck):
    """`rates` are the coupons. One at "par" is that which makes `par` the price."""

    kind: Legs
    par: ClassVar[float]

    def __init__(self, kind: Legs, scene: Scene, given: Sequence[float | str | None]) -> None:
        self.schedules = [kind.schedule(each, scene.when.day) for each in kind.terms]
        self._last = np.array([each.days[-1] for each in self.schedules])
        super().__init__(kind, scene)
        self.rates = np.array([each if isinstance(each, float) else 0.0 for each in given])
        self._payments: dict[int, list[Payments]] = {}
        if len(at_par := np.flatnonzero([each == "par" for each in given])):
            none, whole = (self._price_at(rate, at_par) for rate in (0.0, 1.0))
            self.rates[at_par] = (self.par - none) / np.where(whole == none, 1, whole - none)
            self._payments = {}

    def ended(self, when: When) -> NDArray[np.bool_]:
        return when.day >= self._last

    def payments(self, place: int, day: int) -> Payments:
        """All from the moment of striking on. What is due by `day` counts as due on it."""
        raise NotImplementedError

    def spreads(self, scene: Scene, which: Places, basis: Floats) -> Floats | None:
        return None

    def model(self, scene: Scene, which: Places, basis: Floats) -> Floats:
        day = scene.when.day
        if (payments := self._payments.get(day)) is None:
            payments = self._payments[day] = [self.payments(j, day) for j in self.kind.all.tolist()]
        values, spreads = np.empty((len(which), scene.count)), self.spreads(scene, which, basis)
        for name, places in self.kind.curve.by_name(which):
            flows = Flows.of([payments[j] for j in which[places].tolist()])
            own = None if spreads is None else spreads[places]
            values[places] = scene.curve(name).values(flows, own)
        return values

    def fixed_leg(self, place: int, day: int) -> Payments:
        """The coupons and the principal of 1 that were still to come at the moment of striking."""
        periods = self.schedules[place]
        first = periods.paid_by(self.scene.when.day)
        amounts = self.rates[place] * periods.fractions[first:]
        amounts[-1:] += 1
        return np.maximum(periods.days[first + 1 :] - day, 0) / 365, amounts

    def _price_at(self, rate: float, which: Places) -> Floats:
        self.rates[which], self._payments = rate, {}
        values = self.model(self.scene, which, np.zeros(len(which)))[:, 0]
        return values - self.earned(self.scene.when)[which]
