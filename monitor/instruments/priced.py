"""The shape of a kind of instrument whose price comes from a model.

A risk factor has a history and ticks, and is what models forecast. An instrument names the factors
that it needs, and is priced from their levels. All of a universe's instruments of one kind are
priced together, as arrays.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from monitor.instruments.listing import Listing
from monitor.instruments.scene import DAY_SECONDS, Places, Scene, Sources, When
from monitor.instruments.terms import Tenor
from monitor.instruments.universe import Universe

# So many values are worked out at a time, which keeps them in the processor's cache.
_AT_ONCE = 2**16
_BASIS_POINT = 0.01


class Slopes(NamedTuple):
    """What one unit of each instrument `places` makes, as it is quoted, from the factor `columns`.

    Delta and gamma are the derivatives in its price. The others are for a point of volatility, and
    for a fall of a basis point in a rate or a spread.
    """

    measure: str
    places: Places
    columns: Places
    amounts: Floats


class Kind:
    """`quoted` kinds may have prices of their own, and `scale` turns those into money."""

    quoted: ClassVar[bool] = False
    scale: ClassVar[float] = 1.0

    def __init__(self, sources: Sources, items: Sequence[Listing]) -> None:
        self.sources, self.terms = sources, [item.terms for item in items]
        self.columns = sources.columns(item.symbol for item in items)
        self.all = np.arange(len(items))
        self.takes_quotes = np.array([self.quoted and not each.rolls for each in self.terms])

    @staticmethod
    def factors(item: Listing, universe: Universe) -> tuple[str, ...]:
        """Raises KeyError if the universe lacks a curve or an exchange rate that it needs."""
        raise NotImplementedError

    def struck(self, scene: Scene) -> "Struck":
        raise NotImplementedError

    def ends(self, when: When) -> tuple[Floats, NDArray[np.int64]]:
        """The time and day of each expiry, where a tenor counts from `when`."""
        rolls, times, days = self._ends
        later = when.time + times, when.day + days
        return np.where(rolls, later[0], times), np.where(rolls, later[1], days)

    @cached_property
    def _ends(self) -> tuple[NDArray[np.bool_], Floats, NDArray[np.int64]]:
        ends = [each.end for each in self.terms]
        times, days = zip(
            *(
                (end.years * 365 * DAY_SECONDS, round(end.years * 365))
                if isinstance(end, Tenor)
                else self.sources.expiry(end, each.expires)
                for end, each in zip(ends, self.terms, strict=True)
                if end is not None
            ),
            strict=True,
        )
        return np.array([isinstance(end, Tenor) for end in ends]), np.array(times), np.array(days)

    @cached_property
    def leads(self) -> Places:
        """Each instrument's first factor: its underlying, or its curve's first node."""
        universe = self.sources.universe
        items = (universe.instruments[column] for column in self.columns)
        return self.sources.columns(self.factors(item, universe)[0] for item in items)

    @cached_property
    def rate_columns(self) -> Places:
        """The nodes of the curves that these instruments name."""
        curves = self.sources.universe.curves
        names = {
            name
            for each in self.terms
            for name in (each.curve, each.rate, each.dividend_yield, *each.rates.values())
            if isinstance(name, str)
        }
        return np.unique(self.sources.columns(s for name in names for s in curves[name].symbols))


class Struck:
    """A kind's instruments at one moment, the `scene`: rolling terms are fixed, and quotes fitted.

    Values are per unit and as it is quoted. They count the interest that has accrued, and all that
    has been paid since that moment.
    """

    def __init__(self, kind: Kind, scene: Scene) -> None:
        self.kind, self.scene = kind, scene
        self.live = ~self.ended(scene.when)
        self.quotes = np.where(kind.takes_quotes & self.live, scene.levels[kind.columns], np.nan)

    def ended(self, when: When) -> NDArray[np.bool_]:
        raise NotImplementedError

    def model(self, scene: Scene, which: Places, basis: Floats) -> Floats:
        """The values of the instruments `which` × scenarios, with a `basis` for each."""
        raise NotImplementedError

    def earned(self, when: When) -> Floats:
        """What a value has beyond the quoted price."""
        return np.zeros(len(self.live))

    def owed(self, scene: Scene) -> Floats:
        """What a value in a later scene has beyond the price at which it trades then."""
        return self.earned(scene.when)

    @cached_property
    def equivalent(self) -> Floats | None:
        """What counts as net exposure, if it is not the gross."""
        return None

    @cached_property
    def basis(self) -> Floats:
        """What brings each model price to its quote: 0 without one, and NaN if nothing does."""
        return np.zeros(len(self.live))

    def sizes(self) -> Floats:
        """The amounts beside which a price is far off: a share of a small price says nothing."""
        return np.full(len(self.live), 1 / self.kind.scale)

    def notional(self) -> Floats | None:
        """What counts as gross exposure, if it is not the value."""
        return None

    def faults(self) -> Iterator[tuple[int, str]]:
        """The places of the instruments whose figures can't be trusted, and why."""
        yield from ()

    def slopes(self) -> Iterator[Slopes]:
        yield self.per_basis_point("dv01", self.kind.rate_columns)

    def values(self, scene: Scene, which: Places) -> Iterator[tuple[slice, Floats]]:
        """In parts, each with its slice of `which`."""
        basis, size = np.nan_to_num(self.basis), max(_AT_ONCE // scene.count, 1)
        for start in range(0, len(which), size):
            part = slice(start, start + size)
            yield part, self.model(scene, which[part], basis[which[part]])

    def table(self, scene: Scene) -> Floats:
        return np.vstack([values for _, values in self.values(scene, self.kind.all)])

    @cached_property
    def base(self) -> Floats:
        """The model's values now. They meet the quotes, where a basis was found."""
        return self.table(self.scene)[:, 0]

    @cached_property
    def prices(self) -> Floats:
        """Each one's quote, or else its model's price."""
        prices, unquoted = self.quotes.copy(), np.flatnonzero(np.isnan(self.quotes))
        if len(unquoted):
            values = self.model(self.scene, unquoted, np.zeros(len(unquoted)))[:, 0]
            prices[unquoted] = values - self.earned(self.scene.when)[unquoted]
        return prices

    @cached_property
    def worth(self) -> Floats:
        return np.where(self.live, self.prices + self.earned(self.scene.when), 0.0)

    def worth_later(
        self, scene: Scene, which: Places | None = None, *, quotes: bool = True
    ) -> Floats:
        """The values in a later scene of one scenario; with `quotes`, at those that it has."""
        which = self.kind.all if which is None else which
        going = ~self.ended(scene.when)[which]
        values = scene.levels[self.kind.columns[which]] + self.earned(scene.when)[which]
        if len(
            places := np.flatnonzero(
                ~(self.kind.takes_quotes[which] & going & quotes) | np.isnan(values)
            )
        ):
            own = which[places]
            values[places] = np.vstack([part for _, part in self.values(scene, own)])[:, 0]
            # Where no basis meets a quote, the gap is carried as it is.
            values[places] += going[places] * np.nan_to_num(self.worth - self.base)[own]
        return np.where(self.live[which], values, 0.0)

    def per_basis_point(self, measure: str, columns: Places) -> Slopes:
        scene, count = self.scene, len(columns)
        if not count:
            return Slopes(measure, columns, columns, np.zeros(0))
        levels = scene.levels[columns, None] - _BASIS_POINT * np.eye(count, count + 1, 1)
        moved = dict(zip(columns.tolist(), levels, strict=True))
        values = self.table(Scene(scene.sources, scene.levels, scene.when, moved, count + 1))
        gains = values[:, 1:] - values[:, :1]
        # Solving for a curve leaves rounding in the nodes that play no part.
        places, nodes = np.nonzero(np.abs(gains) > 1e-13 * np.maximum(np.abs(values[:, :1]), 1))
        return Slopes(measure, places, columns[nodes], gains[places, nodes])


def curve_nodes(universe: Universe, *rates: float | str | None) -> tuple[str, ...]:
    """The factors behind those of these rates that name a curve."""
    return tuple(
        s for name in rates if isinstance(name, str) for s in universe.curves[name].symbols
    )
