"""Bonds with a fixed coupon or none. Prices are clean, per 100 of face value."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from models.core.returns import Floats
from models.pricing.implied import implied
from monitor.instruments.legs import Legs, Payments, StruckLegs
from monitor.instruments.listing import Listing
from monitor.instruments.priced import Slopes, curve_nodes
from monitor.instruments.scene import Named, Places, Scene, Sources, When
from monitor.instruments.universe import Universe

_LOWEST_SPREAD, _HIGHEST_SPREAD = -0.1, 2.0


class Bonds(Legs):
    quoted, scale, frequency, day_count = True, 0.01, 2, "Actual/Actual"

    def __init__(self, sources: Sources, items: Sequence[Listing]) -> None:
        super().__init__(sources, items)
        self.spread = Named([each.spread for each in self.terms])

    @staticmethod
    def factors(item: Listing, universe: Universe) -> tuple[str, ...]:
        spread = item.terms.spread
        return *curve_nodes(universe, item.terms.curve), *[str(spread)] * isinstance(spread, str)

    def struck(self, scene: Scene) -> "StruckBonds":
        return StruckBonds(self, scene)


class StruckBonds(StruckLegs):
    """The basis is a further spread."""

    kind: Bonds
    par = 100.0

    def __init__(self, kind: Bonds, scene: Scene) -> None:
        self._fractions: dict[int, Floats] = {}
        super().__init__(kind, scene, [each.coupon for each in kind.terms])

    def payments(self, place: int, day: int) -> Payments:
        years, amounts = self.fixed_leg(place, day)
        return years, 100 * amounts

    def earned(self, when: When) -> Floats:
        if when.day not in self._fractions:
            struck, day = self.scene.when.day, when.day
            paid = (x.fractions[x.paid_by(struck) : x.paid_by(day)].sum() for x in self.schedules)
            self._fractions[day] = np.add(list(paid), [x.accrued(day) for x in self.schedules])
        return 100 * self.rates * self._fractions[when.day]

    def spreads(self, scene: Scene, which: Places, basis: Floats) -> Floats:
        spread = self.kind.spread
        spreads = np.repeat((spread.fixed[which] + basis)[:, None], scene.count, axis=1)
        for name, places in spread.by_name(which):
            spreads[places] += scene.rows(scene.sources.columns([name])) / 100
        return spreads

    @cached_property
    def basis(self) -> Floats:
        basis, quoted = np.zeros(len(self.live)), np.flatnonzero(~np.isnan(self.quotes))

        def values(spreads: Floats, places: Places) -> Floats:
            return self.model(self.scene, quoted[places], spreads)[:, 0]

        if len(quoted):
            basis[quoted] = implied(values, self.worth[quoted], _LOWEST_SPREAD, _HIGHEST_SPREAD)
        return basis

    def faults(self) -> Iterator[tuple[int, str]]:
        for place in np.flatnonzero(np.isnan(self.basis)).tolist():
            quote, price = self.quotes[place], (self.base - self.earned(self.scene.when))[place]
            yield place, f"is quoted at {quote:.10g}, and its curve gives {price:.6g} per 100"

    def slopes(self) -> Iterator[Slopes]:
        yield from super().slopes()
        yield self.per_basis_point("cs01", self.scene.sources.columns(self.kind.spread.names))
