"""FX forwards. A unit buys 1 of the pair's first currency, and is valued in the second."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from monitor.instruments.listing import Listing
from monitor.instruments.options import Strikes
from monitor.instruments.priced import Kind, Slopes, Struck, curve_nodes
from monitor.instruments.scene import Named, Places, Scene, Sources, When
from monitor.instruments.universe import Universe


def chain_of(item: Listing, universe: Universe) -> dict[str, int]:
    """The exchange rates, with their powers, whose product is the pair's."""
    assert item.terms.pair is not None
    base, quote = item.terms.pair
    return universe.chains(quote)[base]


class Forwards(Kind):
    def __init__(self, sources: Sources, items: Sequence[Listing]) -> None:
        super().__init__(sources, items)
        chains = [chain_of(item, sources.universe) for item in items]
        symbols = sorted({symbol for chain in chains for symbol in chain})
        self.pairs, self.strikes = sources.columns(symbols), Strikes(self.terms)
        self.powers = np.array([[chain.get(symbol, 0) for symbol in symbols] for chain in chains])
        sides = [[x.rates[currency] for currency in x.pair or ()] for x in self.terms]
        self.rates = [Named(side) for side in zip(*sides, strict=True)]

    @staticmethod
    def factors(item: Listing, universe: Universe) -> tuple[str, ...]:
        return *chain_of(item, universe), *curve_nodes(universe, *item.terms.rates.values())

    def spots(self, scene: Scene, which: Places) -> Floats:
        return np.exp(self.powers[which] @ np.log(scene.rows(self.pairs)))

    def struck(self, scene: Scene) -> "StruckForwards":
        return StruckForwards(self, scene)


class StruckForwards(Struck):
    kind: Forwards

    def __init__(self, kind: Forwards, scene: Scene) -> None:
        self.spot, self._last = kind.spots(scene, kind.all)[:, 0], kind.ends(scene.when)[1]
        self.strike = kind.strikes.at(self.spot)
        super().__init__(kind, scene)

    def ended(self, when: When) -> NDArray[np.bool_]:
        return when.day >= self._last

    def model(self, scene: Scene, which: Places, basis: Floats) -> Floats:
        bought, sold = self._discounts(scene, which)
        return self.kind.spots(scene, which) * bought - self.strike[which, None] * sold

    def sizes(self) -> Floats:
        return self.spot

    def notional(self) -> Floats:
        return self.spot

    def slopes(self) -> Iterator[Slopes]:
        kind, levels = self.kind, self.scene.levels
        bought = self.spot * self._discounts(self.scene, kind.all)[0][:, 0]
        places, pairs = np.nonzero(kind.powers)
        amounts = bought[places] * kind.powers[places, pairs] / levels[kind.pairs[pairs]]
        yield Slopes("delta", places, kind.pairs[pairs], amounts)
        yield from super().slopes()

    def _discounts(self, scene: Scene, which: Places) -> list[Floats]:
        years = np.maximum(self._last[which] - scene.when.day, 0) / 365
        return [np.exp(-x.rates(scene, which, years) * years[:, None]) for x in self.kind.rates]
