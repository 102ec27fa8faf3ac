"""The open day's P&L and live VaR through time. They are for the eye: no event depends on them."""

from collections.abc import Mapping
from datetime import date

from msgspec import Struct

MAX_POINTS = 240

Point = tuple[float, float, float | None, bool]
"""A time, the actual P&L, the live VaR, and whether they were degraded."""


class Curves(Struct, frozen=True):
    """By portfolio. Points are `step` seconds apart at least, and further as the day goes on."""

    day: date = date.min
    step: float = 2.0
    last: float = 0.0
    points: dict[str, list[Point]] = {}

    def extended(self, day: date, time: float, points: Mapping[str, Point]) -> "Curves":
        if day != self.day:
            return self if day < self.day else Curves(day).extended(day, time, points)
        if time < self.last + self.step:
            return self
        longer = {name: [*self.points.get(name, ()), point] for name, point in points.items()}
        if max(map(len, longer.values()), default=0) <= MAX_POINTS:
            return Curves(day, self.step, time, longer)
        # Of each two points the worse stays, so that the day's low is never thinned away.
        halved = {
            name: [min(each[at : at + 2], key=lambda p: p[1]) for at in range(0, len(each), 2)]
            for name, each in longer.items()
        }
        return Curves(day, 2 * self.step, time, halved)
