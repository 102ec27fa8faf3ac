"""A book's instruments as columns, and the exchange rates, curves and surfaces that value them."""

from collections import deque
from collections.abc import Iterable
from functools import cached_property

from msgspec import Struct

from models.core.returns import Floats
from models.core.trading_days import Counts
from monitor.instruments.listing import Listing
from monitor.instruments.terms import Curve, Surface


class Fixings(Struct, frozen=True):
    """An overnight rate's past, in percent. Days are ordinals."""

    days: Counts
    rates: Floats


class Universe(Struct, frozen=True, dict=True, omit_defaults=True):
    """The first `modelled` symbols are the risk factors. The rest are priced or moved by those, or
    have no usable history.

    `rates` has, for each foreign currency, the exchange rates whose product (each to the
    power +1 or -1) converts it into the book's currency.
    """

    instruments: tuple[Listing, ...]
    modelled: int
    rates: dict[str, dict[str, int]]
    curves: dict[str, Curve] = {}
    surfaces: dict[str, Surface] = {}
    fixings: dict[str, Fixings] = {}

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        return tuple(instrument.symbol for instrument in self.instruments)

    @cached_property
    def _pairs(self) -> list[Listing]:
        return [item for item in self.instruments[: self.modelled] if item.fx]

    def chains(self, home: str) -> dict[str, dict[str, int]]:
        """As `rates`, into any currency."""
        return conversions(home, self._pairs)


def conversions(home: str, instruments: Iterable[Listing]) -> dict[str, dict[str, int]]:
    """The shortest chain of rates from each currency that can reach `home`."""
    pairs = [(item.symbol, *item.fx) for item in instruments if item.fx is not None]
    chains: dict[str, dict[str, int]] = {home: {}}
    reached = deque([home])
    while reached:
        known = reached.popleft()
        for symbol, base, quote in pairs:
            for near, far, power in ((quote, base, 1), (base, quote, -1)):
                if near == known and far not in chains:
                    chains[far] = {**chains[known], symbol: power}
                    reached.append(far)
    del chains[home]
    return chains
