"""A book's instruments as columns, and the exchange rates that turn each into its money."""

from collections import deque
from collections.abc import Iterable

from msgspec import Struct

from monitor.desk.config import Instrument


class Universe(Struct, frozen=True):
    """The first `modelled` instruments are the model's factors. The rest have no usable history.

    `rates` has, for each foreign currency, the exchange rates whose product (each to the
    power +1 or -1) converts it into the book's currency.
    """

    instruments: tuple[Instrument, ...]
    modelled: int
    rates: dict[str, dict[str, int]]

    @property
    def symbols(self) -> tuple[str, ...]:
        return tuple(instrument.symbol for instrument in self.instruments)


def conversions(home: str, instruments: Iterable[Instrument]) -> dict[str, dict[str, int]]:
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
