"""Instruments in groups, by a tag or by symbol, and the limits on those."""

import numpy as np

from models.core.returns import Floats
from monitor.desk.config import BookConfig, Limit
from monitor.desk.members import feed_symbol
from monitor.instruments.terms import GREEKS
from monitor.instruments.universe import Universe

UNTAGGED = "(none)"
"""The group of the instruments that lack a tag. It is limited like any other."""


class Groups:
    """`names` are the groups, and `of` has each instrument's place among them."""

    def __init__(self, config: BookConfig, universe: Universe, by: str) -> None:
        labels = [
            feed_symbol(config, item.symbol) if by == "symbol" else item.tags.get(by, UNTAGGED)
            for item in universe.instruments
        ]
        names, self.of = np.unique(labels, return_inverse=True)
        self.names: list[str] = names.tolist()

    def sums(self, amounts: Floats) -> Floats:
        return np.bincount(self.of, amounts, len(self.names)).astype(float)

    def limited(self, limit: Limit, amounts: Floats) -> Floats:
        """The amounts of the group that a limit names, or else of the largest; 0 for the rest."""
        if limit.of is not None:
            place = self.names.index(limit.of) if limit.of in self.names else -1
        else:
            sums = self.sums(amounts)
            place = int(np.argmax(np.abs(sums) if limit.measure in ("net", *GREEKS) else sums))
        return np.where(self.of == place, amounts, 0.0)
